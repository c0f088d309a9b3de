"""From a problem and the options of ``fit(method="bayes")`` to its posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checks.assumptions import doubtful_assumptions
from .._checks.concerns import concerns_beside_priors
from .._checks.identification import check_formulas, check_identified, lacking_rank
from .._checks.posterior import (
    concerns_of_run,
    conflicts_with_priors,
    maximum_beyond_the_cut,
    prior_beyond_the_pools,
    priors_below_chance,
    too_few_priors,
)
from .._data.arguments import check_positive_integer
from .._data.given_priors import read_priors
from .._data.limits import MOST_SAMPLED_PARAMETERS, check_kept, check_parameters
from .._fitting.joint_prior import JointPrior
from .._fitting.mcmc.sampler import LEAST_DRAWS
from .._fitting.posterior_density import sample_posterior
from .._fitting.starts import default_start_count, starting_values, with_prevalences
from .._likelihood.problem import Problem
from .._messages import Concern
from .._types import Array, Seed
from ..exceptions import IdentificationError
from .bayesian import BayesianFit, Setting
from .maximum_likelihood import LikelihoodFit
from .options import Options
from .posterior import PosteriorFit
from .routes import read_start
from .sampled import SampledFit

#: From a problem and the options, to the fit by maximum likelihood and the doubts about it.
Maximiser = Callable[[Problem, Options], tuple[LikelihoodFit, list[Concern]]]

#: A seed that is drawn for the user is short enough to type.
_SEEDS = 2**32


def _seed_of(rng: Seed) -> int:
    """The user's own number, or else one that is drawn, so that the summary can give it."""
    generator = np.random.default_rng(rng)
    return int(rng if isinstance(rng, int | np.integer) else generator.integers(_SEEDS))


def _by_data_alone(
    problem: Problem, options: Options, prior: JointPrior, maximise: Maximiser
) -> tuple[LikelihoodFit | None, list[Concern]]:
    """The fit by maximum likelihood. Where that is refused, informative priors must step in."""
    try:
        check_identified(problem)
        original, _ = maximise(problem, options)
    except IdentificationError as refusal:
        if not prior.n_informative:
            raise IdentificationError(
                f"{refusal} Flat priors, such as the defaults, cannot take their place: the "
                "posterior would look like an answer and mean nothing."
            ) from None
        return None, list(too_few_priors(prior.n_informative, lacking_rank(problem)))
    maximum = original.maximum
    return original, [
        *maximum_beyond_the_cut(maximum),
        *concerns_beside_priors(maximum, are_flat=not prior.n_informative),
        *doubtful_assumptions(maximum, None),
    ]


def _starts(setting: Setting, options: Options) -> Array:
    """Thetas from which to look for modes: the usual starts, and the likelihood's own maxima."""
    mixture = setting.problem.likelihood.mixture
    starts = [starting_values(mixture, options.n_starts or default_start_count(mixture))]
    if options.start_params is not None:
        starts.append(read_start(setting.problem, options.start_params))
    if setting.original is not None:
        starts.append(setting.original.maximum.modes)
    best = starts[-1][0]
    plateaus = mixture.prevalence.plateaus(best[mixture.positions[0]])
    return np.vstack([*starts, with_prevalences(mixture, best, plateaus)])


def posterior(
    problem: Problem, options: Options, maximise: Maximiser
) -> tuple[BayesianFit, list[Concern]]:
    """The fit, and what to warn of."""
    if options.n_draws is not None:
        check_positive_integer(options.n_draws, "n_draws", LEAST_DRAWS)
        check_kept("n_draws", options.n_draws, problem.mixture.size)
    check_parameters(problem.mixture.size, MOST_SAMPLED_PARAMETERS, "method='bayes'")
    check_formulas(problem.study)
    given = read_priors(problem.study, problem.mixture.names, options.prior)
    prior = JointPrior(problem.likelihood.mixture, given)
    original, concerns = _by_data_alone(problem, options, prior, maximise)
    concerns += priors_below_chance(prior)
    setting = Setting(problem, given, _seed_of(options.rng), original, [])
    fit: BayesianFit
    if problem.study.is_single_count:
        fit = PosteriorFit.by_quadrature(setting, options.n_draws)
    else:
        run = sample_posterior(
            problem.likelihood,
            prior,
            _starts(setting, options),
            n_draws=options.n_draws,
            rng=np.random.default_rng(setting.seed),
            progress=options.progress,
        )
        concerns += concerns_of_run(problem.likelihood.mixture, run)
        fit = SampledFit.from_run(setting, run)
        concerns += prior_beyond_the_pools(problem, given, fit.thetas)
    concerns += conflicts_with_priors(problem.mixture, given, fit.params)
    fit.setting = setting._replace(concerns=[concern.text for concern in concerns])
    return fit, concerns
