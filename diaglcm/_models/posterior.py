"""The part of the results that only a Bayesian fit has."""

from functools import cached_property

import pandas as pd

from .._estimators.bayesian import BayesianFit
from .._estimators.fit import Fit
from ..exceptions import DataError


def require_posterior(fit: Fit, call: str) -> BayesianFit:
    if not isinstance(fit, BayesianFit):
        raise DataError(
            f"{call} describes a posterior, and this fit is by method={fit.method!r}. "
            "Fit with method='bayes', or see converged and mle_retvals."
        )
    return fit


class Posterior:
    _fit: Fit

    @cached_property
    def draws(self) -> pd.DataFrame | None:
        """After ``method="bayes"``, a column for each parameter, indexed by (chain, draw).

        ArviZ takes ``draws.to_xarray()``. After any other method this is None.
        """
        if not isinstance(self._fit, BayesianFit):
            return None
        n_chains, length, n_params = self._fit.draws.shape
        levels = [range(n_chains), range(length)]
        index = pd.MultiIndex.from_product(levels, names=["chain", "draw"])
        pooled = self._fit.draws.reshape(-1, n_params)
        return pd.DataFrame(pooled, index, self._fit.problem.mixture.names, copy=True)

    def diagnostics(self) -> pd.DataFrame:
        """Whether the chains of a Bayesian fit have mixed, and how much the priors matter.

        Returns
        -------
        DataFrame
            By parameter: the posterior ``median``; the rank-normalised split ``r_hat``, which
            should be at most 1.01; the effective sizes ``ess_bulk`` and ``ess_tail``, at least
            400; ``mcse``, the Monte Carlo standard error of the mean, which for one count is 0;
            and ``sd_ratio``, the posterior sd over the prior's. Near 1, the prior decides that
            parameter.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140))
        >>> list(liver.fit(method="bayes", rng=1).diagnostics())
        ['median', 'r_hat', 'ess_bulk', 'ess_tail', 'mcse', 'sd_ratio']
        """
        fit = require_posterior(self._fit, "diagnostics()")
        columns = {
            "median": fit.medians,
            **fit.mixing._asdict(),
            "mcse": fit.monte_carlo_errors,
            "sd_ratio": fit.sd_ratios,
        }
        return pd.DataFrame(columns, index=fit.problem.mixture.names, copy=True)
