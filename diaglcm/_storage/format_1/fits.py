"""Format 1's one record of a fit, as format 2's estimators on the user's scale."""

from __future__ import annotations

import numpy as np

from ..._fitting.inverse import covariance_from, open_information
from ..._types import Saved
from .coordinates import Coordinates

#: Format 1 ended a fit's notes with what the method says of itself, which format 2 leaves out.
#: That is one note, and after imputation perhaps a second, which starts like this.
_EMPTY_CELL = "A cell of the verified table is empty"


def migrate_fit(fit: Saved, coordinates: Coordinates) -> Saved:
    if fit["method"] == "bayes":
        return _posterior(fit, coordinates)
    if fit["method"] == "mi":
        return _imputed(fit, coordinates)
    original = _by_likelihood(fit, coordinates)
    if fit["replicates"] is None:
        return original
    return {
        "estimator": "bootstrap",
        "replicates": coordinates.params(fit["replicates"]),
        "ran_to_infinity": np.zeros(len(fit["replicates"]), dtype=bool),
        "average_shifts": None,
        "n_failed": fit["n_failed"],
        "resampled_clusters": {
            "count": fit["n_resampled_groups"],
            "codes": fit["replicate_groups"],
        },
        "original": original,
    }


def _maximum(fit: Saved, coordinates: Coordinates) -> Saved:
    theta = fit["mle"]
    llf, score, hessian = fit["at_mle"]
    cov = covariance_from(-hessian, coordinates.on_boundary(theta))
    open_cov = covariance_from(open_information(score, hessian))
    return {
        "params": coordinates.params(theta),
        "llf": llf,
        "rivals": coordinates.params(fit["modes"][1:]),
        "cov_root": coordinates.cov_root(theta, cov),
        "open_cov_root": coordinates.cov_root(theta, open_cov),
        # Format 1 gave every parameter an ordinary estimate, however large its standard error.
        "endless_params": np.empty((0, len(theta))),
        "infinities": np.zeros(len(theta)),
        "uninformed": np.zeros(len(theta), dtype=bool),
    }


def _estimates(fit: Saved, coordinates: Coordinates) -> Saved:
    return {
        "params": coordinates.params(fit["theta"]),
        "llf": fit["llf"],
        "cov_root": coordinates.cov_root(fit["theta"], fit["cov"]),
    }


def _by_likelihood(fit: Saved, coordinates: Coordinates) -> Saved:
    return {
        "estimator": "adjusted" if fit["method"] == "amle" else "maximum_likelihood",
        "maximum": _maximum(fit, coordinates),
        "method": fit["method"],
        **_estimates(fit, coordinates),
        "cov_type": fit["cov_type"],
        "retvals": fit["retvals"],
        "concerns": fit["notes"],
        "design_effects": fit["design_effects"],
        "use_correction": True,  # not recorded; it bears only on averages over the sample
        "sandwich_clusters": {"count": fit["n_groups"], "codes": fit["groups"]},
    }


def _original(fit: Saved, coordinates: Coordinates, n_own_notes: int) -> Saved:
    """The maximum-likelihood fit that another method started from."""
    original = _by_likelihood(fit, coordinates)
    at_maximum = {key: original["maximum"][key] for key in ("params", "llf", "cov_root")}
    return original | at_maximum | {"method": "ml", "concerns": fit["notes"][:-n_own_notes]}


def _posterior(fit: Saved, coordinates: Coordinates) -> Saved:
    original = _original(fit, coordinates, n_own_notes=1)
    is_default = tuple(fit["prior"]) == (1, 1)
    return {
        "estimator": "posterior",
        "priors": {} if is_default else {"prevalence": {"beta": fit["prior"]}},
        "seed": 0,  # format 1 had no draws
        "n_draws": None,
        "concerns": original["concerns"],
        **_estimates(fit, coordinates),
        "original": original,
    }


def _imputed(fit: Saved, coordinates: Coordinates) -> Saved:
    has_empty_cell = fit["notes"][-1].startswith(_EMPTY_CELL)
    return {
        "estimator": "imputed",
        "prior": fit["prior"],
        "table_params": coordinates.params(fit["draws"]),
        "table_cov_roots": coordinates.cov_root(fit["draws"], fit["within"]),
        "llf": fit["llf"],
        "has_empty_cell": has_empty_cell,
        "original": _original(fit, coordinates, n_own_notes=2 if has_empty_cell else 1),
    }
