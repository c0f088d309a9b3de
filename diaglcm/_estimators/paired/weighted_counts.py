"""A pair's joint table by the same weights as the fit's, so that it agrees with ``accuracy()``."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..._fitting.sampling import Units
from ..._types import Array
from ..two_phase import TwoPhase
from ..weighted import WeightedFit
from ..weighted_bootstrap import Resampler
from .counts import PairCounts
from .joint_table import JointTable


class WeightedCounts(PairCounts):
    def __init__(self, fit: WeightedFit, joint: JointTable, cutoffs: Iterable[Array]) -> None:
        two_phase = TwoPhase.of(fit)
        super().__init__(two_phase.study, joint, cutoffs)
        self._resampler = Resampler(two_phase.weighting, two_phase.units)
        self._by_row = two_phase.counts

    @cached_property
    def counts(self) -> Array:
        return self._by_row @ self._by_cell

    @property
    def cells_per_resample(self) -> int:
        return self._resampler.cells_per_resample

    def resampled_counts(self, weights: Array) -> Array:
        by_class = self._resampler.counts(weights).swapaxes(0, 1)
        return np.stack([counts @ self._by_cell for counts in by_class], axis=1)

    def influences(self, gradients: Array, units: Units) -> tuple[Array, Array]:
        by_row = self._resampler.weighting.influences(
            np.moveaxis(gradients[..., self._cells], 0, 2)
        )
        return units.within_strata(units.totals(by_row)), units.counts
