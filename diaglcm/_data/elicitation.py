"""The beta distribution that says what an expert said. Each function gives (a, b), or None."""

import numpy as np
from scipy import optimize, special

#: The values of log(a + b - 2) that are scanned: from all but uniform to all but certain.
_LOG_CONCENTRATIONS = np.linspace(np.log(1e-6), np.log(1e12), 2000)

#: The values of log(b) that bracket a root, and the range of log(a) beside each.
_LOG_B = np.arange(-8.0, 30.0, 2.0)
_LOG_A_RANGE = (-30.0, 36.0)


def shapes_from_mode(mode: float, limit: float, mass_below: float) -> tuple[float, float] | None:
    """The most concentrated beta with this mode that has ``mass_below`` the ``limit``.

    Those with the mode m are a = 1 + m k and b = 1 + (1 - m) k, for k > 0. The mass is not
    monotone in k, so there may be no root, one or two.
    """

    def shapes(log_k: float) -> tuple[float, float]:
        k = np.exp(log_k)
        return 1 + mode * k, 1 + (1 - mode) * k

    def excess(log_k: float) -> float:
        return special.betainc(*shapes(log_k), limit) - mass_below

    signs = np.sign([excess(log_k) for log_k in _LOG_CONCENTRATIONS])
    (crossings,) = np.nonzero(signs[:-1] * signs[1:] < 0)
    if not len(crossings):
        return None
    last = crossings[-1]
    return shapes(optimize.brentq(excess, *_LOG_CONCENTRATIONS[last : last + 2]))


def shapes_from_quantiles(lower: float, upper: float, tail: float) -> tuple[float, float] | None:
    """The beta with the mass ``tail`` below ``lower``, and as much above ``upper``.

    For any b, one a gives the lower tail. Along that curve the upper tail thins as b grows.
    """

    def matching_a(b: float) -> float:
        def lower_excess(log_a: float) -> float:
            return special.betainc(np.exp(log_a), b, lower) - tail

        return np.exp(optimize.brentq(lower_excess, *_LOG_A_RANGE))

    def upper_excess(log_b: float) -> float:
        b = np.exp(log_b)
        return special.betaincc(matching_a(b), b, upper) - tail

    try:
        beyond = next(log_b for log_b in _LOG_B if upper_excess(log_b) < 0)
        b = np.exp(optimize.brentq(upper_excess, _LOG_B[0], beyond))
    except (StopIteration, ValueError):  # no root lies in the ranges
        return None
    return matching_a(b), b
