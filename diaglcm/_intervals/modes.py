"""Profile limits around one maximum, by the exact profiler or by its stand-in."""

from functools import cached_property

import numpy as np

from .._estimands.estimands import Estimands
from .._fitting.maximum import Maximum
from .._fitting.search import MANY_PARAMETERS
from .._types import Array, Mask
from .doubts import Doubts
from .profile import Goals, Profiler
from .separable import SeparableProfiler

#: With more rates than this, exact profiles of a table of them take many minutes.
_TOO_MANY_TO_PROFILE = 300


class Mode:
    """The maximum that is the ``estimate``, or a rival."""

    def __init__(self, maximum: Maximum, estimate: Maximum) -> None:
        self.maximum = maximum
        self.profiler = Profiler(maximum, estimate)

    @cached_property
    def _stand_in(self) -> SeparableProfiler | None:
        """It serves where it is as good as the profiler, or where that would take hours."""
        mixture = self.maximum.problem.mixture
        if mixture.size <= MANY_PARAMETERS:
            return None
        separable = SeparableProfiler(self.maximum)
        n_rates = mixture.is_probability.sum()
        return separable if separable.is_exact or n_rates > _TOO_MANY_TO_PROFILE else None

    def limits(
        self, estimands: Estimands, goals: Goals, plain_z: Array, doubts: Doubts
    ) -> tuple[Array, Mask]:
        """The lower and upper limits, (2, n_estimands), and whether each pair is approximate.

        plain_z : the stand-in's root deviance, since it takes no copies of the validation studies
        """
        limits = np.empty((2, len(estimands)))
        is_served = np.zeros(len(estimands), dtype=bool)
        is_approximate = is_served
        if self._stand_in is not None:
            is_served = self._stand_in.serves(estimands)
            is_approximate = is_served & (not self._stand_in.is_exact)
            if is_served.any():
                limits[:, is_served] = self._stand_in.limits(
                    estimands[is_served], plain_z[is_served]
                )
        rest = ~is_served
        if rest.any():
            limits[:, rest] = self.profiler.limits(estimands[rest], goals.take(rest), doubts)
        return limits, is_approximate
