"""The arguments of ``fit``, checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._combinations import WEIGHTING
from .._data.arguments import check_positive_integer
from .._data.distributions import Beta
from .._data.given_priors import read_beta
from .._fitting.optimizers import OPTIMIZERS
from .._fitting.weighting import WEIGHTING_METHODS
from .._messages import listing
from .._types import Seed
from ..exceptions import DataError
from .maximum_likelihood import COV_TYPES

#: The routes to the maximum, which every model offers.
EM_METHODS = ("em", "mcem")
LIKELIHOOD_METHODS = ("ml", *EM_METHODS, *OPTIMIZERS)

#: The options that only some methods use.
_USED_BY = {
    "n_draws": ("mcem", "bayes"),
    "prior": ("bayes", "mi"),
    "n_imputations": ("mi",),
}

#: The options of the search for a maximum.
_OF_THE_SEARCH = ("start_params", "maxiter", "tol", "n_starts")

#: The options that are whole numbers, and the least of each.
_LEAST = {"maxiter": 0, "n_starts": 1, "n_draws": 1, "n_imputations": 2}

#: The keys of ``cov_kwds``, by the ``cov_type`` that takes them.
_COV_KEYWORDS = {"cluster": ("groups", "strata", "use_correction"), "HC0": ("strata",)}


@dataclass
class Options:
    method: str
    start_params: Any
    cov_type: str
    cov_kwds: Mapping[str, Any] | None
    rng: Seed
    maxiter: int | None
    tol: float | None
    n_starts: int | None
    n_draws: int | None
    prior: Any
    n_imputations: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        for name, methods in _USED_BY.items():
            if getattr(self, name) is not None and self.method not in methods:
                raise DataError(
                    f"{name}= has no effect with method={self.method!r}. Leave it out, or use "
                    f"method={listing(methods)}."
                )
        for name in _OF_THE_SEARCH if self.method in WEIGHTING_METHODS else ():
            if getattr(self, name) is not None:
                raise DataError(f"{name}= has no effect with method={self.method!r}. Leave it out.")
        for name, least in _LEAST.items():
            if getattr(self, name) is not None:
                setattr(self, name, check_positive_integer(getattr(self, name), name, least))
        if self.tol is not None and not self.tol > 0:
            raise DataError(f"tol is {self.tol!r}. Give a small positive number, such as 1e-8.")
        self._check_covariance()

    def _check_covariance(self) -> None:
        if self.cov_type not in list(COV_TYPES):
            raise DataError(f"cov_type is {self.cov_type!r}. Give one of {listing(COV_TYPES)}.")
        keywords = self.cov_kwds or {}
        allowed = _COV_KEYWORDS.get(self.cov_type, ())
        unused = [key for key in keywords if key not in allowed]
        if unused:
            raise DataError(
                f"cov_kwds holds {unused[0]!r}, which cov_type={self.cov_type!r} does not use. "
                "cov_type='cluster' takes 'groups', 'strata' and 'use_correction', and 'HC0' "
                "takes 'strata'."
            )
        has_design = keywords.get("groups") is not None or "strata" in keywords
        if self.cov_type == "cluster" and not has_design:
            raise DataError("cov_type='cluster' needs cov_kwds={'groups': column name or array}.")

    @property
    def features(self) -> set[str]:
        """Its entries in the table of what cannot be combined."""
        features = {f"method={self.method!r}", f"cov_type={self.cov_type!r}"}
        if self.cov_type != "nonrobust":
            features.add("cov_type")
        if self.method != "bayes":
            features.add("a method other than 'bayes'")
        if self.method in WEIGHTING_METHODS:
            features.add(WEIGHTING)
        if isinstance(self.prior, Beta):
            features.add("Beta")
        return features

    def beta_prior(self, default: str) -> tuple[float, float]:
        beta = read_beta(default if self.prior is None else self.prior)
        return beta.a, beta.b
