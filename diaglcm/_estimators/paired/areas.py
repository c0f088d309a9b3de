"""The paired difference of two AUCs, from the tests' joint table with a gold standard.

With everyone verified this is the comparison of DeLong et al. (1988), with n for n - 1.
"""

import numpy as np

from ..._components.mixture import Scale
from ..._estimands.estimands import Estimands
from ..._intervals.credible import posterior_pvalues, table_of_draws
from ..._intervals.estimates import Estimates
from ..._intervals.normal import NORMAL_METHODS, two_sided
from ..._messages import warn
from ..._types import DISEASED, HEALTHY, Array
from ...exceptions import DataConflictWarning, DataError, WeakIdentificationWarning
from ..fit import Fit
from ..weighted import WeightedFit
from .joint_table import JointTable
from .mean_score import MeanScore
from .sampling_error import NEGLIGIBLE, SamplingError, seeded_by

#: The draws from a posterior, as far as the table's size allows.
_N_DRAWS = 20_000
_MOST_CELLS = 4_000_000

#: A paired difference that is so far from that of ``auc()`` is worth a warning.
_MATERIAL = 0.01

#: So are pairs of grades that nobody verified, if they hold this share of the subjects.
_MANY_UNVERIFIED = 0.1


def _area(margins: Array) -> tuple[Array, Array]:
    """Mann and Whitney's statistic of counts (..., 2, n_grades), and its slopes in them.

    A diseased subject's *placement* is the share of the healthy below them, and a healthy one's
    that of the diseased above them. Ties count half. The area is the mean of either.
    """
    sizes = margins.sum(axis=-1, keepdims=True)
    shares = margins / sizes
    below = shares.cumsum(axis=-1) - shares / 2
    placements = np.stack([below[..., HEALTHY, :], 1 - below[..., DISEASED, :]], axis=-2)
    area = (shares * placements)[..., DISEASED, :].sum(axis=-1)
    return area, (placements - area[..., None, None]) / sizes


class _Difference:
    """The first test's area less the second's, as a function of a table: (..., 2, n_pairs)."""

    def __init__(self, joint: JointTable) -> None:
        self._first, self._second = joint.pairs.T
        self._margins = [np.equal.outer(own, np.unique(own)) for own in joint.pairs.T]

    def values(self, table: Array) -> Array:
        """(..., 1)"""
        with np.errstate(all="ignore"):  # a resample may lack a class
            (first, _), (second, _) = (_area(table @ margin) for margin in self._margins)
        return (first - second)[..., None]

    def gradients(self, table: Array) -> Array:
        """(1, 2, n_pairs)"""
        (_, first), (_, second) = (_area(table @ margin) for margin in self._margins)
        return (first[:, self._first] - second[:, self._second])[None]


def _by_model(
    fit: Fit, areas: Estimands, alpha: float, method: str, cause: str
) -> tuple[Estimates, Array]:
    warn(
        f"{cause}, so the difference in AUC rests on the independence of the tests given disease.",
        WeakIdentificationWarning,
    )
    return fit.compare(areas[:1], areas[1:], alpha, method)


def _posterior(
    fit: Fit, table: Array, difference: _Difference, se: Array, alpha: float
) -> tuple[Estimates, Array]:
    """The Bayesian bootstrap of the table. Its spread is scaled to ``se``, for the design."""
    n_draws = min(_N_DRAWS, _MOST_CELLS // table.size)
    values = difference.values(seeded_by(fit.params).gamma(table, size=(n_draws, *table.shape)))
    values = (values.mean() + (values - values.mean()) * se / values.std()).clip(-1, 1)
    return table_of_draws(values, alpha), posterior_pvalues(values)


def _warn_of_doubts(fit: Fit, mean_score: MeanScore, areas: Estimands, estimate: float) -> None:
    n_unverified = mean_score.unverified[mean_score.verified.sum(axis=0) == 0].sum()
    if n_unverified > _MANY_UNVERIFIED * fit.problem.study.nobs:
        warn(
            f"For {n_unverified:.0f} subjects, nobody with the same two grades was verified. Their "
            "part in the difference in AUC rests on the independence of the tests given disease.",
            WeakIdentificationWarning,
        )
    first, second = fit.estimate(areas)
    if abs(first - second - estimate) > _MATERIAL:
        warn(
            f"The paired difference in AUC, {estimate:.3f}, is not that of auc(), "
            f"{first - second:.3f}. It comes from the two tests' joint table, while auc() rests "
            "on the model and any priors. Report the paired difference.",
            DataConflictWarning,
        )


def compare_areas(
    fit: Fit, scales: tuple[Scale, Scale], areas: Estimands, alpha: float, method: str
) -> tuple[Estimates, Array]:
    """The table of the first AUC less the second, and the p-value of no difference."""
    if isinstance(fit, WeightedFit):  # its own covariance is that of the joint table
        return fit.compare(areas[:1], areas[1:], alpha, method)
    study = fit.problem.study
    if not study.has_data or study.has_verification_term or not fit.has_maximum:
        return _by_model(fit, areas, alpha, method, "The two tests' joint table is not at hand")
    own_methods = (*NORMAL_METHODS, "percentile", "bca")
    choices = ["auto", *(each for each in fit.methods(areas) if each in own_methods)]
    if method not in choices:
        raise DataError(
            f"method={method!r} does not apply to a paired difference in AUC after this fit. Use "
            f"one of {choices}."
        )
    joint = JointTable(*(len(scale.cutoffs) + 1 for scale in scales))
    mean_score = MeanScore(fit.maximum, joint, [scale.cutoffs for scale in scales])
    if any(joint.lacks_results(counts) for counts in mean_score.counts):
        cause = "One of the tests was never done after some result of the other"
        return _by_model(fit, areas, alpha, method, cause)
    difference = _Difference(joint)
    error = SamplingError(fit, mean_score, difference)
    se = np.sqrt(error.variances)
    if not se[0] > NEGLIGIBLE:
        return _by_model(fit, areas, alpha, method, "The two tests rank the subjects alike")
    _warn_of_doubts(fit, mean_score, areas, error.estimates[0])
    if fit.method == "bayes":
        return _posterior(fit, error.table, difference, se, alpha)
    se, limits = error.errors_and_limits(alpha, method)
    table = Estimates.of(error.estimates, se)
    table.put_limits(slice(None), limits)
    return table, two_sided(error.estimates / se, error.df)
