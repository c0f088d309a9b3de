"""What the posteriors share, whether they come from quadrature or from the sampler."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._combinations import refuse
from .._components.prior import Description
from .._data.given_priors import GivenPriors, save_priors
from .._estimands.estimands import Estimands
from .._fitting.joint_prior import JointPrior
from .._fitting.maximum import Maximum
from .._fitting.mcmc.diagnostics import Mixing, mixing_of
from .._intervals.likelihood_based import LikelihoodIntervals
from .._likelihood.problem import Problem
from .._messages import warn
from .._types import Array, Mask, Saved
from .fit import Fit
from .maximum_likelihood import LikelihoodFit


class StatedPriors(NamedTuple):
    """The priors as they were stated, before the label rule or a fixed covariance cuts them."""

    descriptions: list[Description]  #: by parameter
    draws: Array  #: of the params: (n_draws, n_params)


class Setting(NamedTuple):
    """All that decides a posterior and its draws."""

    problem: Problem
    priors: GivenPriors
    seed: int  #: as ``rng``, it gives the same draws again
    original: LikelihoodFit | None  #: None if the data alone do not identify the model
    concerns: list[str]  #: what ``fit`` warned of


class BayesianFit(Fit):
    """Estimates are posterior means, errors posterior sds, and intervals equal-tailed."""

    method = "bayes"
    cov_type = "nonrobust"
    holds_boundaries = False

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.original = setting.original

    @classmethod
    @abstractmethod
    def restore(cls, setting: Setting, saved: Saved) -> BayesianFit:
        """``saved`` holds what the subclass adds to `save`."""

    def save(self, with_subjects: bool) -> Saved:
        setting = self.setting
        priors = save_priors(setting.priors)
        return {"priors": priors, "seed": setting.seed, "concerns": setting.concerns}

    @property
    def problem(self) -> Problem:
        return self.setting.problem

    # The likelihood alone

    @property
    def has_maximum(self) -> bool:
        """Whether the data alone identify the model."""
        return self.original is not None

    def _original_for(self, call: str) -> LikelihoodFit:
        if self.original is None:
            refuse("a call that needs the maximum", "a model that only priors identify", call=call)
        return self.original

    def maximum_for(self, call: str) -> Maximum:
        return self._original_for(call).maximum

    @property
    def maximum(self) -> Maximum:  # type: ignore[override]
        return self.maximum_for("This")

    @property
    def by_likelihood(self) -> LikelihoodIntervals:
        return self._original_for("plot_profile()").by_likelihood

    # A posterior mean is finite, is on no boundary, and exists for every parameter

    @property
    def infinities(self) -> Array:
        return np.zeros(len(self.params))

    @property
    def uninformed(self) -> Mask:
        return np.zeros(len(self.params), dtype=bool)

    @cached_property
    def on_boundary(self) -> Mask:
        return np.zeros(len(self.params), dtype=bool)

    # The priors

    @cached_property
    def joint_prior(self) -> JointPrior:
        """With a formula it needs the subjects' data."""
        problem = self.problem
        mixture = problem.likelihood.mixture if problem.mixture.formulas else problem.mixture
        return JointPrior(mixture, self.setting.priors)

    @cached_property
    def stated_priors(self) -> StatedPriors:
        return StatedPriors(self.joint_prior.descriptions, self.joint_prior.stated_draws())

    @property
    def sd_ratios(self) -> Array:
        """Each parameter's posterior sd over its prior sd. Near 1, the prior decides it."""
        return np.sqrt(np.diag(self.cov)) / self.stated_priors.draws.std(axis=0)

    @property
    def has_predictive_check(self) -> bool:
        """One count is fitted exactly. It can be at odds only with a Beta on the accuracy."""
        rates = self.problem.mixture.rates.values()
        has_beta = any(rate.stated.prior is not None for rate in rates)
        return has_beta or not self.problem.study.is_single_count

    # The draws

    @property
    @abstractmethod
    def draws(self) -> Array:
        """Of the params: (n_chains, n_draws, n_params)."""

    @cached_property
    def thetas(self) -> Array:
        """The draws of all the chains, in the solver's coordinates: (n, n_params)."""
        return self.problem.mixture.to_theta(self.draws.reshape(-1, len(self.params)))

    @cached_property
    def mixing(self) -> Mixing:
        return mixing_of(self.draws)

    @property
    @abstractmethod
    def medians(self) -> Array:
        """Those of the params."""

    @property
    @abstractmethod
    def monte_carlo_errors(self) -> Array:
        """The standard errors of ``params`` as estimates of the posterior means."""

    # Words

    @property
    def method_label(self) -> str:
        return "posterior mean"

    @property
    def errors_label(self) -> str:
        return "posterior"

    def methods(self, estimands: Estimands) -> tuple[str, ...]:
        return ()

    def warn_of_pvalues(self) -> None:
        warn(
            "A Bayesian fit has no p-values of its own: these treat the posterior as a normal "
            "sampling distribution. Report conf_int(), or a probability computed from draws."
        )
