"""Tests that share a normal random effect within each class (Qu, Tan and Kutner 1996).

The parameters are the rates averaged over the effect, and the loadings. `probit_integral` has the
equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.given_priors import GivenPriors
from .._messages import Concern, agreeing, joined, listing
from .._types import CLASS_NAMES, DISEASED, HEALTHY, STATUSES, Array, Saved
from .constant_rates import ConstantRates, Outcomes
from .contract import Component, Lookup, Parameter, Scatter
from .prior import IndependentPriors, NormalPriors, Prior
from .probit_integral import ProbitIntegral, SeenResults, probit_intercepts
from .quadrature_check import check_quadrature
from .response import Chance
from .terms import Factor, FactorTerm, Term

#: A loading this large (a latent correlation of 0.99) stands for infinity.
MAX_LOADING = 10.0

#: The likelihood is even in a common loading, so its slope at 0 says nothing. The solver stops
#: here instead, where the slope has a sign, and the estimate is then set to 0.
_MIN_LOADING = 1e-4

#: A standard error ten times the largest loading.
_VAGUE_LOADING = 100.0

#: The loadings of the starts lie between these.
_START_LOADINGS = (0.1, 1.8)

#: A rate on its boundary hides the slope in its loading, so these multiples are tried too, of a
#: loading no larger than _MAX_RESTART.
_RESTART_FACTORS = np.array([[0.5], [1.0], [2.0]])
_MAX_RESTART = 3.0

#: The curvature grows without limit towards a rate of 1, and can hold the maximum a few
#: millionths short of it, for a gain in log-likelihood as small. So a rate settles more readily.
_NEGLIGIBLE_FOR_RATE = 5e-3


class _Loading(NamedTuple):
    """An estimated loading, and the class and the test that it is for. None means all."""

    status: int | None
    test: str | None

    @property
    def name(self) -> str:
        of_class = "" if self.status is None else f"_{CLASS_NAMES[self.status]}"
        of_test = "" if self.test is None else f"[{self.test}]"
        return f"loading{of_class}{of_test}"


@dataclass(frozen=True, eq=False)
class SharedEffect(ConstantRates):
    """``rates`` holds the tests' sensitivities, and then their specificities."""

    saved_as = "random_effect"
    feature = "RandomEffect"
    n_starts = 40
    n_nodes = 50
    joins_tests = True

    per_test: bool = False
    by_class: bool = False
    fixed: tuple[tuple[float, ...], ...] | None = None  #: stated loadings, by class and test
    fineness: int = 1  #: divides the step of the quadrature

    @cached_property
    def _loadings(self) -> list[_Loading]:
        if self.fixed is not None:
            return []
        statuses: Sequence[int | None] = STATUSES if self.by_class else [None]
        tests: Sequence[str | None] = self.tests if self.per_test else [None]
        return [_Loading(status, test) for status in statuses for test in tests]

    @cached_property
    def parameters(self) -> list[Parameter]:
        shortfall = 0.0 if self.per_test else _MIN_LOADING
        lowest = -MAX_LOADING if self.per_test else 0.0
        loading = Parameter(
            "loading",
            box=(lowest + shortfall, MAX_LOADING),
            range=(lowest, MAX_LOADING),
            heading="Dependence",
            vague_se=_VAGUE_LOADING,
            infinity=MAX_LOADING,
            shortfall=shortfall,
        )
        rates = [Parameter.probability(rate.name) for rate in self.free_rates]
        return rates + [replace(loading, name=each.name) for each in self._loadings]

    @cached_property
    def _selection(self) -> Array:
        """1 where a parameter is a test's rate or loading: (2, 2 n_tests, n_params).

        In each class the tests' rates come first, then their loadings.
        """
        n_tests = len(self.tests)
        selection = np.zeros((2, 2 * n_tests, len(self.parameters)))
        for j, rate in enumerate(self.free_rates):
            selection[rate.status, self.tests.index(rate.test), j] = 1
        for j, loading in enumerate(self._loadings, start=self.n_free):
            for rate in self.rates:
                if loading.status in (None, rate.status) and loading.test in (None, rate.test):
                    selection[rate.status, n_tests + self.tests.index(rate.test), j] = 1
        return selection

    def _rates_and_loadings(self, theta: Array, status: int) -> tuple[Array, Array]:
        """Those of one class, each (batch, n_tests)."""
        n_tests = len(self.tests)
        rates = self.typical(theta).reshape(len(theta), 2, n_tests)[:, status]
        loadings = theta @ self._selection[status, n_tests:].T
        if self.fixed is not None:
            loadings = loadings + self.fixed[status]
        return rates, loadings

    def _with_loadings(self, theta: Array, loadings: Array) -> Array:
        return np.concatenate([theta[..., : self.n_free], loadings], axis=-1)

    def is_admissible(self, params: Array) -> bool:
        """Any loading is."""
        ones = np.ones(len(self._loadings))
        return super().is_admissible(self._with_loadings(params, ones))

    def settle(self, theta: Array, steepness: Array, negligible: Array | float = 1e-7) -> Array:
        is_rate = np.arange(len(theta)) < self.n_free
        theta = super().settle(
            theta, steepness, np.where(is_rate, _NEGLIGIBLE_FOR_RATE, negligible)
        )
        lower, _ = self.box
        return np.where(~is_rate & (abs(theta) <= lower), 0.0, theta)

    def canonical(self, theta: Array) -> Array:
        """Reversing the effect gives the same model. Its loadings add up to at least 0."""
        n_effects = 2 if self.by_class else 1
        shape = (len(theta), n_effects, len(self._loadings) // n_effects)
        loadings = theta[:, self.n_free :].reshape(shape)
        oriented = np.where(loadings.sum(axis=2, keepdims=True) < 0, -loadings, loadings)
        return self._with_loadings(theta, oriented.reshape(len(theta), len(self._loadings)))

    def starts(self, probabilities: Array, scatter: Scatter) -> Array:
        smallest, largest = _START_LOADINGS
        loadings = smallest + (largest - smallest) * scatter.uniform[:, self.n_free :]
        return self._with_loadings(super().starts(probabilities, scatter), loadings)

    def restarts(self, theta: Array) -> Array:
        smallest, _ = _START_LOADINGS
        loadings = theta[:, self.n_free :].clip(-_MAX_RESTART, _MAX_RESTART)
        return self._with_loadings(theta, loadings * _RESTART_FACTORS + smallest)

    def mirror(self, theta: Array, swapped: Array, lookup: Lookup) -> Array:
        loadings = theta[:, self.n_free :]
        if self.by_class:
            diseased, healthy = np.split(loadings, 2, axis=1)
            loadings = np.concatenate([healthy, diseased], axis=1)
        return self._with_loadings(self.with_typical(theta, swapped), loadings)

    @cached_property
    def _results_by_class(self) -> list[SeenResults]:
        by_class = [[rate for rate in self.rates if rate.status == status] for status in STATUSES]
        return [SeenResults(Outcomes(rates, self.rows.patterns)) for rates in by_class]

    def _factor(self, theta: Array, status: int) -> Factor:
        rates, loadings = self._rates_and_loadings(theta, status)
        integral = ProbitIntegral(rates, loadings, self._results_by_class[status], self.fineness)
        selection = self._selection[status]
        return Factor(
            integral.log,
            integral.impossible,
            slopes=lambda: selection.T @ integral.slopes(),
            curvature=lambda counts: selection.T @ integral.curvature(counts) @ selection,
        )

    def term(self, theta: Array, order: int) -> Term:
        return FactorTerm({status: self._factor(theta, status) for status in STATUSES})

    def prior(self, given: GivenPriors) -> Prior:
        """A common loading is half-normal. Loadings by test are normal, and may differ in sign.

        Their sum is kept positive by `canonical`, which is the half-normal's counterpart.
        """
        of_rates = self.priors_of_rates(given)
        if not self._loadings:
            return of_rates
        names = [loading.name for loading in self._loadings]
        of_loadings = NormalPriors.of(given, names, self.parameters[-1].box)
        return IndependentPriors([of_rates, of_loadings])

    def draw_traits(self, rng: np.random.Generator, n_subjects: int) -> Array:
        return rng.normal(size=(n_subjects, 1))

    def draw(self, theta: Array, designs: Mapping[str, Array], chance: Chance) -> Array:
        def given_effect(status: int) -> Array:
            rates, loadings = self._rates_and_loadings(theta, status)
            return special.ndtr(probit_intercepts(rates, loadings) + loadings * chance.traits)

        rates = np.hstack([given_effect(DISEASED), given_effect(HEALTHY)])
        return self.results(chance.uniform < rates)

    def notes(self) -> Iterator[str]:
        fixed = f", with loadings fixed at {self.fixed}" if self.fixed else ""
        yield (
            f"Assumed: {joined(self.tests)} share a normal random effect on the probit "
            f"scale{fixed}. Accuracy is averaged over it."
        )

    def concerns(self, theta: Array, llf_with: Callable[[Component], float]) -> Iterator[Concern]:
        values = zip(self._loadings, theta[self.n_free :], strict=True)
        endless = [loading.name for loading, value in values if abs(value) >= MAX_LOADING]
        if endless:
            run = agreeing(len(endless), "runs to infinity, and is", "run to infinity, and are")
            yield Concern(
                f"{listing(endless, 8)} {run} held on a boundary of "
                f"{MAX_LOADING:g}: the random effect all but decides the result. Prefer common "
                "loadings, or a Covariance."
            )
        finer = replace(self, fineness=2 * self.fineness)
        remedy = "Use fewer tests in the random effect"
        yield from check_quadrature(llf_with(self), llf_with(finer), remedy)

    def edges_under(self, null: Sequence[Component]) -> list[str]:
        if any(isinstance(component, SharedEffect) for component in null):
            return []
        return [loading.name for loading in self._loadings]

    def save(self) -> Saved:
        options = {"per_test": self.per_test, "by_class": self.by_class, "fixed": self.fixed}
        return super().save() | options

    @classmethod
    def restore(cls, saved: Saved) -> SharedEffect:
        return cls(cls.restore_rates(saved), saved["per_test"], saved["by_class"], saved["fixed"])
