"""Whether one model's dependence between tests is a special case of another's.

That is a question about two components at once, so no one component can answer it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import STATUSES, Array
from .covariance import CovariancePair
from .disease_effect import DiseaseEffect
from .mixture import Mixture
from .random_effect import SharedEffect

#: Loadings that differ by less are the same.
_SAME = 1e-9


class _Loadings(NamedTuple):
    """The loadings that a model allows: ``fixed``, plus any multiples of those in ``free``."""

    fixed: Array  #: (2, n_tests)
    free: list[Array]


def _pairs(mixture: Mixture) -> list[CovariancePair]:
    """Those with room for a covariance, which a rate of 1 does not leave."""
    pairs = [each for each in mixture.responses if isinstance(each, CovariancePair)]
    return [pair for pair in pairs if all(rate.stated.known != 1 for rate in pair.rates)]


def _effect(mixture: Mixture) -> SharedEffect | None:
    return next((each for each in mixture.responses if isinstance(each, SharedEffect)), None)


def _loadings(mixture: Mixture, tests: Sequence[str]) -> _Loadings:
    """A pair's covariance counts as a free loading of the two in its class, which can give it."""
    fixed = np.zeros((2, len(tests)))
    free = []
    in_class = np.eye(2)
    for pair in _pairs(mixture):
        free.append(np.outer(in_class[pair.status], np.isin(tests, pair.tests)))
    effect = _effect(mixture)
    if effect is None:
        return _Loadings(fixed, free)
    if effect.fixed is not None:
        fixed[:, [tests.index(test) for test in effect.tests]] = effect.fixed
        fixed[np.count_nonzero(fixed, axis=1) < 2] = 0  # one test alone shares nothing
        fixed[fixed.sum(axis=1) < 0] *= -1  # reversing the effect in a class changes nothing
        return _Loadings(fixed, free)
    groups = [[test] for test in effect.tests] if effect.per_test else [effect.tests]
    for classes in in_class if effect.by_class else [np.ones(2)]:
        free += [np.outer(classes, np.isin(tests, group)) for group in groups]
    return _Loadings(fixed, free)


def _effect_contains(full: Mixture, null: Mixture) -> bool:
    statuses = [pair.status for pair in _pairs(null)]
    if len(set(statuses)) < len(statuses):  # one effect would join two pairs to each other
        return False
    allowed = _loadings(full, full.tests)
    needed = _loadings(null, full.tests)
    targets = np.reshape([needed.fixed - allowed.fixed, *needed.free], (-1, allowed.fixed.size))
    basis = np.reshape(allowed.free, (-1, allowed.fixed.size))
    if len(basis):
        targets = targets - targets @ np.linalg.pinv(basis) @ basis
    return bool(abs(targets).max() < _SAME)


def _covariances(mixture: Mixture) -> dict[tuple[int, frozenset[str]], object]:
    """By class and set of joined tests: None if their dependence is estimated, or what fixes it."""
    found: dict[tuple[int, frozenset[str]], object] = {}
    for pair in _pairs(mixture):
        fixed = None if pair.covariance is None else (pair.covariance, pair.relative)
        found[pair.status, frozenset(pair.tests)] = fixed
    if _effect(mixture) is not None:
        loadings = _loadings(mixture, mixture.tests)
        has_loading = np.any([loadings.fixed, *loadings.free], axis=0)
        for status in STATUSES:
            tests = frozenset(np.array(mixture.tests)[has_loading[status]].tolist())
            if tests:
                found[status, tests] = None
    return found


def _pairs_contain(full: Mixture, null: Mixture) -> bool:
    allowed = _covariances(full)
    needed = _covariances(null)
    for pair in _pairs(full):
        key = (pair.status, frozenset(pair.tests))
        vanishes = pair.relative and any(null.rates[r.name].stated.known == 1 for r in pair.rates)
        if allowed[key] is not None and not vanishes and needed.get(key) != allowed[key]:
            return False
    return set(needed) <= set(allowed)


def contains_dependence(full: Mixture, null: Mixture) -> bool:
    """Whether ``full`` can join its tests in every way that ``null`` can. They have the same."""
    if _effect(full) is not None:
        return _effect_contains(full, null)
    return _pairs_contain(full, null)


def disease_effect_of(mixture: Mixture) -> float | None:
    """Its value, if the mixture has one that is fixed."""
    effects = (each.fixed for each in mixture.responses if isinstance(each, DiseaseEffect))
    return next(effects, None)
