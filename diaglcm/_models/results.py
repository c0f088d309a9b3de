"""The results of a fit, shared by the three models."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._combinations import check_combinations
from .._data.arguments import check_alpha
from .._estimands.prediction import Request, build_request
from .._estimators.bootstrap import bootstrap
from .._estimators.fit import Fit
from .._estimators.hypotheses import parameter_pvalues
from .._messages import MOST_NAMES, listing
from .._progress import waiting
from .._report import summary, tables
from .._report.document import Summary
from .._types import Array, Saved, Seed
from ..exceptions import DataError
from .checks import Checks
from .copying import Copyable
from .grades import Grades
from .hypothesis_tests import HypothesisTests
from .margins import Margins
from .plotting import Plots
from .posterior import Posterior
from .prediction import Prediction
from .saving import Saving
from .verification import Verification

#: The level of the tables that outlive ``remove_data()``.
_DEFAULT_ALPHA = 0.05


class DiagnosticResults(
    Copyable, Saving, HypothesisTests, Checks, Grades, Margins, Plots, Posterior, Verification
):
    """A fitted model: what every ``fit()`` and ``bootstrap()`` returns. It is not built directly.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        A rate of which the data say nothing is NaN. The p-values are Wald's, with t after
        imputation or under clusters, and the likelihood ratio's for an infinite coefficient.
        After "bayes" the first two are posterior means and sds, and ``llf`` is at those means.
    llf, aic, bic : float
        NaN after "ipw", "fi", "msi" and "spe", which have no likelihood.
    nobs : int
        The number of subjects, or of pools, not counting validation studies.
    df_model, df_resid : int
        The number of parameters, and ``nobs`` less that.
    converged : bool
    boundary : list of str
        The parameters estimated at an end of their range. Their ``bse`` is NaN. A coefficient
        there is infinite, and has a large finite value in ``params``. Then any inner grade that is
        empty in a class, as ``p_diseased[elisa=doubtful]``.
    mle_retvals : dict
        ``converged`` and ``iterations``; after EM or MCEM also ``history``, a DataFrame.
    replicates : DataFrame or None
        After `bootstrap`, the estimates from each resample that could be fitted.
    n_failed : int
        The resamples that could not be.

    Examples
    --------
    >>> isinstance(res, DiagnosticResults), res.nobs, res.converged
    (True, 122, True)
    """

    # statsmodels computes these two lazily, from a wrapper's arrays. Here they are set.
    llf: float = np.nan
    bse: pd.Series = None

    def __init__(self, model: Any, fit: Fit, kept: Saved | None = None) -> None:
        names = fit.problem.mixture.names
        super().__init__(model, pd.Series(fit.shown_params, names))
        self._fit = fit
        self._kept = kept or {}  # default tables, computed before the data were removed
        self.params: pd.Series
        self.normalized_cov_params = fit.cov.copy()
        self.bse = pd.Series(np.sqrt(np.diag(fit.cov)), self.params.index)
        self.boundary: list[str] = [*compress(names, fit.on_boundary), *fit.other_edges]
        self.llf = fit.llf
        self.nobs: int = fit.problem.study.nobs
        self.df_model: int = len(names)
        self.df_resid: int = self.nobs - self.df_model
        self.aic: float = fit.information_criterion(2)
        self.bic: float = fit.information_criterion(np.log(self.nobs))
        self.method: str = fit.method
        self.cov_type: str = fit.cov_type
        self.converged: bool = fit.converged
        self.n_failed: int = fit.n_failed

    def __repr__(self) -> str:
        name = type(self.model).__name__
        units = self._fit.problem.study.units
        llf = "" if np.isnan(self.llf) else f", llf {self.llf:.3f}"
        return f"<{name} results: {self.nobs} {units}{llf}. See .summary()>"

    def _request(self, exog: Any, which: str, test: Any, prevalence: Any) -> Request:
        problem = self._fit.problem
        if which == "posterior" and len(problem.study.studied) > 1:
            check_combinations(self._fit.features | {"which='posterior' of several tests"})
        return build_request(problem, exog, which, test, prevalence)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @cached_property
    def _pvalues(self) -> Array:
        return self._kept["pvalues"] if "pvalues" in self._kept else parameter_pvalues(self._fit)

    @property
    def pvalues(self) -> pd.Series:
        self._fit.warn_of_pvalues()
        return pd.Series(self._pvalues, self.params.index, copy=True)

    @cached_property
    def mle_retvals(self) -> dict[str, Any]:
        retvals = dict(self._fit.retvals)
        if "history" in retvals:
            retvals["history"] = tables.history(self._fit)
        return retvals

    @cached_property
    def replicates(self) -> pd.DataFrame | None:
        if self._fit.replicates is None:
            return None
        return pd.DataFrame(self._fit.replicates, columns=self.params.index, copy=True)

    def summary(self, alpha: float = 0.05, *, title: str | None = None) -> Summary:
        """Tables of the estimates, with notes on the data, the assumptions and any doubts.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        title : str, optional
            In place of the model's name.

        Returns
        -------
        Summary
            Prints as text and shows as HTML. It has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.

        Examples
        --------
        >>> print(res.summary())  # doctest: +ELLIPSIS
                             Latent class model
        ...
        """
        check_alpha(alpha)
        if alpha == _DEFAULT_ALPHA and "summary" in self._kept:
            content = self._kept["summary"].copy()
        else:
            with waiting("Summary"):
                content = summary.build(self._fit, self.model._title, alpha)
        if title is not None:
            content["title"] = " ".join(str(title).split())
        return Summary(content)

    def conf_int(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """Intervals for the parameters.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : str
            "auto" stays in range and never has zero width: after maximum likelihood it is the
            profile likelihood for a probability (or a logit interval where the two agree), and
            Wald's for a coefficient unless it is infinite or leans on a rate near its boundary.
            Others are "profile", "wald", "logit" and "arcsine"; after a bootstrap "percentile"
            and "bca"; and for a prevalence from one count "wilson", "exact", "blaker", "sterne"
            and "lang-reiczigel". For pools "wilson" is the score interval, and is the default with
            a perfect test and no covariates.

        Returns
        -------
        DataFrame
            Indexed like ``params``, with columns 0 and 1.

        Examples
        --------
        >>> one = PrevalenceEstimator.from_counts(45, 150, sensitivity=0.96, specificity=0.89).fit()
        >>> one.conf_int(method="wilson").round(4)
                        0       1
        prevalence  0.144  0.3148
        """
        if alpha == _DEFAULT_ALPHA and method == "auto" and "conf_int" in self._kept:
            return pd.DataFrame(self._kept["conf_int"], self.params.index, copy=True)
        table = self._fit.parameter_table(np.arange(self.df_model), alpha, method)
        return pd.DataFrame({0: table.lower, 1: table.upper}, self.params.index)

    def accuracy(
        self, measures: Any = None, *, alpha: float = 0.05, method: str = "auto"
    ) -> pd.DataFrame:
        """Measures of each test's accuracy, in the sample as a whole.

        Parameters
        ----------
        measures : str or list of str, optional
            By default "sensitivity", "specificity", "ppv" and "npv". Also "youden",
            "lr_positive", "lr_negative", "odds_ratio", "kappa", "kappa_confirmatory",
            "kappa_screening"; or "all".
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``method``, by (test, measure).

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140)).fit()
        >>> liver.accuracy("sensitivity").round(4)
                          estimate      se  ci_lower  ci_upper   method
        test measure
        test sensitivity    0.8365  0.0245    0.7865    0.8818  profile
        """
        return tables.accuracy(self._fit, measures, alpha, method)

    def prevalence(
        self,
        population: Any = None,
        weights: Any = None,
        *,
        by: Any = None,
        alpha: float = 0.05,
        method: str = "auto",
    ) -> Any:
        """The prevalence, averaged over the sample or standardised to a population.

        With sandwich errors, the average over the sample allows for the sampling of the covariates.
        Otherwise they count as fixed, as a ``population`` always does.

        With ``groups``, it is averaged over the distribution of their effects. But ``by`` that
        column, and in a ``population`` that names a sampled group, each has its own effect.

        Parameters
        ----------
        population : DataFrame, optional
            One row per person or stratum, with the formula's covariates.
        weights : str or array, optional
            The size of each row of ``population``.
        by : str or list of str, optional
            Columns, for the prevalence at each of their levels. Each should be a covariate, be
            derived from one, or be the ``groups``: the model shows no effect of any other.
        alpha, method
            As in `conf_int`.

        Returns
        -------
        Series
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``method``. With ``by``, a
            DataFrame that has such a row for each level.

        Examples
        --------
        >>> strata = {"age": [3, 6], "people": [700, 300]}
        >>> 0 < float(res.prevalence(strata, weights="people")["estimate"]) < 1
        True
        >>> res.prevalence(by=df["age"].gt(4.5).rename("older")).index.tolist()
        [False, True]
        """
        return tables.prevalence(self._fit, population, weights, by, alpha, method)

    def weighted_kappa(self, c: Any, *, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """Agreement with disease status beyond chance, with the two errors weighed unequally.

        kappa(c) = p q J / (c p (1 - Q) + (1 - c) q Q), where p = 1 - q is the prevalence, J the
        Youden index and Q the share of positives. c = 0.5 gives Cohen's kappa.

        Parameters
        ----------
        c : float or array
            Between 0 and 1: a false negative costs c / (1 - c) times a false positive.
        alpha, method
            As in `conf_int`.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140)).fit()
        >>> liver.weighted_kappa([0, 0.5, 1])["estimate"].round(4).tolist()
        [0.6036, 0.5581, 0.519]
        """
        return tables.weighted_kappa(self._fit, c, alpha, method)

    def average_kappa(self, *, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """The weighted kappa averaged over c below 0.5 (confirmatory) and above (screening).

        The table also has the ``weighting_index`` c at which the weighted kappa equals each
        average, and the ``loss_ratio`` c / (1 - c). See Roldán-Nofuentes and Regad (2021),
        in full in the manual's references.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140)).fit()
        >>> liver.average_kappa().loc["test", ["estimate", "loss_ratio"]].round(4)
                            estimate  loss_ratio
        measure
        kappa_confirmatory    0.5803      0.3276
        kappa_screening       0.5381      2.9521
        """
        return tables.average_kappa(self._fit, alpha, method)

    def predict(
        self,
        exog: Any = None,
        which: str = "prevalence",
        test: str | None = None,
        prevalence: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict for each row of ``exog``.

        Parameters
        ----------
        exog : DataFrame, optional
            Covariates, and for "posterior" any test results. By default the rows that were fitted,
            whose "posterior" under ``groups`` also uses the rest of the subject's group. Otherwise
            predictions are averaged over the groups.
        which : {"prevalence", "posterior", "ppv", "npv", "sensitivity", "specificity"}
        test : str, optional
            One test, in place of a column for each.
        prevalence : float or array, optional
            Assumed prevalences, in place of the fitted one.

        Returns
        -------
        Series or DataFrame
            Indexed like ``exog``, with NaN where a covariate is missing; or by ``prevalence``.

        Examples
        --------
        >>> one = PrevalenceEstimator.from_counts(45, 150, sensitivity=0.9, specificity=0.9).fit()
        >>> one.predict(which="ppv", test="test", prevalence=[0.1, 0.5]).round(2).tolist()
        [0.5, 0.9]
        """
        request = self._request(exog, which, test, prevalence)
        answer = request.answer(self._fit.estimate)
        if which == "posterior" and not self._fit.uninformed.any():  # fit() has warned of those
            request.warn_of_impossible(answer)
        return answer

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "prevalence",
        test: str | None = None,
        prevalence: Any = None,
        *,
        method: str = "auto",
    ) -> Prediction:
        """Predict with standard errors and pointwise bands.

        The arguments are those of `predict`, and the ``method`` of `conf_int`.

        Examples
        --------
        >>> band = res.get_prediction({"age": [3, 5]}, which="ppv", test="caix").summary_frame()
        >>> list(band)
        ['predicted', 'se', 'ci_lower', 'ci_upper']
        """
        request = self._request(exog, which, test, prevalence)
        if len(request.columns) > 1:
            tests = listing(request.columns, MOST_NAMES)
            raise DataError(f"which={which!r} needs test=, one of {tests}.")
        return Prediction(self._fit, replace(request, is_frame=False), method)

    def bootstrap(
        self,
        nrep: int = 1000,
        *,
        rng: Seed = None,
        groups: Any = None,
        strata: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> DiagnosticResults:
        """Resample subjects or clusters, and any validation studies, and refit.

        Its sources are Efron (1987) and Rao and Wu (1988), in full in the manual's references.

        Parameters
        ----------
        nrep : int
        rng : int or Generator, optional
            The same seed gives the same numbers for any ``n_jobs`` or joblib back end.
        groups : str or array, optional
            Clusters to resample whole. By default those of ``cov_type="cluster"``, or else the
            model's ``groups``.
        strata : str or array, optional
            To resample within, by Rao and Wu's method. By default those of ``cov_kwds``.
        n_jobs : int
            Workers, through joblib.
        progress : bool, optional
            Whether to show a bar. By default one appears after two seconds.

        Returns
        -------
        DiagnosticResults
            The same estimates, with standard errors, intervals and bands from ``replicates``.

        Examples
        --------
        >>> boot = res.bootstrap(200, rng=1)
        >>> len(boot.replicates) + boot.n_failed
        200
        """
        fit = bootstrap(self._fit, nrep, groups, strata, rng=rng, n_jobs=n_jobs, progress=progress)
        return type(self)(self.model, fit)
