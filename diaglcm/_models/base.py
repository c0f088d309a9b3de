"""What the three models share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np
from statsmodels.base.model import LikelihoodModel

from .._combinations import check_combinations
from .._components.catalogue import build_mixture
from .._components.dependence import Dependence
from .._data import model_frame
from .._data.model_frame import ModelFrame
from .._data.study import Study
from .._estimands.prediction import build_request
from .._estimators.estimate import estimate
from .._estimators.options import EM_METHODS, Options
from .._fitting.optimizers import OPTIMIZERS
from .._jet import FIRST
from .._likelihood.problem import Problem
from .._messages import agreeing, listing, warn
from .._progress import waiting
from .._storage import format as saved_format
from .._types import MISSING, PREVALENCE, Array, Saved, Seed
from ..exceptions import DataError
from .copying import Copyable
from .results import DiagnosticResults

Self = TypeVar("Self", bound="MixtureModel")

_MODELS: dict[str, type[MixtureModel]] = {}

#: In statsmodels these define a model. Here they only report on it.
_NOT_USED_BY_FIT = ("loglike", "loglikeobs", "score", "score_obs", "hessian")


class _TestNames(list[str]):
    """Prints as in a formula, because ``summary_col`` heads a column with ``str(endog_names)``."""

    def __str__(self) -> str:
        return " + ".join(self)


def _restore(saved: Saved) -> MixtureModel | DiagnosticResults:
    """Rebuild a model, or results, from the saved format."""
    contents = saved_format.read(saved)
    if contents.model not in _MODELS:
        raise DataError(f"These results are of a {contents.model}, a newer model. Upgrade diaglcm.")
    model = _MODELS[contents.model]._from_problem(contents.problem)
    if contents.fit is None:
        return model
    return DiagnosticResults(model, contents.fit, contents.kept)


# Every saved file calls this function by name, so it lives at a path that never has to move.
_restore.__module__ = "diaglcm"


class MixtureModel(Copyable, LikelihoodModel):
    """A two-class mixture of the diseased and the healthy.

    statsmodels' own constructor is bypassed: it would copy the data, and drop incomplete rows.
    """

    _title: ClassVar[str]
    #: The methods of ``fit`` that it offers besides maximum likelihood and the posterior.
    _own_methods: ClassVar[tuple[str, ...]] = ()
    #: The name under which it is saved. A user's subclass is saved as its parent.
    _saved_as: ClassVar[str]
    _init_keys: ClassVar[list[str]] = []
    _problem: Problem

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "_saved_as"):
            cls._saved_as = cls.__name__
            _MODELS[cls.__name__] = cls

    @staticmethod
    def _model_frame(endog: Any, exog: Any) -> ModelFrame:
        """Call from ``__init__`` itself, whose caller's functions a formula may use."""
        if isinstance(endog, ModelFrame):
            return endog
        return model_frame.from_arrays(endog, exog, model_frame.caller_scope(0, 2))

    def _build(self, study: Study, dependence: Dependence = None) -> None:
        self._problem = Problem(study, build_mixture(study, dependence))
        check_combinations(self._problem.features)

    @classmethod
    def _from_problem(cls: type[Self], problem: Problem) -> Self:
        model = object.__new__(cls)
        model._problem = problem
        return model

    def _reduced(self, fit: Any, kept: Saved) -> tuple[Any, ...]:
        """What pickle stores of this model and, if given, a fit of it."""
        contents = saved_format.Contents(self._saved_as, self._problem, fit, kept)
        return _restore, (saved_format.write(contents),)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced(None, {})

    def __repr__(self) -> str:
        units = self._problem.study.units
        return f"<{type(self).__name__}: {self.formula}, {self.nobs} {units}>"

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        tests: Sequence[str] | None = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> Self:
        """Build the model from a table and a formula.

        Parameters
        ----------
        formula : str
            The test columns joined by ``+`` (``Q("HPV DNA")`` for awkward names), then ``~`` and
            a patsy formula for the logit of the prevalence. Or a right side alone, with ``tests``.
        data : DataFrame or dict of columns
            pandas or polars. It is never changed.
        subset : array, optional
            The rows to use: one boolean per row, or index labels.
        tests : list of str, optional
        eval_env : int or dict
            Where the formula's functions are looked up: so many frames above the caller, or here.
        **options
            The keywords of the model's class.

        Examples
        --------
        >>> LatentClassModel.from_formula("~ age", df, tests=["histology", "caix", "hpv"])
        <LatentClassModel: histology + caix + hpv ~ age, 122 subjects>
        """
        scope = model_frame.caller_scope(eval_env, 1)
        return cls(model_frame.from_formula(formula, data, subset, tests, scope), None, **options)

    @property
    def nobs(self) -> int:
        return self._problem.study.nobs

    @property
    def formula(self) -> str:
        study = self._problem.study
        tests = [name if name.isidentifier() else f"Q({name!r})" for name in study.studied]
        design = study.designs.get(PREVALENCE)
        right_side = "1" if design is None else design.text or " + ".join(design.names)
        return f"{' + '.join(tests)} ~ {right_side}"

    @property
    def endog(self) -> Array:
        """The results of the rows used: 1, 0 or NaN; grades from 0; with ``trials``, positives."""
        subjects = self._problem.study.subjects
        if subjects.positives is not None:
            return subjects.positives.copy()
        results = np.where(subjects.results == MISSING, np.nan, subjects.results)
        return results[:, 0] if results.shape[1] == 1 else results

    @property
    def exog(self) -> Array:
        """The design matrix of the prevalence."""
        subjects = self._problem.study.subjects
        if PREVALENCE in subjects.matrices:
            return np.array(subjects.matrices[PREVALENCE])
        return np.ones((len(subjects.results), 1))

    @cached_property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels' tools look for."""
        study = self._problem.study
        names = list(self._problem.mixture.names)
        design = study.designs.get(PREVALENCE)
        return SimpleNamespace(
            param_names=names,
            cov_names=names,
            xnames=list(design.names) if design else ["Intercept"],
            ynames=_TestNames(study.tests) if len(study.tests) > 1 else study.tests[0],
        )

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with no multinomial constant; -inf for impossible parameters.

        A rate may be NaN, as in ``params``, if its value makes no difference.

        Examples
        --------
        >>> round(res.model.loglike(res.params) - res.llf, 8) == 0
        True
        """
        return self._problem.loglike(self._problem.read_params(params))

    def score(self, params: Any) -> Array:
        """The analytic gradient of `loglike`.

        Examples
        --------
        >>> bool(abs(res.model.score(res.params)[:3]).max() < 1e-6)
        True
        """
        return self._problem.likelihood_of_params.at(self._problem.read_params(params), FIRST).score

    def hessian(self, params: Any) -> Array:
        """The analytic Hessian of `loglike`.

        Examples
        --------
        >>> res.model.hessian(res.params).shape
        (9, 9)
        """
        return self._problem.likelihood_of_params.at(self._problem.read_params(params)).hessian

    def information(self, params: Any) -> Array:
        """The observed information: minus `hessian`.

        Examples
        --------
        >>> bool((np.diag(res.model.information(res.params)) > 0).all())
        True
        """
        return -self.hessian(params)

    def loglikeobs(self, params: Any) -> Array:
        """Each row's part of `loglike`, weights included. Validation studies belong to no row.

        With ``groups``, each subject has an equal share of their group's log-likelihood.

        Examples
        --------
        >>> bool(np.isclose(res.model.loglikeobs(res.params).sum(), res.llf))
        True
        """
        problem = self._problem
        loglik, _ = problem.likelihood_of_params.by_row(problem.read_params(params)[None])
        return problem.study.totals_by_kept_row(loglik[0])

    def score_obs(self, params: Any) -> Array:
        """Each row's part of `score`, as in `loglikeobs`.

        Examples
        --------
        >>> res.model.score_obs(res.params).shape
        (122, 9)
        """
        problem = self._problem
        scores = problem.likelihood_of_params.scores(problem.read_params(params))
        return problem.study.totals_by_kept_row(scores[: len(problem.study.rows)])

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "prevalence",
        test: str | None = None,
        prevalence: Any = None,
    ) -> Array:
        """The results' ``predict``, at any parameters, as an array.

        Examples
        --------
        >>> res.model.predict(res.params, {"age": [3, 4]}, which="ppv").shape
        (2, 3)
        """
        problem = self._problem
        theta = problem.mixture.to_theta(problem.read_params(params))
        request = build_request(problem, exog, which, test, prevalence)
        return np.array(request.answer(lambda estimands: estimands.at(theta)))

    def _check_method(self, method: str) -> None:
        offered = ("ml", *EM_METHODS, "bayes", *self._own_methods, *OPTIMIZERS)
        if method not in offered:
            raise DataError(
                f"method={method!r} does not apply to {type(self).__name__}. Use one of "
                f"{listing(offered, len(offered))}."
            )

    def _warn_of_overrides(self) -> None:
        model = type(self)
        names = [
            name
            for name in _NOT_USED_BY_FIT
            if getattr(model, name) is not getattr(MixtureModel, name)
        ]
        if names:
            warn(
                f"{model.__name__} overrides {listing(names)}, but fit() does not call "
                f"{agreeing(len(names), 'it', 'them')}, so the estimates are those of the parent "
                "class. For a penalty use method='bayes' with a prior; for a likelihood of your "
                "own, statsmodels' GenericLikelihoodModel."
            )

    def fit(
        self,
        start_params: Any = None,
        method: str = "ml",
        *,
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        rng: Seed = None,
        maxiter: int | None = None,
        tol: float | None = None,
        n_starts: int | None = None,
        n_draws: int | None = None,
        prior: Any = None,
        n_imputations: int | None = None,
        progress: bool | None = None,
        disp: bool = False,
    ) -> DiagnosticResults:
        """Estimate the parameters. The model is not changed. Only a progress bar is printed.

        Parameters
        ----------
        start_params : array, optional
            One start, in place of the default ones. They take over if it leads to no maximum.
        method : str
            "ml" (maximum likelihood), "em", "mcem" (Monte Carlo EM), one of statsmodels'
            optimisers such as "bfgs", or "bayes" (the posterior). `PrevalenceEstimator` adds
            "amle" and, for pools, "firth"; `PartialVerificationModel` "mi" (multiple imputation),
            "ipw" (weighting), "fi" and "msi" (full and mean score imputation) and "spe" (doubly
            robust).
        cov_type : {"nonrobust", "louis", "sem", "HC0", "cluster"}
        cov_kwds : dict, optional
            For "cluster": ``groups``, a column name or array. ``use_correction=False`` drops the
            small-sample factor G / (G - 1) * (N - 1) / (N - k). Intervals and tests use t on
            G - 1 degrees of freedom. With the key ``strata``, which may be None, the factor is
            n / (n - 1) for a stratum of n clusters, as in R's survey, and the degrees of freedom
            are clusters less strata. "HC0" takes ``strata`` of subjects.
        rng : int or Generator, optional
            For "mcem", "mi" and "bayes". None means fresh draws.
        maxiter : int, optional
        tol : float, optional
            The change in log-likelihood that counts as none.
        n_starts : int, optional
            By default 12; 24 with a covariance or a formula for accuracy; 40 with a random effect.
        n_draws : int, optional
            For "mcem": the draws per subject at first, 10,000 by default. For "bayes": the draws
            kept over all chains, rounded up if the chains cannot share them evenly. By default
            there are 200 a chain, or 400 if those have not mixed, and 16 to 128 chains.
        prior : {"uniform", "jeffreys"}, (a, b), Beta or dict, optional
            The prevalence's prior; by default "uniform" for "bayes" and "jeffreys" for "mi". With
            a formula it is that of each group, or else of the prevalence at the mean covariates.
            "bayes" also takes a dict by parameter name: a `Beta` for a probability, or for a
            covariance as a fraction of its upper bound; a `Normal` for a loading, an sd, or each of
            a formula's coefficients; under "prevalence", ``{level: Beta}`` for one factor.
        n_imputations : int, optional
            By default 1000 for one test without covariates, else 100.
        progress : bool, optional
            Whether to show a bar. By default one appears after two seconds.
        disp : bool
            Accepted for statsmodels' sake, and ignored.

        Returns
        -------
        DiagnosticResults

        Raises
        ------
        IdentificationError
            If the data cannot determine the parameters, and no informative prior steps in.

        Examples
        --------
        >>> model = LatentClassModel.from_formula("histology + caix + hpv ~ age", df)
        >>> round(model.fit(method="em").llf - model.fit().llf, 6) == 0
        True
        """
        self._check_method(method)
        self._warn_of_overrides()
        options = Options(
            method,
            start_params,
            cov_type,
            cov_kwds,
            rng,
            maxiter,
            tol,
            n_starts,
            n_draws,
            prior,
            n_imputations,
            progress,
        )
        with waiting("Fitting", progress):
            return DiagnosticResults(self, estimate(self._problem, options))
