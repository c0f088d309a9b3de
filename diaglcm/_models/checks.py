"""The methods of the results that check a model, or draw from it."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import goodness, predictive, residuals
from .._checks.pattern_table import PatternTable
from .._combinations import check_combinations
from .._data.arguments import check_positive_integer
from .._estimators.bayesian import BayesianFit
from .._estimators.fit import Fit
from .._estimators.sampled import SampledFit
from .._planning.simulation import simulate_from_fit
from .._progress import waiting
from .._report import tables
from .._types import Seed
from ..exceptions import DataError


class Checks:
    _fit: Fit

    def goodness_of_fit(
        self,
        *,
        method: str = "auto",
        nrep: int = 500,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> goodness.GoodnessOfFit:
        """Compare the observed patterns of results with those that the model expects.

        Results may be missing at random, as in serial testing. The comparison is with the
        saturated model fitted to the same incomplete results, and the bootstrap's studies are
        tested by the real study's rule, as in `simulate`.

        Parameters
        ----------
        method : {"auto", "chi2", "bootstrap"}
            Where the p-value comes from. "auto" uses a parametric bootstrap if covariates are
            continuous, results are missing or cells are sparse (an expected count below 1, or a
            fifth of them below 5), and the chi-squared law otherwise. After a Bayesian fit it
            makes a posterior predictive check, and the other two test the maximum-likelihood fit.
        nrep, rng, n_jobs, progress
            For the simulated studies; as in `bootstrap`.

        Returns
        -------
        GoodnessOfFit
            With ``g2``, ``chi2``, ``df``, ``pvalue``, ``method`` and ``table``.

        Examples
        --------
        >>> table = datasets.load_hui_walter()
        >>> LatentClassModel.from_formula(
        ...     "mantoux + tine ~ C(population)", table, freq_weights="count"
        ... ).fit().goodness_of_fit()
        G2 = 0.00, X2 = 0.00, df = 0. The model is saturated, so its fit cannot be checked.
        """
        fit = self._fit
        check_combinations(fit.features | {"goodness_of_fit"})
        nrep = check_positive_integer(nrep, "nrep")
        if method == "auto" and isinstance(fit, BayesianFit) and fit.has_predictive_check:
            table = PatternTable(fit.problem, fit.theta)
            return predictive.predictive_fit(
                table, fit.thetas, nrep, rng=rng, n_jobs=n_jobs, progress=progress
            )
        return goodness.goodness_of_fit(
            fit.maximum_for(f"goodness_of_fit(method={method!r})"),
            method,
            nrep,
            is_clustered=fit.is_clustered,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )

    def residual_correlations(self) -> pd.DataFrame:
        """Find the pairs of tests that agree more than the model explains.

        Returns
        -------
        DataFrame
            By pair: the ``observed`` correlation among subjects with both results, the one
            ``expected`` of them given how they came to have both, the difference ``residual``,
            its ``se``, ``z`` and a two-sided ``pvalue``. Results may be missing at random.
            These allow for the estimated parameters but not for the number of pairs, and are NaN
            where the model reproduces the pair by construction. A fit bends towards a strongly
            dependent pair, which can leave larger residuals elsewhere, so try each pair with a
            large positive ``z`` as a `Covariance` and compare the fits. After a Bayesian fit,
            ``expected``, ``se`` and ``pvalue`` come from studies simulated from the posterior.

        Examples
        --------
        >>> res.residual_correlations().index[0]
        ('histology', 'caix')
        """
        fit = self._fit
        check_combinations(fit.features | {"residual_correlations"})
        if isinstance(fit, BayesianFit):
            table = PatternTable(fit.problem, fit.theta)
            return predictive.predictive_correlations(table, fit.thetas, fit.setting.seed)
        with waiting("Residuals"):
            return residuals.residual_correlations(fit.maximum, fit.is_clustered)

    def compare_tests(
        self, a: str, b: str, *, measures: Any = None, alpha: float = 0.05, method: str = "auto"
    ) -> pd.DataFrame:
        """Estimate the paired differences in accuracy, ``a`` minus ``b``.

        With a gold standard they come from the two tests' joint table, and do not assume that the
        tests are independent. The unverified are shared out as Begg and Greenes do, given all the
        results and covariates. A warning says if a difference is not that of `accuracy`, or if the
        table is incomplete and the model has to fill it. Without a gold standard they come from
        the fitted model.

        Parameters
        ----------
        a, b : str
            Binary tests, or cut-offs. The name of a graded test gives the row "auc".
        measures : list of str, optional
            Sensitivity and specificity by default; "ppv" and "npv" may be added. Or "auc" alone.
        alpha, method
            As in `conf_int`. After maximum likelihood, "auto" gives Wald's interval and test. A
            sparse joint table gets a widened profile interval, and the likelihood-ratio test where
            Wald's fails. Without a gold standard, a rate on the boundary gets the profile and that
            test. After "bayes", the p-value is twice the posterior probability of the less likely
            sign.

        Returns
        -------
        DataFrame
            A table of estimates by measure, with a ``pvalue``.

        Examples
        --------
        >>> res.compare_tests("hpv", "caix")["estimate"].gt(0).tolist()
        [True, False]
        """
        with waiting("Comparing"):
            return tables.compare_tests(self._fit, a, b, measures, alpha, method)

    def bounds(self, over: str = "verification", *, measures: Any = None) -> pd.DataFrame:
        """The range of each estimate without an assumption; see `PartialVerificationModel.bounds`.

        Examples
        --------
        >>> hiv = PartialVerificationModel.from_counts(
        ...     (203, 46, 13), (11, 163, 1714),
        ...     reference_sensitivity=0.98, reference_specificity=0.93,
        ... )
        >>> hiv.fit().bounds("dependence").loc[("test", "sensitivity")].round(4).tolist()
        [0.3847, 1.0]
        """
        problem = self._fit.problem
        if not problem.study.has_reference:
            raise DataError(
                "bounds() drops an assumption about the reference, so it needs a "
                "PartialVerificationModel. For other models see residual_correlations()."
            )
        call = "bounds(over='dependence')"
        return tables.bounds(problem, over, measures, lambda: self._fit.maximum_for(call).theta)

    def simulate(self, rng: Seed = None, *, status: str = "disease") -> pd.DataFrame:
        """Draw a new study from the fitted model.

        Each subject keeps their covariates. Where the data show that having a test depended on
        other results, as in serial testing, who has it is drawn anew by a rule learnt from the
        earlier results and the covariates. Otherwise each subject lacks the same tests as before,
        except that verification is drawn anew.
        After a Bayesian fit by the sampler, the parameters are one draw from the posterior.

        Parameters
        ----------
        rng : int or Generator, optional
        status : str
            The name for the column of true disease status.

        Returns
        -------
        DataFrame
            One row per subject, even if the data were counts.

        Examples
        --------
        >>> list(res.simulate(rng=1))
        ['histology', 'caix', 'hpv', 'age', 'disease']
        """
        fit = self._fit
        check_combinations(fit.features | {"simulate"})
        generator = np.random.default_rng(rng)
        theta = generator.choice(fit.thetas) if isinstance(fit, SampledFit) else fit.theta
        return simulate_from_fit(fit.problem, theta, generator, status)
