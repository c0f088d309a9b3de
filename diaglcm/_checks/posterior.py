"""What is doubtful about a posterior, in words."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy import special

from .._components.mixture import Mixture
from .._data.distributions import Beta, in_words, is_informative
from .._data.given_priors import GivenPriors
from .._fitting.joint_prior import JointPrior
from .._fitting.labels import youden_indices
from .._fitting.maximum import Maximum
from .._fitting.mcmc.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE, Mixing
from .._fitting.mcmc.sampler import Run
from .._likelihood.problem import Problem
from .._messages import Concern, agreeing, listing
from .._types import PREVALENCE, Array
from ..exceptions import ConvergenceWarning, DataConflictWarning
from .identification import name_parameters

#: A test is called worse than chance if that is at least this probable.
_SURELY = 0.95

#: A sum of Youden indices this far below 0 is more than noise around a useless test.
_CLEARLY_BELOW = 0.1

#: A true prior puts the posterior mean in either tail of this size less often than that.
_FAR_TAIL = 0.001

#: A pool that is healthy with a smaller chance is as good as certainly diseased. That matters if it
#: holds of enough of the posterior to decide a 95% limit.
_HARDLY_EVER = 0.001
_IN_A_TAIL = 0.025

#: About so many of the draws are enough to tell.
_SOME_DRAWS = 1000
_FEW_DRAWS = 200


def too_few_priors(n_informative: int, lacking_rank: int) -> Iterator[Concern]:
    """Each degree of freedom that the data lack needs an informative prior of its own."""
    if n_informative < lacking_rank:
        degrees = agreeing(lacking_rank, "degree", "degrees")
        yield Concern(
            f"The data leave {lacking_rank} {degrees} of freedom undetermined, and the informative "
            f"priors number only {n_informative}. So flat priors decide part of the answer. Give "
            "more informative priors, or refit with others and see what moves."
        )


def priors_below_chance(prior: JointPrior) -> Iterator[Concern]:
    """Flat priors cannot be: they treat both classes alike."""
    if prior.n_informative and prior.labelled_share() <= 1 - _SURELY:
        yield Concern(
            "The priors say that the tests are no better than chance, so the fit uses only their "
            "far tail, in which the Youden indices add up to more than 0. Check the order of each "
            "Beta's a and b, and which result is coded as positive."
        )


def _name_tests(mixture: Mixture, chosen: Array) -> str:
    return listing(scale.name for scale in compress(mixture.scales, chosen))


def maximum_beyond_the_cut(maximum: Maximum) -> Iterator[Concern]:
    """A stated accuracy can label the classes one way, and the priors' cut the other."""
    mixture = maximum.problem.likelihood.mixture
    (youden,) = youden_indices(mixture, maximum.theta[None])
    if youden.sum() < -_CLEARLY_BELOW:
        tests = _name_tests(mixture, youden < 0)
        yield Concern(
            f"Beside the stated accuracy, the data put {tests} below chance. The priors allow only "
            "Youden indices that add up to more than 0, so this posterior is far from the data. "
            "Check which result is coded as positive.",
            DataConflictWarning,
        )


def conflicts_with_priors(mixture: Mixture, given: GivenPriors, means: Array) -> Iterator[Concern]:
    """The probabilities whose posterior mean lies far out in a tail of their informative beta."""
    for parameter, mean in zip(mixture.parameters, means, strict=True):
        prior = given.get(parameter.name)
        if not (parameter.is_probability and isinstance(prior, Beta) and is_informative(prior)):
            continue
        below = special.betainc(prior.a, prior.b, mean)
        if min(below, 1 - below) < _FAR_TAIL:
            yield Concern(
                f"The data contradict the prior {in_words(prior)} of {parameter.name!r}: its "
                f"posterior mean, {mean:.4g}, is far out in that prior's tail. Check the prior, "
                "and which result is coded as positive; see plot_posterior().",
                DataConflictWarning,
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
        do = agreeing(is_worse.sum(), "does", "do")
        yield Concern(
            f"{_name_tests(mixture, is_worse)} {do} worse than chance in nearly all "
            "the draws. Check which result is coded as positive, and the priors."
        )


def concerns_of_run(mixture: Mixture, run: Run) -> Iterator[Concern]:
    """``mixture`` must know its rows."""
    yield from _poor_mixing(mixture, run.mixing)
    yield from _worse_than_chance(mixture, run.draws)


def prior_beyond_the_pools(
    problem: Problem, given: GivenPriors, thetas: Array
) -> Iterator[Concern]:
    """Where every pool would be positive the likelihood is level, and that is most of 0 to 1."""
    sizes = problem.study.rows.hierarchy.pool_size
    if sizes is None or PREVALENCE in given:
        return
    some = thetas[:: len(thetas) // _FEW_DRAWS + 1]
    prevalence = problem.likelihood.mixture.typical_prevalence(some)
    design = problem.study.designs.get(PREVALENCE)
    if design is not None and design.rows_of_levels and not problem.study.has_groups:
        prevalence = problem.likelihood.fitted_prevalence(some).max(axis=1)  # a prior each
    share = np.mean((1 - prevalence) ** sizes.min() < _HARDLY_EVER)
    if share > _IN_A_TAIL:
        yield Concern(
            f"{share:.0%} of the posterior lies at prevalences so high that some pools would all "
            "be infected. Pools cannot tell those apart, so the default prior decides there. Give "
            "a prior that rules them out, such as prior=Beta(1, 50), or test smaller pools."
        )
