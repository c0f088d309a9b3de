"""Which parameters a model has, and how the solver's coordinates map to them.

The likelihood is written in *slots*: one for each probability, coefficient, covariance and
loading of each class, known or not. The solver moves *theta*, one coordinate per parameter,
inside a box. Most slots are a constant or a coordinate. A few are derived, so that the box
covers exactly the admissible values: a covariance is a fraction of its upper bound, and under a
fixed covariance one rate is a position within the range that its partner leaves it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._spec import Effect, Pair, Rate, feasible_range, partner_range, upper_bound
from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Key
from .covariance import smooth_upper_bound
from .jet import Jet
from .random_effect import MAX_LOADING, MIN_LOADING


class Parameter(NamedTuple):
    """One coordinate of theta. ``cls`` is -1, and ``tests`` empty, where they do not apply."""

    kind: str  #: "probability", "coefficient", "covariance" or "loading"
    cls: int
    tests: tuple[int, ...]
    slot: int
    lower: float
    upper: float


class Group(NamedTuple):
    """The slots of one factor other than the independent tests."""

    kind: str  #: "formula", "pair" or "effect"
    cls: int
    tests: tuple[int, ...]
    slots: slice


class Layout:
    """The structure of a model, apart from any data.

    Slots run: plain independent probabilities, then the groups, then prevalence coefficients.
    """

    def __init__(
        self,
        rates: Mapping[Key, Rate],
        pairs: Sequence[Pair] = (),
        effect: Effect | None = None,
    ) -> None:
        self.rates, self.pairs, self.effect = dict(rates), tuple(pairs), effect
        self.n_tests = (len(rates) - 1) // 2
        self.keys = [(c, k) for c in (DISEASED, HEALTHY) for k in range(self.n_tests)]
        self.validated = [key for key in self.keys if rates[key].counts]
        self._place_slots()
        self.parameters: list[Parameter] = []
        self.index: dict[Key, slice] = {}  #: where each probability's parameters sit in theta
        self.offset = np.zeros(self.n_slots)
        self._ties: list[tuple[int, int, float]] = []
        self._positions: list[tuple[int, int, float]] = []  # slot, partner's slot, covariance
        self._fractions: list[tuple[int, float | None]] = []  # slot of a covariance, fraction
        for key in (PREVALENCE, *self.keys):
            self._add_rate(key)
        for pair in self.pairs:
            self._add_pair(pair)
        if effect is not None:
            self._add_loadings(effect)

        self.size = len(self.parameters)
        self.matrix = np.zeros((self.size, self.n_slots))  #: slots = offset + theta @ matrix
        for parameter, slot, factor in self._ties:
            self.matrix[parameter, slot] = factor
        self.lower = np.array([p.lower for p in self.parameters])
        self.upper = np.array([p.upper for p in self.parameters])
        self.kinds = np.array([p.kind for p in self.parameters])
        self.parameter_slots = np.array([p.slot for p in self.parameters], dtype=int)
        self.formulas = [key for key in (PREVALENCE, *self.keys) if rates[key].width]
        self.dependent = bool(self.pairs) or effect is not None

    def _place_slots(self) -> None:
        grouped: list[tuple[str, int, tuple[int, ...], int]] = [
            ("formula", c, (k,), self.rates[c, k].width)
            for c, k in self.keys
            if self.rates[c, k].width
        ]
        grouped += [("pair", pair.cls, pair.tests, 3) for pair in self.pairs]
        if self.effect is not None:
            tests = self.effect.tests
            grouped += [("effect", c, tests, 2 * len(tests)) for c in (DISEASED, HEALTHY)]
        taken = {(c, k) for _, c, tests, _ in grouped for k in tests}
        #: A constant prevalence acts as a test, numbered -1, that is always right.
        self.plain = [] if self.rates[PREVALENCE].width else [(DISEASED, -1), (HEALTHY, -1)]
        self.plain += [key for key in self.keys if key not in taken]
        self.slot = {key: i for i, key in enumerate(self.plain)}
        self.groups: list[Group] = []
        classes = [c for c, _ in self.plain]
        for kind, c, tests, width in grouped:
            start = len(classes)
            self.groups.append(Group(kind, c, tests, slice(start, start + width)))
            self.slot.update({(c, k): start + i for i, k in enumerate(tests)})
            classes += [c] * width
        self.slot_class = np.array(classes, dtype=int)
        self.slot[PREVALENCE] = len(classes) if self.rates[PREVALENCE].width else 0
        self.n_slots = len(classes) + self.rates[PREVALENCE].width

    def _add(self, parameter: Parameter, *further_slots: int) -> None:
        for slot in (parameter.slot, *further_slots):
            self._ties.append((len(self.parameters), slot, 1.0))
        self.parameters.append(parameter)

    def _add_rate(self, key: Key) -> None:
        rate, slot, start = self.rates[key], self.slot[key], len(self.parameters)
        if rate.known is not None:
            self.offset[slot] = rate.known
            return
        tests = () if key == PREVALENCE else (key[1],)
        for i in range(rate.width):
            self._add(Parameter("coefficient", key[0], tests, slot + i, -np.inf, np.inf))
        if not rate.width:
            self._add(Parameter("probability", key[0], tests, slot, 0.0, 1.0))
            if key == PREVALENCE:
                self.offset[1] = 1.0
                self._ties.append((start, 1, -1.0))
        self.index[key] = slice(start, len(self.parameters))

    def _add_pair(self, pair: Pair) -> None:
        keys = [(pair.cls, k) for k in pair.tests]
        slot = self.slot[keys[0]] + 2
        if pair.value is None:
            self._add(Parameter("covariance", pair.cls, pair.tests, slot, 0.0, 1.0))
        if pair.value is None or pair.relative:
            self._fractions.append((slot, pair.value))
            return
        self.offset[slot] = pair.value
        free = [key for key in keys if key in self.index]
        known = [value for key in keys if (value := self.rates[key].known) is not None]
        if not free:
            return
        if known:
            lower, upper = partner_range(pair.value, known[0])
        else:
            lower, upper = feasible_range(pair.value)
            self._positions.append((slot - 1, slot - 2, pair.value))
        i = self.index[free[0]].start
        self.parameters[i] = self.parameters[i]._replace(lower=lower, upper=upper)

    def _add_loadings(self, effect: Effect) -> None:
        slots = np.array([[self.slot[c, k] for k in effect.tests] for c in (DISEASED, HEALTHY)])
        slots += len(effect.tests)
        if effect.fixed is not None:
            self.offset[slots] = effect.fixed
            return
        by_class = [(c, slots[[c]]) for c in (DISEASED, HEALTHY)]
        for c, block in by_class if effect.by_class else [(-1, slots)]:
            by_test = [((k,), block[:, i]) for i, k in enumerate(effect.tests)]
            lower = -MAX_LOADING if effect.per_test else MIN_LOADING
            for tests, tied in by_test if effect.per_test else [((), block.ravel())]:
                self._add(Parameter("loading", c, tests, tied[0], lower, MAX_LOADING), *tied[1:])

    def expand(
        self, theta: Array, order: int = 0, natural: bool = False
    ) -> tuple[Array, dict[int, Jet]]:
        """The slots' values, and the jets of those that are not linear in ``theta``.

        With ``natural``, theta holds covariances and rates themselves, not fractions of a range.
        """
        slots = self.offset + theta @ self.matrix
        derived: dict[int, Jet] = {}

        def jet(slot: int) -> Jet:
            return Jet.linear(slots[..., slot], self.matrix[:, slot], order)

        for slot, partner, value in () if natural else self._positions:
            low = (1 - jet(partner)).reciprocal() * value
            high = 1 - jet(partner).reciprocal() * value
            derived[slot] = low + jet(slot) * (high - low)
        for slot, fraction in self._fractions:
            if fraction is not None or not natural:
                bound = smooth_upper_bound(jet(slot - 2), jet(slot - 1))
                derived[slot] = bound * (jet(slot) if fraction is None else fraction)
        for slot, result in derived.items():
            slots[..., slot] = result.value
        return slots, derived

    def jacobian(self, derived: dict[int, Jet], size: int) -> Array:
        """The slots' derivatives in theta; one matrix for the whole batch if none is derived."""
        if not derived:
            return self.matrix
        jacobian = np.repeat(self.matrix[None], size, axis=0)
        for slot, jet in derived.items():
            jacobian[:, :, slot] = jet.grad
        return jacobian

    def combine(self, theta: Array, weights: Array, order: int) -> Jet:
        """Weighted sums of slots; the leading axes of ``theta`` and ``weights`` broadcast."""
        slots, derived = self.expand(theta, order)
        direct = weights.copy()
        direct[..., list(derived)] = 0
        total = Jet.linear(
            np.einsum("...s,...s->...", slots, direct), direct @ self.matrix.T, order
        )
        for slot, jet in derived.items():
            total = total + jet * weights[..., slot]
        return total

    def natural(self, theta: Array) -> Array:
        """The parameters that ``theta`` stands for, with coefficients still whitened."""
        return self.expand(theta)[0][..., self.parameter_slots]

    def from_natural(self, values: Array) -> Array:
        """The inverse of `natural`. Inadmissible values land outside the box."""
        theta = np.array(values, dtype=float)
        slots = self.offset + theta @ self.matrix
        where = {slot: i for i, slot in enumerate(self.parameter_slots)}
        with np.errstate(all="ignore"):
            for slot, partner, value in self._positions:
                low, high = partner_range(value, slots[partner])
                theta[where[slot]] = (slots[slot] - low) / (high - low) if high != low else 0.5
            for slot, fraction in self._fractions:
                if fraction is None and slots[slot] != 0:
                    bound = upper_bound(slots[slot - 2], slots[slot - 1])
                    theta[where[slot]] = slots[slot] / bound
        return theta

    def on_boundary(self, theta: Array) -> Array:
        """Which parameters sit on an edge of their range, or have no range left."""
        held = (theta <= self.lower) | (theta >= self.upper)
        if self._fractions:
            held |= (self.kinds == "covariance") & (self.natural(theta) == 0)
        for slot, partner, _ in self._positions:  # at either end, the partner leaves no room
            held[..., self.parameter_slots == slot] |= held[..., self.parameter_slots == partner]
        return held
