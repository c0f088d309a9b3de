"""What the summary adds when a prevalence comes from one test alone."""

from .._estimators.fit import Fit
from .._fitting.closed_forms import adjusted_mle, stated_accuracy
from .._types import PREVALENCE
from .content import Section, number


def _row(section: Section, label: str, estimate: float) -> list[str]:
    """An estimate without an interval."""
    cells = [label, number(estimate)]
    return cells + ["" for _ in section["header"][len(cells) :]]


def add_apparent_prevalence(fit: Fit, section: Section) -> None:
    """Put the share who tested positive above the corrected prevalence."""
    study = fit.problem.study
    source = "weighted" if study.is_weighted else f"{study.n_positive:.0f} of {study.nobs}"
    apparent = study.n_positive / study.nobs
    label = "Positive pools" if study.is_pooled else "Apparent"
    section["rows"].insert(0, _row(section, f"{label} ({source})", apparent))


def _mle(fit: Fit) -> float:
    return fit.maximum.params[fit.problem.mixture.names.index(PREVALENCE)]


def has_extreme_mle(fit: Fit) -> bool:
    """Whether one count of positives gave a prevalence of 0 or 1."""
    return fit.problem.study.is_single_count and fit.has_maximum and not 0 < _mle(fit) < 1


def offers_adjusted_mle(fit: Fit) -> bool:
    """Whether to show it beside an extreme MLE: it exists, and is not what was asked for."""
    return not fit.problem.study.is_weighted and fit.method != "amle"


def add_adjusted_mle(fit: Fit, section: Section) -> None:
    study = fit.problem.study
    mixture = fit.problem.mixture
    (theta,) = adjusted_mle(mixture, fit.maximum.theta[None], study.n_positive, study.nobs)
    section["rows"].append(_row(section, "Adjusted MLE", theta[mixture.names.index(PREVALENCE)]))


def extreme_mle_note(fit: Fit) -> str:
    study = fit.problem.study
    mle = _mle(fit)
    se, sp = stated_accuracy(fit.problem.mixture)
    if mle == 0:
        reason = f"no more than the {1 - sp:.2%} that false positives alone would give"
    else:
        reason = f"no less than the {se:.2%} expected if everyone were diseased"
    apparent = study.n_positive / study.nobs
    note = f"The MLE is {mle:.0f} because {apparent:.2%} tested positive, {reason}."
    if offers_adjusted_mle(fit):
        note += " The adjusted estimate (Rahme and Joseph) is that of fit(method='amle')."
    return note
