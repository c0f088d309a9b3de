"""How the user says that tests depend on each other given disease status."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._spec import Effect, Pair, Rate, upper_bound
from .._types import CLASS_NAMES, RATE_NAMES, Key
from ..exceptions import DataError
from .accuracy import by_test
from .coding import is_number
from .table import listing, suggestion


def _names(given: tuple[Any, ...], whose: str) -> tuple[str, ...]:
    if len(given) == 1 and isinstance(given[0], list | tuple):
        given = tuple(given[0])
    names = tuple(map(str, given))
    if len(set(names)) < len(names):
        raise DataError(f"{whose} names a test twice: {listing(names)}. Name each test once.")
    return names


@dataclass(frozen=True, init=False)
class Covariance:
    """Two tests that agree, given disease status, more often than independent tests would.

    If their rates in a class are a and b (both sensitivities, or both specificities), each of the
    two agreeing results gains a probability e, and each disagreeing one loses it, where
    0 <= e <= min(a, b) - ab (Vacek 1985, Biometrics 41:959).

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
        names = _names(pair, "Covariance")
        if len(names) not in (0, 2):
            raise DataError(
                f"Covariance names {listing(names)}, but joins exactly two tests. For more, give "
                "a list of Covariance on disjoint pairs, or a RandomEffect."
            )
        most = 1.0 if relative else 0.25
        for label, value in zip(CLASS_NAMES, (diseased, healthy), strict=True):
            if value is not None and not (is_number(value) and 0 <= value <= most):
                raise DataError(
                    f"Covariance has {label}={value!r}, which no probabilities allow. Give a "
                    "covariance from 0 to 0.25, or with relative=True a fraction from 0 to 1."
                )
            object.__setattr__(self, label, None if value is None else float(value))
        object.__setattr__(self, "pair", names)
        object.__setattr__(self, "relative", bool(relative))


@dataclass(frozen=True, init=False)
class RandomEffect:
    """Tests that share an unseen trait of the subject, such as the severity of disease.

    P(positive | class, u) = Phi(a + b u), with u standard normal and b the loading (Qu, Tan and
    Kutner 1996, Biometrics 52:797). Accuracy is reported averaged over u.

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
            for value in loadings.values() if isinstance(loadings, Mapping) else [loadings]:
                pair = value if np.shape(value) == (2,) else [value]
                if not all(is_number(b) and abs(b) <= 10 for b in pair):
                    raise DataError(
                        f"loadings holds {value!r}. Give 'common' or 'per_test' to estimate "
                        "them, or numbers between -10 and 10 to fix them."
                    )
        object.__setattr__(self, "tests", _names(tests, "RandomEffect"))
        object.__setattr__(self, "loadings", loadings)
        object.__setattr__(self, "by_class", bool(by_class))


Dependence = Covariance | RandomEffect | Sequence[Covariance] | str | None


def _positions(names: Sequence[str], tests: Sequence[str]) -> tuple[int, ...]:
    for name in names:
        if name not in tests:
            raise DataError(
                f"dependence names {name!r}, not a test. {suggestion(name, tests, 'tests')}"
            )
    return tuple(tests.index(name) for name in names)


def _pairs(given: Covariance, tests: Sequence[str], rates: Mapping[Key, Rate]) -> list[Pair]:
    if not given.pair and len(tests) != 2:
        raise DataError(
            f"Covariance names no tests, and the model has {listing(tests)}. Name the two that "
            "it joins, as in Covariance('a', 'b')."
        )
    a, b = _positions(given.pair or tests, tests)
    pairs = []
    for cls, value in enumerate((given.diseased, given.healthy)):
        known = [rate for k in (a, b) if (rate := rates[cls, k].known) is not None]
        most = float(upper_bound(known[0], known[-1])) if known else 0.25
        if value and not given.relative and value > most + 1e-12:
            raise DataError(
                f"A covariance of {value:g} among the {CLASS_NAMES[cls]} is more than "
                f"{tests[a]!r} and {tests[b]!r} can have: with a {RATE_NAMES[cls]} of "
                f"{' and '.join(f'{rate:g}' for rate in known)} the bound is {most:.6g}. Give a "
                "smaller one, or a fraction of the bound with relative=True."
            )
        if value != 0 and most > 0:
            pairs.append(Pair((a, b), cls, value, given.relative))
    return pairs


def _effect(given: RandomEffect, tests: Sequence[str], rates: Mapping[Key, Rate]) -> Effect:
    errs = [t for k, t in enumerate(tests) if (rates[0, k].known, rates[1, k].known) != (1, 1)]
    names = given.tests or errs  # a perfect test has no errors to share
    if len(names) < 2:
        raise DataError(
            f"A RandomEffect needs two or more imperfect tests to join, and has "
            f"{listing(names) or 'none'}. Name more, or leave dependence out."
        )
    fixed = None
    if not isinstance(given.loadings, str):
        each = [0 if b is None else b for b, _ in by_test(given.loadings, names, "loadings")]
        fixed = tuple(tuple(float(np.broadcast_to(b, 2)[cls]) for b in each) for cls in range(2))
    per_test = fixed is None and given.loadings == "per_test"
    return Effect(_positions(names, tests), per_test, given.by_class, fixed)


def read_dependence(
    dependence: Dependence, tests: Sequence[str], rates: Mapping[Key, Rate]
) -> tuple[list[Pair], Effect | None]:
    """Check ``dependence=`` against the tests and what is stated of them."""
    if dependence is None:
        return [], None
    parts: list[Any] = list(dependence) if isinstance(dependence, list | tuple) else [dependence]
    if not all(isinstance(part, Covariance | RandomEffect) for part in parts):
        raise DataError(
            f"dependence is {dependence!r}. Give None, a Covariance, a list of them, a "
            "RandomEffect or, in PartialVerificationModel, 'midpoint'."
        )
    pairs, effect = [], None
    if any(isinstance(part, RandomEffect) for part in parts):
        if len(parts) > 1:
            raise DataError(
                "A RandomEffect together with another dependence is not supported. Give one "
                "RandomEffect, or a list of Covariance."
            )
        effect = _effect(parts[0], tests, rates)
    else:
        pairs = [pair for part in parts for pair in _pairs(part, tests, rates)]
        named = [name for part in parts for name in part.pair or tests]
        for name in {name for name in named if named.count(name) > 1}:
            raise DataError(
                f"{name!r} is in more than one Covariance, but the pairs must be disjoint. To "
                "join three or more tests, use a RandomEffect."
            )
    joined = [(pair.cls, k) for pair in pairs for k in pair.tests]
    joined += [(cls, k) for cls in range(2) for k in (effect.tests if effect else ())]
    for cls, k in joined:
        if rates[cls, k].width:
            raise DataError(
                f"A formula for the {RATE_NAMES[cls]} of {tests[k]!r} together with its "
                f"dependence among the {CLASS_NAMES[cls]} is not supported. Leave that test out "
                "of the dependence, or drop the formula."
            )
    return pairs, effect
