"""The results of a fit, shared by the three models."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._inference import bootstrap
from .._inference.analysis import Analysis, read_measures
from .._inference.prediction import build_request
from .._inputs.accuracy import check_alpha, check_positive_integer
from .._inputs.table import listing
from .._problem import Fit
from .._report import summary
from .._report.document import Summary
from .._types import Seed
from ..exceptions import ConvergenceWarning, DataError, _warn
from .checks import Checks
from .hypothesis_tests import HypothesisTests
from .plotting import Plots
from .prediction import Prediction
from .saving import Saving

if TYPE_CHECKING:
    from .base import MixtureModel


class Results(Saving, HypothesisTests, Checks, Plots):
    """A fitted model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
    llf, aic, bic : float
    nobs : int
        The number of subjects, not counting validation studies.
    df_model, df_resid : int
        The number of parameters, and ``nobs`` less that.
    converged : bool
    boundary : list of str
        The parameters estimated at an end of their range. Their ``bse`` is NaN.
    mle_retvals : dict
        ``converged`` and ``iterations``; after EM or MCEM also ``history``, a DataFrame.
    replicates : DataFrame or None
        After `bootstrap`, the estimates from each resample that could be fitted.
    n_failed : int
        The resamples that could not be.

    Examples
    --------
    >>> res.nobs, res.converged
    (122, True)
    """

    def __init__(self, model: MixtureModel, fit: Fit, kept: dict[str, Any] | None = None) -> None:
        problem = model._problem
        self._analysis = Analysis(problem, fit)
        self._kept = kept or {}  # default tables, computed before the data were removed
        super().__init__(model, pd.Series(problem.params(fit.theta), problem.names))
        self.llf, self.nobs, self.df_model = fit.llf, problem.tally.nobs, problem.layout.size
        self.df_resid = self.nobs - self.df_model
        self.aic = self._analysis.information_criterion(2)
        self.bic = self._analysis.information_criterion(np.log(self.nobs))
        self.method, self.converged, self.n_failed = (
            fit.method,
            fit.retvals["converged"],
            fit.n_failed,
        )
        self.cov_type = fit.cov_type if fit.replicates is None else "bootstrap"
        self.boundary = [
            n for n, held in zip(problem.names, self._analysis.on_boundary, strict=True) if held
        ]
        self.normalized_cov_params = self._analysis.cov
        self.bse = pd.Series(np.sqrt(np.diag(self._analysis.cov).clip(0)), self.params.index)

    def __repr__(self) -> str:
        name = type(self.model).__name__
        return f"<{name} results: {self.nobs} subjects, llf {self.llf:.3f}. See .summary()>"

    # statsmodels computes these lazily from a wrapper's arrays; here they are set or derived.
    llf: float = np.nan
    bse: pd.Series = None

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        return 2 * special.ndtr(-self.tvalues.abs())

    @cached_property
    def mle_retvals(self) -> dict[str, Any]:
        retvals = dict(self._analysis.fit.retvals)
        if history := retvals.get("history"):
            frame = pd.DataFrame(history["params"], columns=self.params.index)
            others = pd.DataFrame(
                {name: values for name, values in history.items() if name != "params"}
            )
            retvals["history"] = pd.concat([others, frame], axis=1).rename_axis("iteration")
        return retvals

    @cached_property
    def replicates(self) -> pd.DataFrame | None:
        thetas = self._analysis.fit.replicates
        return (
            None
            if thetas is None
            else pd.DataFrame(self._analysis.problem.params(thetas), columns=self.params.index)
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Tables of the estimates, with notes on the data, the assumptions and any doubts.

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
        if alpha == 0.05 and "summary" in self._kept:
            return Summary(self._kept["summary"])
        return Summary(summary.build(self._analysis, self.model._title, alpha))

    def conf_int(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """Intervals for the parameters.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : str
            "auto" stays in range and never has zero width: after maximum likelihood it is the
            profile likelihood for a probability (or a logit interval where the two agree) and
            Wald's for a coefficient. Others are "profile", "wald", "logit" and "arcsine"; after
            a bootstrap "percentile" and "bca"; and for a prevalence from one count "wilson",
            "exact", "blaker", "sterne" and "lang-reiczigel".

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
        if (alpha, method) == (0.05, "auto") and "conf_int" in self._kept:
            return pd.DataFrame(self._kept["conf_int"], self.params.index, copy=True)
        table = self._analysis.parameter_table(alpha, method)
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
        return self._analysis.each_test(read_measures(measures), alpha, method)

    def prevalence(
        self,
        population: Any = None,
        weights: Any = None,
        *,
        alpha: float = 0.05,
        method: str = "auto",
    ) -> pd.Series:
        """The prevalence, averaged over the sample or standardised to a population.

        The covariates that are averaged over count as fixed, not as sampled.

        Parameters
        ----------
        population : DataFrame, optional
            One row per person or stratum, with the formula's covariates.
        weights : str or array, optional
            The size of each row of ``population``.
        alpha, method
            As in `conf_int`.

        Returns
        -------
        Series
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``method``.

        Examples
        --------
        >>> strata = {"age": [3, 6], "people": [700, 300]}
        >>> 0 < float(res.prevalence(strata, weights="people")["estimate"]) < 1
        True
        """
        return self._analysis.prevalence(population, weights, alpha, method)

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
        return self._analysis.weighted_kappa(c, alpha, method)

    def average_kappa(self, *, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """The weighted kappa averaged over c below 0.5 (confirmatory) and above (screening).

        The table also has the ``weighting_index`` c at which the weighted kappa equals each
        average, and the ``loss_ratio`` c / (1 - c). See Roldán-Nofuentes and Regad (2021),
        Mathematics 9:1694.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140)).fit()
        >>> liver.average_kappa().loc["test", ["estimate", "loss_ratio"]].round(4)
                            estimate  loss_ratio
        measure
        kappa_confirmatory    0.5803      0.3276
        kappa_screening       0.5381      2.9521
        """
        return self._analysis.average_kappa(alpha, method)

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
            Covariates, and for "posterior" any test results. By default the rows that were fitted.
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
        request = build_request(self._analysis.problem, exog, which, test, prevalence)
        return request.answer(self._analysis.inference.estimate)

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
        request = build_request(self._analysis.problem, exog, which, test, prevalence)
        if len(request.columns) > 1:
            raise DataError(f"which={which!r} needs test=, one of {listing(request.columns, 12)}.")
        return Prediction(self._analysis, replace(request, is_frame=False), method)

    def bootstrap(
        self,
        nrep: int = 1000,
        *,
        rng: Seed = None,
        groups: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Results:
        """Resample subjects or clusters, and any validation studies, and refit.

        Parameters
        ----------
        nrep : int
        rng : int or Generator, optional
            The same seed gives the same numbers for any ``n_jobs`` or joblib back end.
        groups : str or array, optional
            Clusters to resample whole. By default those of ``cov_type="cluster"``, if any.
        n_jobs : int
            Workers, through joblib.
        progress : bool, optional
            Whether to show a bar. By default one appears after two seconds.

        Returns
        -------
        results
            The same estimates, with standard errors, intervals and bands from ``replicates``.

        Examples
        --------
        >>> boot = res.bootstrap(200, rng=1)
        >>> len(boot.replicates) + boot.n_failed
        200
        """
        problem, fit = self._analysis.problem, self._analysis.fit
        nrep = check_positive_integer(nrep, "nrep", 2)
        if fit.method in ("bayes", "mi"):
            raise DataError(
                f"A fit by method={fit.method!r} has intervals of its own and is not bootstrapped. "
                "Fit with method='ml' first."
            )
        codes = fit.groups if groups is None else problem.subjects.groups(groups)
        thetas = bootstrap.resample(
            problem, fit, nrep, codes, rng=rng, n_jobs=n_jobs, progress=progress
        )
        failed = nrep - len(thetas)
        text = (
            f"{failed} of {nrep} resamples failed: they did not converge, or lacked the subjects "
            "to estimate a parameter."
        )
        if len(thetas) < 2:
            raise DataError(f"{text} Merge rare levels, or use the profile intervals of the fit.")
        if failed:
            _warn(
                f"{text} They were left out, so the intervals may be too short.", ConvergenceWarning
            )
        count = 0 if codes is None else int(codes.max()) + 1
        fit = replace(
            fit,
            replicates=thetas,
            replicate_groups=codes,
            n_resampled_groups=count,
            n_failed=failed,
        )
        return type(self)(self.model, fit)
