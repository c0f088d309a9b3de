"""The posterior of any model, as draws from the sampler. Every estimand is computed per draw."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._components.mixture import Mixture
from .._components.prior import Description
from .._data.whitening import triangular_root
from .._estimands.estimands import Estimands, differences
from .._fitting.mcmc.diagnostics import errors_of_means
from .._fitting.mcmc.sampler import Run
from .._fitting.plausible import Plausible, thinned
from .._intervals.credible import posterior_pvalues, table_of_draws
from .._intervals.estimates import Estimates
from .._types import Array, Saved
from .bayesian import BayesianFit, Setting, StatedPriors


def _admissible_theta(mixture: Mixture, params: Array) -> Array:
    """The bound of a covariance is not concave in the rates, so a mean may lie just beyond it."""
    return mixture.to_theta(params).clip(mixture.lower, mixture.upper)


class SampledFit(BayesianFit):
    """``llf`` is at the posterior mean. The other arguments are those of a `Run`."""

    saved_as = "sampled"

    def __init__(
        self,
        setting: Setting,
        draws: Array,
        llf: float,
        converged: bool,
        n_warmup: int,
        thinning: int,
    ) -> None:
        super().__init__(setting)
        self._draws = draws
        self.llf = llf
        self.n_warmup = n_warmup
        self.thinning = thinning
        _, length, n_params = draws.shape
        self.retvals = {"converged": converged, "iterations": n_warmup + thinning * length}
        pooled = draws.reshape(-1, n_params)
        count = len(pooled)
        self.params = pooled.mean(axis=0)
        root = triangular_root(pooled - self.params, np.ones(count))
        self.cov_root = root.T * np.sqrt(count / (count - 1))

    @classmethod
    def from_run(cls, setting: Setting, run: Run) -> SampledFit:
        problem = setting.problem
        mean = _admissible_theta(problem.mixture, run.draws.mean(axis=(0, 1)))
        llf = problem.likelihood.value(mean)
        converged = bool(run.mixing.is_good.all())
        fit = cls(setting, run.draws, llf, converged, run.n_warmup, run.thinning)
        vars(fit)["mixing"] = run.mixing  # which saves ranking the draws again
        return fit

    @cached_property
    def theta(self) -> Array:
        return _admissible_theta(self.problem.mixture, self.params)

    @property
    def draws(self) -> Array:
        return self._draws

    @property
    def medians(self) -> Array:
        return np.median(self.draws, axis=(0, 1))

    @property
    def monte_carlo_errors(self) -> Array:
        return errors_of_means(self.draws)

    def fit_notes(self) -> list[str]:
        n_chains, length, _ = self.draws.shape
        of_sampler = (
            f"{n_chains} chains of {length} draws, after {self.n_warmup} iterations of warm-up, "
            f"with rng={self.setting.seed}. 'ESS' is the lesser of the bulk and the tail "
            "effective sample sizes."
        )
        return [*self.setting.concerns, of_sampler]

    @property
    def cells_per_estimand(self) -> int:
        return len(self.thetas)

    def _values(self, estimands: Estimands) -> Array:
        """(n_draws, n_estimands)"""
        return estimands.shown(estimands.values(self.thetas))

    def point(self, estimands: Estimands) -> Array:
        if estimands.draw is not None:  # each point takes a pass over the rows
            return estimands.values(self.plausible.thetas).mean(axis=0)
        return self._values(estimands).mean(axis=0)

    @cached_property
    def plausible(self) -> Plausible:
        return thinned(self.problem.likelihood, self.thetas)

    def intervals(self, estimands: Estimands, alpha: float, method: str) -> Estimates:
        return table_of_draws(self._values(estimands), alpha)

    def compare(
        self, first: Estimands, second: Estimands, alpha: float, method: str
    ) -> tuple[Estimates, Array]:
        gaps = differences(first, second)
        table = self.table(gaps, alpha, method)
        pvalues = posterior_pvalues(self._values(gaps))
        return table, np.where(table.method == "known", np.nan, pvalues)

    def _save_stated_priors(self) -> Saved:
        descriptions, draws = self.stated_priors
        return {"descriptions": [each._asdict() for each in descriptions], "draws": draws}

    def save(self, with_subjects: bool) -> Saved:
        """Without the subjects, a formula's prior could not be built again."""
        return super().save(with_subjects) | {
            "draws": self.draws,
            "llf": self.llf,
            "converged": self.converged,
            "n_warmup": self.n_warmup,
            "thinning": self.thinning,
            "stated_priors": None if with_subjects else self._save_stated_priors(),
        }

    @classmethod
    def restore(cls, setting: Setting, saved: Saved) -> SampledFit:
        values = dict(saved)
        stated = values.pop("stated_priors")
        fit = cls(setting, **values)
        if stated is not None:
            descriptions = [Description(**each) for each in stated["descriptions"]]
            fit.stated_priors = StatedPriors(descriptions, stated["draws"])
        return fit
