"""What is doubtful about a posterior, in words."""

from collections.abc import Iterator

import numpy as np

from .._components.mixture import Mixture
from .._fitting.labels import youden_indices
from .._fitting.mcmc.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE, Mixing
from .._fitting.mcmc.sampler import Run
from .._messages import Concern, listing
from .._types import Array
from ..exceptions import ConvergenceWarning
from .identification import name_parameters

#: A test is called worse than chance if that is at least this probable.
_SURELY = 0.95

#: About so many of the draws are enough to tell.
_SOME_DRAWS = 1000


def too_few_priors(n_informative: int, lacking_rank: int) -> Iterator[Concern]:
    """Each degree of freedom that the data lack needs an informative prior of its own."""
    if n_informative < lacking_rank:
        yield Concern(
            f"The data leave {lacking_rank} degrees of freedom undetermined, and the informative "
            f"priors number only {n_informative}. So flat priors decide part of the answer. Give "
            "more informative priors, or refit with others and see what moves."
        )


def _poor_mixing(mixture: Mixture, mixing: Mixing) -> Iterator[Concern]:
    if mixing.is_good.all():
        return
    least_size = min(mixing.ess_bulk.min(), mixing.ess_tail.min())
    yield Concern(
        f"The chains have not mixed in {name_parameters(mixture, ~mixing.is_good)}: R-hat reaches "
        f"{mixing.r_hat.max():.3f} (at most {MAX_R_HAT} is wanted) and the effective size falls "
        f"to {least_size:.0f} (at least {MIN_EFFECTIVE_SIZE}). See diagnostics(), and raise "
        "n_draws, give more informative priors or simplify the model.",
        ConvergenceWarning,
    )


def _worse_than_chance(mixture: Mixture, draws: Array) -> Iterator[Concern]:
    pooled = draws.reshape(-1, mixture.size)
    some = pooled[:: max(len(pooled) // _SOME_DRAWS, 1)]
    youden = youden_indices(mixture, mixture.to_theta(some))
    is_worse = (youden < 0).mean(axis=0) >= _SURELY
    if is_worse.any():
        yield Concern(
            f"{listing(np.array(mixture.tests)[is_worse])} does worse than chance in nearly all "
            "the draws. Check which result is coded as positive, and the priors."
        )


def concerns_of_run(mixture: Mixture, run: Run) -> Iterator[Concern]:
    """``mixture`` must know its rows."""
    yield from _poor_mixing(mixture, run.mixing)
    yield from _worse_than_chance(mixture, run.draws)
