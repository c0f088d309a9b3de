"""The note under a summary that says when the data contradict the model."""

from collections.abc import Iterator

from .._checks.goodness import quick_check
from .._estimators.fit import Fit

#: Every summary runs the check of fit unasked, so it speaks only when there is little doubt.
_POOR_FIT_PVALUE = 0.001


def poor_fit(fit: Fit) -> Iterator[str]:
    check = quick_check(fit.maximum) if fit.converged else None
    if check is None:
        return
    g2, df, pvalue = check
    if fit.problem.mixture.has_dependence:
        remedy = "another dependence="
    else:
        remedy = "dependence=RandomEffect() or Covariance(a, b)"
    if pvalue < _POOR_FIT_PVALUE:
        yield (
            f"Poor fit: G2 = {g2:.1f} on {df} degrees of freedom (p < {_POOR_FIT_PVALUE}), so the "
            "tests may be dependent given disease and the estimates biased. Run goodness_of_fit() "
            f"and residual_correlations(), then try {remedy}."
        )
