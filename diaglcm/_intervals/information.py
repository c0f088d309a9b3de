"""The observed information by the two routes of EM: Louis's formula and supplemented EM."""

import numpy as np

from .._arrays import cross_products
from .._fitting.em import m_step
from .._fitting.maximum import Maximum
from .._likelihood.complete import CompleteData
from .._likelihood.likelihood import Likelihood
from .._types import Array

#: The step of the numerical derivative, as a share of a standard error or of the room in the box.
_STEP = 1e-3

#: A derivative of the M-step needs all the digits that it can give.
_M_STEP_TOL = 1e-15

#: Keeps the step off 0 for a coordinate that lies wholly in an endless direction.
_LEAST_VARIANCE = 1e-16


def _complete_information(likelihood: Likelihood, theta: Array, posterior: Array) -> Array:
    data = CompleteData(likelihood, posterior[None], likelihood.weights)
    return data.information(theta[None])[0]


def louis(maximum: Maximum, theta: Array, posterior: Array) -> Array:
    """The covariance from the complete information less the missing (Louis 1982).

    The missing information is the variance of the complete score. A subject's status moves that
    score by d, the gradient of log(f_1 / f_0), so it is the sum of t (1 - t) d d'.

    posterior : (n_rows,), each row's t, exact or simulated
    """
    likelihood = maximum.problem.likelihood
    slopes = likelihood.log_ratio_slopes(theta)
    variance = likelihood.rows.weights * posterior * (1 - posterior)
    missing = cross_products(slopes, variance)
    information = _complete_information(likelihood, theta, posterior) - missing
    return maximum.covariance(information, theta)


def supplemented_em(maximum: Maximum) -> Array:
    """The covariance V (I - D)^-1 (Meng and Rubin 1991).

    V is the complete-data covariance, and D the derivative of the EM map, by central differences.
    """
    likelihood = maximum.problem.likelihood
    mixture = likelihood.mixture
    theta = maximum.theta
    held = maximum.on_boundary | maximum.uninformed
    free = np.flatnonzero(~held)
    cov = np.zeros((mixture.size, mixture.size))
    if not len(free):
        return cov
    block = np.ix_(free, free)
    _, (posterior,) = likelihood.by_row(theta[None])
    complete_cov = maximum.covariance(_complete_information(likelihood, theta, posterior), theta)
    finite_part = np.eye(mixture.size) - maximum.endless.T @ maximum.endless

    room = np.minimum(theta - mixture.lower, mixture.upper - theta).clip(max=1)
    steps = _STEP * np.minimum(np.sqrt(np.diag(complete_cov).clip(_LEAST_VARIANCE)), room)[free]
    shifts = finite_part[free] * steps[:, None]
    points = theta + np.vstack([shifts, -shifts])
    _, posteriors = likelihood.by_row(points)
    mapped = m_step(likelihood, points, posteriors, held=held, tol=_M_STEP_TOL) @ finite_part
    above, below = np.split(mapped[:, free], 2)
    derivative = (above - below) / (2 * steps[:, None])

    inflated = complete_cov[block] @ np.linalg.inv(np.eye(len(free)) - derivative)
    cov[block] = (inflated + inflated.T) / 2
    return cov
