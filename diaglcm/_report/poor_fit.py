"""The note under a summary that says when the data contradict the model."""

from collections.abc import Iterator

from .._checks.quick import POOR_FIT_PVALUE, poor_pair, poor_table
from .._estimators.fit import Fit


def _evidence(fit: Fit) -> str | None:
    table = poor_table(fit.maximum, fit.clusters)
    if table is not None:
        return f"G2 = {table.g2:.1f} on {table.df} degrees of freedom (p < {POOR_FIT_PVALUE})"
    pair = poor_pair(fit.maximum, fit.clusters)
    if pair is not None:
        return (
            f"the residual correlation of {pair.first} and {pair.second} has z = {pair.z:.1f} "
            f"(p < {POOR_FIT_PVALUE}, allowing for the number of pairs)"
        )
    return None


def poor_fit(fit: Fit) -> Iterator[str]:
    study = fit.problem.study
    if not fit.converged or study.is_weighted or study.has_verification_term:
        return
    evidence = _evidence(fit)
    if evidence is None:
        return
    if fit.problem.mixture.has_dependence:
        remedy = "another dependence="
    else:
        remedy = "dependence=RandomEffect() or Covariance(a, b)"
    if fit.problem.study.graded:
        remedy += ", for which the tests must be cut to two grades"
    yield (
        f"Poor fit: {evidence}, so the tests may be dependent given disease and the estimates "
        f"biased. Run goodness_of_fit() and residual_correlations(), then try {remedy}."
    )
