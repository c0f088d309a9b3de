"""The likelihood ratio of linear hypotheses about the coefficients."""

from collections.abc import Sequence

import numpy as np

from .._messages import warn
from .._types import Array
from ..exceptions import ConvergenceWarning
from .climb import climb
from .constraints import Planes
from .maximum import Maximum
from .search import NEAR_MARGIN
from .separation import back_from_plateau
from .starts import starting_values


def deviances(maximum: Maximum, hypotheses: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Twice the log-likelihood that each hypothesis costs, and its degrees of freedom.

    Each is (R, q) for R params = q, where R involves only coefficients.
    """
    likelihood = maximum.problem.likelihood
    mixture = likelihood.mixture
    jacobian = mixture.jacobian(maximum.theta)
    planes = Planes.of([(matrix @ jacobian, constants) for matrix, constants in hypotheses])
    near_maximum = back_from_plateau(mixture, mixture.interior(maximum.theta, NEAR_MARGIN)[None])
    starts = np.vstack([near_maximum, starting_values(mixture, 1)])

    each_plane = planes.take(np.tile(np.arange(len(hypotheses)), len(starts)))
    points = starts.repeat(len(hypotheses), axis=0)
    found = climb(likelihood, points - each_plane.displacement(points), planes=each_plane)
    heights = np.where(found.converged, found.value, np.nan).reshape(len(starts), -1)
    best = np.fmax.reduce(heights)
    if np.isnan(best).any():
        warn(
            f"The fits under {np.isnan(best).sum()} null hypotheses did not converge, so their "
            "p-values are NaN. Fit the simpler model, and use compare_lr_test().",
            ConvergenceWarning,
        )
    return (2 * (maximum.llf - best)).clip(0), planes.ranks
