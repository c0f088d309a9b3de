"""The keyword ``dependence=``: what the user writes, and the components that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._combinations import refuse
from .._data.arguments import by_test, is_number
from .._messages import listing, suggestion
from .._types import CLASS_NAMES, RATE_NAMES, STATUSES, rate_name
from ..exceptions import DataError
from .covariance import BOUND_TOLERANCE, CovariancePair
from .covariance_bounds import MAX_COVARIANCE, upper_bound
from .random_effect import MAX_LOADING, SharedEffect
from .response import Rate, Response


def _read_names(given: tuple[Any, ...], whose: str) -> tuple[str, ...]:
    if len(given) == 1 and isinstance(given[0], list | tuple):
        given = tuple(given[0])
    names = tuple(map(str, given))
    if len(set(names)) < len(names):
        raise DataError(f"{whose} names a test twice: {listing(names)}. Name each test once.")
    return names


def _rates_of(
    names: Sequence[str], status: int, tests: Sequence[str], rates: Mapping[str, Rate]
) -> tuple[Rate, ...]:
    for name in names:
        if name not in tests:
            raise DataError(
                f"dependence names {name!r}, not a test. {suggestion(name, tests, 'tests')}"
            )
    return tuple(rates[rate_name(status, name)] for name in names)


@dataclass(frozen=True, init=False)
class Covariance:
    """Two tests that agree, given disease status, more often than independent tests would.

    If their rates in a class are a and b (both sensitivities, or both specificities), each of the
    two agreeing results gains a probability e, and each disagreeing one loses it, where
    0 <= e <= min(a, b) - ab (Vacek 1985, in full in the manual's references).

    Parameters
    ----------
    *pair : str
        The two tests. They may be left out where the model has only two.
    diseased, healthy : float, optional
        The covariance in that class: None to estimate it, a number to fix it.
    relative : bool
        Read the numbers as fractions of the upper bound.

    Examples
    --------
    Estimate the covariance among the diseased, and assume none among the healthy:

    >>> Covariance("elisa", "blot", healthy=0)
    Covariance(pair=('elisa', 'blot'), diseased=None, healthy=0.0, relative=False)
    """

    pair: tuple[str, ...]
    diseased: float | None
    healthy: float | None
    relative: bool

    def __init__(
        self,
        *pair: str,
        diseased: float | None = None,
        healthy: float | None = None,
        relative: bool = False,
    ) -> None:
        names = _read_names(pair, "Covariance")
        if len(names) not in (0, 2):
            raise DataError(
                f"Covariance names {listing(names)}, but joins exactly two tests. For more, give "
                "a list of Covariance on disjoint pairs, or a RandomEffect."
            )
        largest = 1.0 if relative else MAX_COVARIANCE
        for label, value in zip(CLASS_NAMES, (diseased, healthy), strict=True):
            if value is not None and not (is_number(value) and 0 <= value <= largest):
                raise DataError(
                    f"Covariance has {label}={value!r}, which no probabilities allow. Give a "
                    "covariance from 0 to 0.25, or with relative=True a fraction from 0 to 1."
                )
            object.__setattr__(self, label, None if value is None else float(value))
        object.__setattr__(self, "pair", names)
        object.__setattr__(self, "relative", bool(relative))

    def _components(self, tests: Sequence[str], rates: Mapping[str, Rate]) -> list[Response]:
        """One for each class in which the covariance can be more than 0."""
        if not self.pair and len(tests) != 2:
            raise DataError(
                f"Covariance names no tests, and the model has {listing(tests)}. Name the two that "
                "it joins, as in Covariance('a', 'b')."
            )
        components: list[Response] = []
        for status, value in zip(STATUSES, (self.diseased, self.healthy), strict=True):
            first, second = pair = _rates_of(self.pair or tests, status, tests, rates)
            known = [rate.stated.known for rate in pair if rate.stated.known is not None]
            # A free rate allows the most when it equals the known one.
            largest = float(upper_bound(known[0], known[-1])) if known else MAX_COVARIANCE
            if value and not self.relative and value > largest + BOUND_TOLERANCE:
                raise DataError(
                    f"A covariance of {value:g} among the {CLASS_NAMES[status]} is more than "
                    f"{first.test!r} and {second.test!r} can have: with a {RATE_NAMES[status]} of "
                    f"{' and '.join(f'{rate:g}' for rate in known)} the bound is {largest:.6g}. "
                    "Give a smaller one, or a fraction of the bound with relative=True."
                )
            if value != 0 and largest > 0:
                components.append(CovariancePair(pair, value, self.relative))
        return components


def free_covariances(rates: Mapping[str, Rate], first: str, second: str) -> list[Response]:
    """An estimated covariance of two tests in each class, even where their rates leave no room."""
    pair = [first, second]
    return [CovariancePair(_rates_of(pair, status, pair, rates)) for status in STATUSES]


def _check_fixed_loadings(loadings: Any) -> None:
    values = loadings.values() if isinstance(loadings, Mapping) else [loadings]
    for value in values:
        by_class = value if np.shape(value) == (2,) else [value]
        if not all(is_number(loading) and abs(loading) <= MAX_LOADING for loading in by_class):
            raise DataError(
                f"loadings holds {value!r}. Give 'common' or 'per_test' to estimate "
                f"them, or numbers between -{MAX_LOADING:g} and {MAX_LOADING:g} to fix them."
            )


@dataclass(frozen=True, init=False)
class RandomEffect:
    """Tests that share an unseen trait of the subject, such as the severity of disease.

    P(positive | class, u) = Phi(a + b u), with u standard normal and b the loading (Qu, Tan and
    Kutner 1996, in full in the manual's references). Accuracy is reported averaged over u.

    Parameters
    ----------
    *tests : str
        The tests that share the effect. None named means all.
    loadings : {"common", "per_test"}, float, pair or dict
        Estimate one loading for all the tests, or one each. Numbers fix them, as `simulate`
        requires: one number, a pair (diseased, healthy), or a dict of either by test.
    by_class : bool
        Estimate separate loadings for the diseased and the healthy.

    Examples
    --------
    >>> RandomEffect(loadings="per_test")
    RandomEffect(tests=(), loadings='per_test', by_class=False)
    """

    tests: tuple[str, ...]
    loadings: Any
    by_class: bool

    def __init__(self, *tests: str, loadings: Any = "common", by_class: bool = False) -> None:
        if not (isinstance(loadings, str) and loadings in ("common", "per_test")):
            _check_fixed_loadings(loadings)
        object.__setattr__(self, "tests", _read_names(tests, "RandomEffect"))
        object.__setattr__(self, "loadings", loadings)
        object.__setattr__(self, "by_class", bool(by_class))

    def _fixed_loadings(self, names: Sequence[str]) -> tuple[tuple[float, ...], ...] | None:
        """By class and test. A test that a dict leaves out has none."""
        if isinstance(self.loadings, str):
            return None
        given = [
            0 if value is None else value for value, _ in by_test(self.loadings, names, "loadings")
        ]
        pairs = np.array([np.broadcast_to(value, 2) for value in given], dtype=float)
        return tuple(tuple(by_class) for by_class in pairs.T.tolist())

    def _components(self, tests: Sequence[str], rates: Mapping[str, Rate]) -> list[Response]:
        def is_perfect(test: str) -> bool:
            return all(rates[rate_name(status, test)].stated.known == 1 for status in STATUSES)

        # A perfect test has no errors to share.
        names = self.tests or [test for test in tests if not is_perfect(test)]
        if len(names) < 2:
            raise DataError(
                f"A RandomEffect needs two or more imperfect tests to join, and has "
                f"{listing(names) or 'none'}. Name more, or leave dependence out."
            )
        fixed = self._fixed_loadings(names)
        per_test = fixed is None and self.loadings == "per_test"
        sensitivities, specificities = (_rates_of(names, each, tests, rates) for each in STATUSES)
        return [SharedEffect(sensitivities + specificities, per_test, self.by_class, fixed)]


Dependence = Covariance | RandomEffect | Sequence[Covariance] | str | None


def _check_disjoint(pairs: Sequence[Covariance], tests: Sequence[str]) -> None:
    named = [name for covariance in pairs for name in covariance.pair or tests]
    repeated = [name for name in named if named.count(name) > 1]
    if repeated:
        refuse("Covariance", "Covariance of the same test", test=repr(repeated[0]))


def _check_binary(named: Sequence[str], rates: Mapping[str, Rate]) -> None:
    for rate in rates.values():
        if rate.graded is not None and (rate.graded in named or rate.test in named):
            refuse("graded test", "dependence", test=repr(rate.graded))


def read_dependence(
    dependence: Dependence, tests: Sequence[str], rates: Mapping[str, Rate]
) -> list[Response]:
    """Check ``dependence=`` against the tests and what is stated of them."""
    if dependence is None:
        return []
    parts: list[Any] = list(dependence) if isinstance(dependence, list | tuple) else [dependence]
    if not all(isinstance(part, Covariance | RandomEffect) for part in parts):
        raise DataError(
            f"dependence is {dependence!r}. Give None, a Covariance, a list of them, a "
            "RandomEffect or, in PartialVerificationModel, 'midpoint'."
        )
    pairs = [part for part in parts if isinstance(part, Covariance)]
    if len(parts) > max(len(pairs), 1):
        refuse("RandomEffect", "another dependence")
    for part in parts:
        _check_binary((part.pair if isinstance(part, Covariance) else part.tests) or tests, rates)
    components = [component for part in parts for component in part._components(tests, rates)]
    _check_disjoint(pairs, tests)
    return components
