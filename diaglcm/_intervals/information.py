"""The observed information by the two routes of EM: Louis's formula and supplemented EM."""

import numpy as np

from .._fitting.em import m_step
from .._fitting.inverse import covariance_from
from .._likelihood.complete import CompleteData
from .._likelihood.likelihood import Likelihood
from .._types import Array

#: The step of the numerical derivative, as a share of a standard error or of the room in the box.
_STEP = 1e-3

#: A derivative of the M-step needs all the digits that it can give.
_M_STEP_TOL = 1e-15


def _complete_information(likelihood: Likelihood, theta: Array, posterior: Array) -> Array:
    data = CompleteData(likelihood, posterior[None], likelihood.weights)
    return data.information(theta[None])[0]


def louis(likelihood: Likelihood, theta: Array, posterior: Array) -> Array:
    """The covariance from the complete information less the missing (Louis 1982).

    The missing information is the variance of the complete score. A subject's status moves that
    score by d, the gradient of log(f_1 / f_0), so it is the sum of t (1 - t) d d'.

    posterior : (n_rows,), each row's t, exact or simulated
    """
    slopes = likelihood.log_ratio_slopes(theta)
    variance = likelihood.rows.weights * posterior * (1 - posterior)
    missing = (slopes.T * variance) @ slopes
    information = _complete_information(likelihood, theta, posterior) - missing
    return covariance_from(information, likelihood.mixture.on_boundary(theta))


def supplemented_em(likelihood: Likelihood, theta: Array) -> Array:
    """The covariance V (I - D)^-1 (Meng and Rubin 1991).

    V is the complete-data covariance, and D the derivative of the EM map, by central differences.
    """
    mixture = likelihood.mixture
    held = mixture.on_boundary(theta)
    free = np.flatnonzero(~held)
    block = np.ix_(free, free)
    cov = np.zeros((mixture.size, mixture.size))
    if not len(free):
        return cov
    _, (posterior,) = likelihood.by_row(theta[None])
    complete_cov = covariance_from(_complete_information(likelihood, theta, posterior), held)[block]

    room = np.minimum(theta - mixture.lower, mixture.upper - theta)[free].clip(max=1)
    steps = _STEP * np.minimum(np.sqrt(np.diag(complete_cov)), room)
    shifts = np.eye(mixture.size)[free] * steps[:, None]
    points = theta + np.vstack([shifts, -shifts])
    _, posteriors = likelihood.by_row(points)
    mapped = m_step(likelihood, points, posteriors, held=held, tol=_M_STEP_TOL)
    above, below = np.split(mapped[:, free], 2)
    derivative = (above - below) / (2 * steps[:, None])

    inflated = complete_cov @ np.linalg.inv(np.eye(len(free)) - derivative)
    cov[block] = (inflated + inflated.T) / 2
    return cov
