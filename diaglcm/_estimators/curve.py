"""The fits of one model at several fixed effects of disease on verification."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks.identification import check_identified, check_maximum
from .._checks.selection import ignored_by_likelihood
from .._combinations import check_combinations
from .._components.catalogue import read_effect
from .._fitting.newton import DEFAULT_MAXITER, DEFAULT_TOL
from .._fitting.search import search
from .._fitting.starts import default_start_count
from .._messages import listing, warn
from .._progress import progress_bar
from ..exceptions import ConvergenceWarning, DataError
from .fit import Fit
from .maximum_likelihood import DerivedFit, LikelihoodFit

#: Odds ratios from 1/20 to 20.
_DEFAULT_EFFECTS = np.linspace(-3, 3, 13)


def read_effects(effects: Any) -> list[float]:
    listed = np.ravel(np.asarray(_DEFAULT_EFFECTS if effects is None else effects, dtype=object))
    values = [read_effect(effect, "effects") for effect in listed]
    if not values or None in values:
        raise DataError(f"effects is {effects!r}. Give log odds ratios, such as [-2, -1, 0, 1, 2].")
    return list(dict.fromkeys(value for value in values if value is not None))


def at_fixed_effects(fit: Fit, effects: list[float]) -> Iterator[LikelihoodFit]:
    """By maximum likelihood, with the fit's own survey design."""
    if not fit.problem.study.has_reference:
        raise DataError("verification_curve() needs a PartialVerificationModel.")
    check_combinations(fit.features | {"verification_curve()"})
    original = fit.original if isinstance(fit, DerivedFit) else fit
    assert isinstance(original, LikelihoodFit)
    base = fit.problem.with_disease_effect(0.0)
    check_combinations(base.features)
    check_identified(base)
    for concern in ignored_by_likelihood(base.study):
        if concern.text not in original.concerns:
            warn(*concern)
    unconverged = []
    with progress_bar(len(effects), "verification curve", None) as bar:
        for effect in effects:
            problem = base.with_disease_effect(effect)
            n_starts = default_start_count(problem.mixture)
            found = search(problem.likelihood, n_starts, tol=DEFAULT_TOL, maxiter=DEFAULT_MAXITER)
            at_effect = LikelihoodFit.at_maximum(problem, found, "ml")
            if at_effect.converged:
                check_maximum(at_effect.maximum)
            else:
                unconverged.append(effect)
            if original.design_effects is not None:
                at_effect = at_effect.with_sandwich(original.survey, original.use_correction)
            yield at_effect
            bar.update()
    if unconverged:
        warn(
            f"The fit did not converge at the effect {listing(unconverged)}, so its figures should "
            "not be reported. Simplify the model, or stay nearer to 0.",
            ConvergenceWarning,
        )
