"""The schedule of the sampler, which needs no tuning.

1. The chains start at the modes. Each iteration is one Hamiltonian step, and then two jumps.
2. Warm-up tunes the step size, and refits the metric and the jumps' mixture to all the chains.
3. All three are then frozen, and the draws are kept.
4. If those have not mixed, they count as warm-up too, and a run twice as long follows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._progress import progress_bar
from ..._types import Array
from .chains import Target
from .diagnostics import Mixing, mixing_of
from .hamiltonian import hamiltonian_step
from .jumps import Jumps, TMixture
from .modes import find_modes, start_chains

#: The iterations in each window of warm-up. Each ends in a refit to its own draws.
_WINDOWS = (10, 13, 22, 25)

#: The iterations that tune the step size again, before a second run.
_RETUNING = 20

#: R-hat needs chains this long, however many there are.
DRAWS_PER_CHAIN = 200

#: The fewest chains that are kept, and the fewest draws of each for which R-hat is defined.
_LEAST_CHAINS = 4
LEAST_DRAWS = 4 * _LEAST_CHAINS

#: Warm-up is short, so it needs the draws of about this many chains.
_CHAINS_FOR_WARMUP = 32

_TARGET_ACCEPTANCE = 0.8

#: The components of the jumps' mixture, in the first run and in the second.
_COMPONENTS = 6
_COMPONENTS_IN_SECOND_RUN = 16

#: Above so many dimensions a component has too many parameters for that, and there are fewer.
_MANY_DIMENSIONS = 12

#: In a refit, the metric so far counts as so many draws for each dimension.
_MEMORY_OF_METRIC = 5


class Run(NamedTuple):
    """The draws that were kept."""

    draws: Array  #: as they are reported: (n_chains, n_draws, n_dimensions)
    mixing: Mixing
    n_warmup: int  #: the iterations before them, those of a first run included
    thinning: int  #: the iterations for each


class _Sampler:
    """The chains, and what has been tuned so far. ``on_iteration`` is called after each."""

    def __init__(
        self,
        target: Target,
        starts: Array,
        n_chains: int,
        rng: np.random.Generator,
        on_iteration: Callable[[], object],
    ) -> None:
        modes = find_modes(target, starts)
        self._target = target
        self._rng = rng
        self._on_iteration = on_iteration
        self._chains = start_chains(target, modes, n_chains, rng)
        self._size = starts.shape[1]
        self._root = modes.roots[0]
        self._step_size = self._size**-0.25  # which keeps the acceptance on a normal target
        self._jumps: Jumps | None = None

    def advance(self, n_iterations: int, *, tune: bool) -> Array:
        """The draws: (n_chains, n_iterations, n_dimensions)."""
        draws = np.empty((len(self._chains.x), n_iterations, self._size))
        for iteration in range(n_iterations):
            self._chains, acceptance = hamiltonian_step(
                self._target, self._chains, self._root, self._step_size, self._rng
            )
            if self._jumps is not None:
                self._chains = self._jumps.step(self._chains)
            if tune:
                self._step_size *= np.exp(acceptance - _TARGET_ACCEPTANCE)
            draws[:, iteration] = self._chains.x
            self._on_iteration()
        return draws

    def _covariance(self, draws: Array) -> Array:
        deviations = draws - draws.mean(axis=0)
        n_remembered = _MEMORY_OF_METRIC * self._size
        scatter = deviations.T @ deviations + n_remembered * self._root @ self._root.T
        return scatter / (len(draws) + n_remembered)

    def refit_metric(self, draws: Array) -> None:
        self._root = np.linalg.cholesky(self._covariance(draws.reshape(-1, self._size)))

    def refit_jumps(self, draws: Array, most_components: int) -> None:
        draws = draws.reshape(-1, self._size)
        affordable = most_components * (_MANY_DIMENSIONS / self._size) ** 2
        n_components = int(np.clip(affordable, 1, most_components))
        mixture = TMixture.fitted(draws, self._covariance(draws), n_components, self._rng)
        self._jumps = Jumps(self._target, mixture, len(self._chains.x), self._rng)

    def warm_up(self) -> None:
        """The first window is too near the starts for a mixture. The last only tunes the step."""
        for window, length in enumerate(_WINDOWS):
            draws = self.advance(length, tune=True)
            if window < len(_WINDOWS) - 1:
                self.refit_metric(draws)
            if window > 0:
                self.refit_jumps(draws, _COMPONENTS)


def chains_and_length(n_draws: int, most_chains: int) -> tuple[int, int]:
    """As many long chains as share ``n_draws`` evenly. If none do, the length is rounded up."""
    most = int(np.clip(n_draws // DRAWS_PER_CHAIN, _LEAST_CHAINS, most_chains))
    even = [count for count in range(_LEAST_CHAINS, most + 1) if n_draws % count == 0]
    n_chains = max(even, default=most)
    return n_chains, -(-n_draws // n_chains)


def sample(
    target: Target,
    starts: Array,
    report: Callable[[Array], Array],
    *,
    n_chains: int,
    n_draws: int | None,
    rng: np.random.Generator,
    progress: bool | None,
) -> Run:
    """Draw from the target.

    starts : (n_starts, n_dimensions), for the search for modes
    report : from draws of x to those that are kept, and on which mixing is judged
    n_chains : the most that are run. Few ``n_draws`` take fewer, and not all of those are kept.
    n_draws : how many are kept over all chains, even after a second run, which is then thinned
    """
    n_kept, length = chains_and_length(n_draws or n_chains * DRAWS_PER_CHAIN, n_chains)
    n_run = max(n_kept, min(n_chains, _CHAINS_FOR_WARMUP))
    n_warmup = sum(_WINDOWS)
    # A path may stray to where the arithmetic overflows. It is then rejected.
    with progress_bar(n_warmup + length, "Sampling", progress) as bar, np.errstate(all="ignore"):
        sampler = _Sampler(target, starts, n_run, rng, bar.update)
        sampler.warm_up()
        first_run = sampler.advance(length, tune=False)
        draws = report(first_run[:n_kept])
        mixing = mixing_of(draws)
        if mixing.is_good.all():
            return Run(draws, mixing, n_warmup, thinning=1)

        bar.total += _RETUNING + 2 * length
        sampler.refit_metric(first_run)
        sampler.refit_jumps(first_run, _COMPONENTS_IN_SECOND_RUN)
        sampler.advance(_RETUNING, tune=True)
        second_run = sampler.advance(2 * length, tune=False)
        thinning = 1 if n_draws is None else 2
        draws = report(second_run[:n_kept, ::thinning])
        return Run(draws, mixing_of(draws), n_warmup + length + _RETUNING, thinning)
