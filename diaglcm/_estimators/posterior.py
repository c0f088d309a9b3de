"""The posterior from one count of positives, by quadrature. Its estimates have no noise."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import TINY, cross_products
from .._data.distributions import UNIFORM, Beta, in_words
from .._estimands.estimands import Estimands
from .._fitting.mcmc.sampler import chains_and_length
from .._fitting.quadrature import posterior_nodes
from .._fitting.roots import root_of_params
from .._intervals.credible import credible_table, weighted_quantiles
from .._intervals.estimates import Estimates
from .._types import PREVALENCE, Array, Saved
from .bayesian import BayesianFit, Setting

#: A node of less weight changes no digit. And this is the gap below 1 in floating point.
_NEGLIGIBLE = 1e-16

#: About how many nodes carry weight when the accuracy is validated.
_MANY_NODES = 125_000

#: The draws are independent. They are laid out as chains for the tools that expect some.
_DEFAULT_DRAWS = 20_000
_N_CHAINS = 4


def _betas(setting: Setting) -> dict[str, Beta]:
    return {name: prior for name, prior in setting.priors.items() if isinstance(prior, Beta)}


def _nodes(setting: Setting) -> tuple[Array, Array]:
    study = setting.problem.study
    return posterior_nodes(setting.problem.mixture, study.n_positive, study.nobs, _betas(setting))


class PosteriorFit(BayesianFit):
    saved_as = "posterior"

    def __init__(
        self, setting: Setting, params: Array, llf: float, cov_root: Array, n_draws: int | None
    ) -> None:
        super().__init__(setting)
        self.params = params
        self.llf = llf
        self.cov_root = cov_root
        self._n_draws = n_draws
        self.retvals = {"converged": True, "iterations": 0}
        if self.original is not None:
            self.retvals = self.original.retvals

    @classmethod
    def by_quadrature(cls, setting: Setting, n_draws: int | None) -> PosteriorFit:
        problem = setting.problem
        thetas, weights = _nodes(setting)
        mean = weights @ thetas
        deviations = thetas - mean
        cov = cross_products(deviations, weights)
        return cls(
            setting,
            problem.mixture.to_params(mean),
            problem.likelihood.value(mean),
            root_of_params(problem.mixture, mean, cov),
            n_draws,
        )

    def fit_notes(self) -> list[str]:
        betas = _betas(self.setting)
        clauses = [f"The prior of the prevalence is {in_words(betas.pop(PREVALENCE, UNIFORM))}"]
        clauses += [f"that of {name} is {in_words(beta)}" for name, beta in betas.items()]
        if any(name not in betas for name in self.problem.mixture.validated):
            which = "other validated" if betas else "validated"
            clauses.append(f"{which} rates have uniform priors")
        return [*self.setting.concerns, f"{'; '.join(clauses)}."]

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        thetas, weights = _nodes(self.setting)
        matters = weights > _NEGLIGIBLE
        return thetas[matters].clip(TINY, 1 - _NEGLIGIBLE), weights[matters]

    @cached_property
    def draws(self) -> Array:
        """The nodes, each drawn with the probability of its weight."""
        thetas, weights = self._nodes
        shape = chains_and_length(self._n_draws or _DEFAULT_DRAWS, _N_CHAINS)
        rng = np.random.default_rng(self.setting.seed)
        chosen = rng.choice(len(weights), shape, p=weights / weights.sum())
        return self.problem.mixture.to_params(thetas[chosen])

    @property
    def medians(self) -> Array:
        thetas, weights = self._nodes
        params = self.problem.mixture.to_params(thetas)
        return np.concatenate([weighted_quantiles(column, weights, [0.5]) for column in params.T])

    @property
    def monte_carlo_errors(self) -> Array:
        return np.zeros(len(self.params))

    @property
    def cells_per_estimand(self) -> int:
        return _MANY_NODES

    def point(self, estimands: Estimands) -> Array:
        thetas, weights = self._nodes
        return np.asarray(weights @ estimands.shown(estimands.values(thetas)))

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        thetas, weights = self._nodes
        return credible_table(estimands.shown(estimands.values(thetas)), weights, alpha)

    def save(self, with_subjects: bool) -> Saved:
        return super().save(with_subjects) | {
            "params": self.params,
            "llf": self.llf,
            "cov_root": self.cov_root,
            "n_draws": self._n_draws,
        }

    @classmethod
    def restore(cls, setting: Setting, saved: Saved) -> PosteriorFit:
        return cls(setting, **saved)
