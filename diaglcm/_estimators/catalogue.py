"""Every type of fit there is, and the way to and from its saved form."""

from .._data.given_priors import restore_priors
from .._likelihood.problem import Problem
from .._types import Saved
from .adjusted import AdjustedFit
from .bayesian import BayesianFit, Setting
from .bootstrap import BootstrapFit
from .firth import FirthFit
from .fit import Fit
from .imputed import ImputedFit
from .maximum_likelihood import DerivedFit, LikelihoodFit
from .posterior import PosteriorFit
from .sampled import SampledFit
from .weighted import WeightedFit
from .weighted_bootstrap import WeightedBootstrap

ORIGINAL_FITS: dict[str, type[LikelihoodFit | WeightedFit]] = {
    fit.saved_as: fit
    for fit in (LikelihoodFit, AdjustedFit, FirthFit, WeightedFit, WeightedBootstrap)
}

#: The constructor of each takes its original, and then its own saved values by name.
DERIVED_FITS: dict[str, type] = {fit.saved_as: fit for fit in (BootstrapFit, ImputedFit)}

#: These have an original only if the data alone identify the model.
BAYESIAN_FITS: dict[str, type[BayesianFit]] = {
    PosteriorFit.saved_as: PosteriorFit,
    SampledFit.saved_as: SampledFit,
}

ESTIMATORS = {*ORIGINAL_FITS, *DERIVED_FITS, *BAYESIAN_FITS}


def save_fit(fit: Fit, with_subjects: bool) -> Saved:
    saved = {"estimator": fit.saved_as} | fit.save(with_subjects)
    if isinstance(fit, DerivedFit | BayesianFit) and fit.original is not None:
        saved["original"] = save_fit(fit.original, with_subjects)
    return saved


def restore_fit(problem: Problem, saved: Saved) -> Fit:
    values = dict(saved)
    estimator = values.pop("estimator")
    if estimator in ORIGINAL_FITS:
        return ORIGINAL_FITS[estimator].restore(problem, values)
    original = restore_fit(problem, values.pop("original")) if "original" in values else None
    assert isinstance(original, LikelihoodFit | None)
    if estimator in DERIVED_FITS:
        return DERIVED_FITS[estimator](original, **values)
    priors = restore_priors(values.pop("priors"))
    setting = Setting(problem, priors, values.pop("seed"), original, values.pop("concerns"))
    return BAYESIAN_FITS[estimator].restore(setting, values)
