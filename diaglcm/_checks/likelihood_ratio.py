"""The likelihood-ratio test of one model nested in another."""

from collections import defaultdict

import numpy as np
from scipy import special

from .._components.mixture import Mixture
from .._data.study import Study
from .._fitting.maximum import Maximum
from .._messages import listing, warn
from ..exceptions import DataError
from .nesting import check_nested
from .random_sample import check_random_sample

#: A nested model cannot fit better. A statistic further below 0 than this is no solver's error.
_NESTING_TOLERANCE = 1e-3

#: A smaller statistic is 0 but for the solver's tolerance.
_NO_GAIN = 1e-7


def _subjects_by_results(study: Study) -> dict[bytes, float]:
    """How many subjects have each set of results, with the tests in alphabetical order."""
    rows = study.rows
    patterns = rows.patterns[:, np.argsort(study.tests)]
    subjects: dict[bytes, float] = defaultdict(float)
    for pattern, count in zip(patterns, np.bincount(rows.pattern, rows.weights), strict=True):
        subjects[pattern.tobytes()] += count
    return subjects


def _validation_studies(study: Study) -> dict[str, tuple[float, float]]:
    counts = {name: stated.validation_counts for name, stated in study.stated.items()}
    return {name: pair for name, pair in counts.items() if pair is not None}


def _are_same_data(first: Study, second: Study) -> bool:
    """Whether two studies agree in all but their covariates and the order of their tests."""
    return (
        sorted(first.tests) == sorted(second.tests)
        and _subjects_by_results(first) == _subjects_by_results(second)
        and _validation_studies(first) == _validation_studies(second)
    )


def _on_boundary_under_null(full: Mixture, null: Mixture) -> list[str]:
    """The responses' parameters that the null hypothesis puts on an edge of their range."""
    edges = {name for name, rate in null.rates.items() if rate.stated.known == 1}
    still_joined = [
        {rate.name for rate in each.rates} for each in null.responses if each.joins_tests
    ]
    for response in full.responses:
        if {rate.name for rate in response.rates} not in still_joined:
            edges.update(response.edges_under(null.components))
    return [name for name in full.names if name in edges]


def _with_sd_on_boundary(statistic: float, df: int) -> float:
    """If the true sd is 0, so is its estimate half the time, and it then adds nothing.

    The law is an equal mixture of chi-squared on df and on df - 1 (Self and Liang 1987).
    """
    if statistic < _NO_GAIN:
        return 1.0
    if_zero = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(if_zero + special.chdtrc(df, statistic)) / 2


def likelihood_ratio_test(
    full: Maximum, restricted: Maximum, is_clustered: bool
) -> tuple[float, float, int]:
    """Twice the gain in log-likelihood, its chi-squared p-value, and the degrees of freedom."""
    study = full.problem.study
    null_study = restricted.problem.study
    check_random_sample(study, is_clustered, "The likelihood-ratio test")
    if study.has_verification_term != null_study.has_verification_term:
        raise DataError(
            "Only one of the two fits has disease_effect=, and so a term for who was verified in "
            "its log-likelihood. Give the other disease_effect=0, which changes no estimate."
        )
    if not _are_same_data(study, null_study):
        raise DataError(
            f"The two fits are of different data ({study.nobs} and {null_study.nobs} "
            f"{study.units}). Fit both to the same rows, tests, pools and validation counts; a "
            "covariate with missing values drops rows from one."
        )

    mixture = full.problem.mixture
    null = restricted.problem.mixture
    df = mixture.size - null.size
    statistic = 2 * (full.llf - restricted.llf)
    if df <= 0:
        raise DataError(
            f"The restricted model ({null.size} parameters, log-likelihood {restricted.llf:.3f}) "
            f"is not nested in this one ({mixture.size}, {full.llf:.3f}). Call "
            "larger.compare_lr_test(smaller), or compare their aic."
        )
    check_nested(full.problem, restricted.problem)
    if statistic < -_NESTING_TOLERANCE:
        raise DataError(
            f"The restricted model is nested in this one, yet fits better (log-likelihood "
            f"{restricted.llf:.3f} against {full.llf:.3f}), so this fit is not at its maximum. "
            "Refit it with more n_starts."
        )
    edges = _on_boundary_under_null(mixture, null)
    statistic = max(statistic, 0.0)
    pvalue = float(special.chdtrc(df, statistic))
    if mixture.prevalence.edges_under(null.components):  # the sd of groups
        pvalue = _with_sd_on_boundary(statistic, df)
    if edges:
        warn(
            f"The null hypothesis puts {listing(edges)} on the boundary, so the chi-squared "
            "p-value is conservative; for a single such parameter, halve it."
        )
    return statistic, pvalue, df
