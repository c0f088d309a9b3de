"""The coordinates, theta, in which format 1 stored a fit, and the way to the user's parameters.

The parameters run: the prevalence, the sensitivities, the specificities, the covariances and the
loadings. Each is its own coordinate, with three exceptions:

    coefficients                 beta = W theta, where W is the inverse of the design's root
    an estimated covariance      e = theta m(a, b), a fraction of the bound that its rates allow
    the second of two free rates b = low + theta (high - low), under a fixed covariance e, with
                                 low = e / (1 - a) and high = 1 - e / a

The solver's own code is not used here, since it is free to change.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, special

from ..._types import Array, Mask, Saved

#: Names a probability: (class, position of the test), or the prevalence.
Key: TypeAlias = tuple[int, int]
PREVALENCE: Key = (-1, -1)
CLASSES = ("diseased", "healthy")
_RATES = ("sensitivity", "specificity")

_REDUNDANT_SHARE = 1e-11  #: a design was not whitened if a column added less than this
_MAX_LOADING = 10.0
_MIN_COMMON_LOADING = 1e-4
_SHARPNESS = 1e5  #: the order of the power mean that rounded off the bound of a covariance
_CORNER = 1e-14  #: with both discordant cells below this, that bound had no slope
_FLOOR = 1e-30  #: the least probability


class Rate(NamedTuple):
    known: float | None
    validation_counts: tuple[float, float] | None
    n_coefficients: int


class Pair(NamedTuple):
    tests: tuple[int, int]
    status: int
    covariance: float | None  #: None if it was estimated
    relative: bool

    @property
    def keys(self) -> list[Key]:
        return [(self.status, test) for test in self.tests]


class Effect(NamedTuple):
    tests: tuple[int, ...]
    per_test: bool
    by_class: bool
    fixed: Any


class Specification:
    """The model of a file, with names for what the file holds by position."""

    def __init__(self, saved: Saved) -> None:
        self.tests: list[str] = saved["tests"]
        self.rates = {key: Rate(*rate) for key, rate in saved["rates"].items()}
        self.pairs = [Pair(*pair) for pair in saved["pairs"]]
        self.effect = Effect(*saved["effect"]) if saved["effect"] else None
        self.terms: dict[Key, list[str]] = {
            key: design["names"] for key, design in saved["designs"].items()
        }
        #: The sensitivities, and then the specificities.
        self.rate_keys = [(status, test) for status in (0, 1) for test in range(len(self.tests))]

    def name(self, key: Key) -> str:
        status, test = key
        return "prevalence" if key == PREVALENCE else f"{_RATES[status]}[{self.tests[test]}]"


def _whitener(root: Array) -> Array:
    identity = np.eye(len(root))
    is_redundant = np.diag(root) <= _REDUNDANT_SHARE * np.linalg.norm(root, axis=0)
    return identity if is_redundant.any() else linalg.solve_triangular(root, identity)


def _covariance_bound(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """m = (u^-k + v^-k)^(-1/k) of u = a (1 - b) and v = b (1 - a), and its slopes in a and b."""
    u = a * (1 - b)
    v = b * (1 - a)
    gap = _SHARPNESS * np.log(np.maximum(v, _FLOOR) / np.maximum(u, _FLOOR))
    bound = np.minimum(u, v) * special.expit(abs(gap)) ** (1 / _SHARPNESS)
    has_slope = np.maximum(u, v) >= _CORNER
    in_u = has_slope * special.expit(gap) ** (1 + 1 / _SHARPNESS)
    in_v = has_slope * special.expit(-gap) ** (1 + 1 / _SHARPNESS)
    return bound, in_u * (1 - b) - in_v * b, in_v * (1 - a) - in_u * a


class Coordinates:
    """In every method, theta is (..., n_params)."""

    def __init__(self, specification: Specification, roots: dict[Key, Array]) -> None:
        self._specification = specification
        self.names: list[str] = []
        self._boxes: list[tuple[float, float]] = []
        self._where: dict[Key, int] = {}  #: of each constant probability that is not known
        self._whiteners: list[tuple[slice, Array]] = []
        self._fractions: list[tuple[int, Pair]] = []  #: where each estimated covariance is
        self._positions: list[tuple[int, int, float]] = []  #: where a and b are, and their e
        for key in (PREVALENCE, *specification.rate_keys):
            self._add_probability(key, roots)
        for pair in specification.pairs:
            self._add_pair(pair)
        if specification.effect is not None and specification.effect.fixed is None:
            self._add_loadings(specification.effect)

    def _add(self, name: str, lower: float, upper: float) -> None:
        self.names.append(name)
        self._boxes.append((lower, upper))

    def _add_probability(self, key: Key, roots: dict[Key, Array]) -> None:
        specification = self._specification
        name = specification.name(key)
        first = len(self.names)
        if key in specification.terms:
            for term in specification.terms[key]:
                self._add(term if key == PREVALENCE else f"{name}:{term}", -np.inf, np.inf)
            self._whiteners.append((slice(first, len(self.names)), _whitener(roots[key])))
        elif specification.rates[key].known is None:
            self._where[key] = first
            self._add(name, 0, 1)

    def _add_pair(self, pair: Pair) -> None:
        e = pair.covariance
        if e is None:
            tests = ",".join(self._specification.tests[test] for test in pair.tests)
            self._fractions.append((len(self.names), pair))
            self._add(f"covariance_{CLASSES[pair.status]}[{tests}]", 0, 1)
            return
        free = [self._where[key] for key in pair.keys if key in self._where]
        if pair.relative or not free:
            return
        stated = [self._specification.rates[key].known for key in pair.keys]
        known = [rate for rate in stated if rate is not None]
        if known:
            self._boxes[free[0]] = (e / (1 - known[0]), 1 - e / known[0])
        else:
            half_width = np.sqrt(0.25 - e)
            self._boxes[free[0]] = (0.5 - half_width, 0.5 + half_width)
            self._positions.append((free[0], free[1], e))

    def _add_loadings(self, effect: Effect) -> None:
        tests = self._specification.tests
        of_classes = [f"_{name}" for name in CLASSES] if effect.by_class else [""]
        of_tests = [f"[{tests[test]}]" for test in effect.tests] if effect.per_test else [""]
        lower = -_MAX_LOADING if effect.per_test else _MIN_COMMON_LOADING
        for of_class in of_classes:
            for of_test in of_tests:
                self._add(f"loading{of_class}{of_test}", lower, _MAX_LOADING)

    def _bound(self, theta: Array, pair: Pair) -> tuple[Array, Array, Array]:
        def rate(key: Key) -> Array:
            if key in self._where:
                return theta[..., self._where[key]]
            return np.full(theta.shape[:-1], self._specification.rates[key].known)

        return _covariance_bound(*map(rate, pair.keys))

    def params(self, theta: Array) -> Array:
        params = np.array(theta, dtype=float)
        for own, whitener in self._whiteners:
            params[..., own] = theta[..., own] @ whitener.T
        for j, pair in self._fractions:
            bound, _, _ = self._bound(theta, pair)
            params[..., j] = theta[..., j] * bound
        for first, second, e in self._positions:
            low = e / (1 - theta[..., first])
            high = 1 - e / theta[..., first]
            params[..., second] = low + theta[..., second] * (high - low)
        return params

    def jacobian(self, theta: Array) -> Array:
        """The derivatives of `params`: (..., n_params, n_params)."""
        jacobian = np.zeros((*theta.shape, len(self.names))) + np.eye(len(self.names))
        for own, whitener in self._whiteners:
            jacobian[..., own, own] = whitener
        for j, pair in self._fractions:
            bound, *slopes = self._bound(theta, pair)
            jacobian[..., j, j] = bound
            for key, slope in zip(pair.keys, slopes, strict=True):
                if key in self._where:
                    jacobian[..., j, self._where[key]] = theta[..., j] * slope
        for first, second, e in self._positions:
            a = theta[..., first]
            position = theta[..., second]
            jacobian[..., second, first] = (1 - position) * e / (1 - a) ** 2 + position * e / a**2
            jacobian[..., second, second] = 1 - e / a - e / (1 - a)
        return jacobian

    def on_boundary(self, theta: Array) -> Mask:
        """Which parameters sat on an edge of their range, or had no range left."""
        lower, upper = np.transpose(self._boxes)
        held = (theta <= lower) | (theta >= upper)
        params = self.params(theta)
        for j, _ in self._fractions:
            held[..., j] |= params[..., j] == 0
        for first, second, _ in self._positions:
            held[..., second] |= held[..., first]
        return held

    def cov_root(self, theta: Array, cov: Array) -> Array:
        """From the covariance of theta, a square root of that of the params.

        As format 2 has it, the row of a parameter on its boundary is left as it is.
        """
        sd = np.sqrt(np.einsum("...jj->...j", cov).clip(0))
        scale = np.where(sd > 0, sd, 1)
        correlation = np.nan_to_num(cov / scale[..., None] / scale[..., None, :])
        values, vectors = np.linalg.eigh(correlation)
        root = sd[..., None] * vectors * np.sqrt(values.clip(0))[..., None, :]
        return np.where(self.on_boundary(theta)[..., None], root, self.jacobian(theta) @ root)
