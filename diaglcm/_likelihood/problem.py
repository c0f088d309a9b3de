"""A study joined to its model: the one object that estimators, checks and reports work from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._components.catalogue import with_disease_effect
from .._components.mixture import Mixture
from .._data.selection import IMPUTATION, VERIFICATION
from .._data.study import Study
from .._types import PREVALENCE, Array
from ..exceptions import DataError
from .likelihood import Likelihood

#: Data say nothing of a rate whose value moves the log-likelihood by less than this.
NO_INFORMATION = 1e-4
_ANY_TWO = (0.4, 0.6)


@dataclass(frozen=True, eq=False)
class Problem:
    study: Study
    mixture: Mixture  #: it knows no rows, and so outlives ``remove_data()``

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.mixture, self.study.rows)

    @cached_property
    def likelihood_of_params(self) -> Likelihood:
        """The same, with the user's parameters in place of theta."""
        return Likelihood(self.mixture.on_user_scale(), self.study.rows)

    def loglike(self, params: Array) -> float:
        """At the user's parameters. A probability that is NaN must make no difference."""
        is_open = np.isnan(params) & self.mixture.is_probability
        if is_open.any():
            first, second = (self.loglike(np.where(is_open, value, params)) for value in _ANY_TWO)
            return first if np.isclose(first, second, rtol=0, atol=NO_INFORMATION) else np.nan
        if not self.mixture.is_admissible(params):
            return -np.inf
        return self.likelihood_of_params.value(params)

    def without_data(self) -> Problem:
        return Problem(self.study.without_data(), self.mixture)

    def with_disease_effect(self, effect: float | None) -> Problem:
        """With a term for who was verified. An effect of None is estimated."""
        study = self.study
        if not study.has_verification_term:
            study = study.with_selection([VERIFICATION])
        return Problem(study, with_disease_effect(self.mixture, study, effect))

    @property
    def features(self) -> set[str]:
        """Its entries in the table of what cannot be combined."""
        study = self.study
        has = {
            "covariates": PREVALENCE in study.designs,
            "sample_weights": study.is_weighted,
            "pools": study.is_pooled,
            "Beta": any(stated.prior is not None for stated in study.stated.values()),
            "imperfect reference": study.has_reference and not study.has_gold_standard,
            "dependence=": self.mixture.has_dependence,
            "stated accuracy": any(self.mixture.is_anchor[: len(study.studied)]),
            "missing results": any(study.n_missing[: len(study.studied)]),
            "verification_probability=": study.selection.probability_name is not None,
            "imputation=": IMPUTATION in study.selection.formulas,
        }
        return self.mixture.features | {feature for feature, found in has.items() if found}

    def _check_order(self, labels: list[Any], argument: str) -> None:
        """Values with other labels are read in order, unless a label shows that to be wrong."""
        names = self.mixture.names
        pairs = zip(labels, names, strict=False)
        if len(labels) == len(names) and any(a != b and a in names for a, b in pairs):
            unknown = [label for label in labels if label not in names]
            raise DataError(f"{argument} has {unknown}, but the parameters are {names}.")

    def read_params(self, params: Any, argument: str = "params") -> Array:
        """Parameters that the user gave, in order or by name."""
        names = self.mixture.names
        if hasattr(params, "keys") and set(params.keys()) == set(names):
            params = [params[name] for name in names]
        elif hasattr(params, "keys"):
            self._check_order(list(params.keys()), argument)
        values = np.asarray(params, dtype=float)
        if values.shape != (len(names),):
            raise DataError(
                f"{argument} has shape {values.shape}. Give one value for each of {names}."
            )
        return values
