"""Every type of fit there is, and the way to and from its saved form."""

from .._likelihood.problem import Problem
from .._types import Saved
from .adjusted import AdjustedFit
from .bootstrap import BootstrapFit
from .fit import Fit
from .imputed import ImputedFit
from .maximum_likelihood import DerivedFit, LikelihoodFit
from .posterior import PosteriorFit

ORIGINAL_FITS = {fit.saved_as: fit for fit in (LikelihoodFit, AdjustedFit)}

#: The constructor of each takes its original, and then its own saved values by name.
DERIVED_FITS: dict[str, type] = {
    fit.saved_as: fit for fit in (BootstrapFit, ImputedFit, PosteriorFit)
}


def save_fit(fit: Fit, with_subjects: bool) -> Saved:
    saved = {"estimator": fit.saved_as} | fit.save(with_subjects)
    if isinstance(fit, DerivedFit):
        saved["original"] = save_fit(fit.original, with_subjects)
    return saved


def restore_fit(problem: Problem, saved: Saved) -> Fit:
    values = dict(saved)
    estimator = values.pop("estimator")
    if estimator in ORIGINAL_FITS:
        return ORIGINAL_FITS[estimator].restore(problem, values)
    original = restore_fit(problem, values.pop("original"))
    return DERIVED_FITS[estimator](original, **values)
