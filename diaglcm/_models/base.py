"""What the three models share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np
from statsmodels.base.model import LikelihoodModel

from .._inference.prediction import build_request
from .._inference.quantities import Quantities
from .._inputs import source
from .._inputs.study import read_study
from .._inputs.table import listing
from .._likelihood.mixture import Evaluation
from .._problem import Problem
from .._types import MISSING, PREVALENCE, Array, Seed
from ..exceptions import DataError
from . import state
from .fitting import LIKELIHOOD_METHODS, Options, fit_problem
from .results import Results

Self = TypeVar("Self", bound="MixtureModel")

_MODELS: dict[str, type[MixtureModel]] = {}


def _restore(saved: state.State) -> MixtureModel | Results:
    """Rebuild a model, or results, from the saved format."""
    saved = state.current(saved)
    model = _MODELS[saved["model"]]._from_problem(state.problem_from(saved))
    return (
        model._results(model, state.fit_from(saved["fit"]), saved["kept"])
        if "fit" in saved
        else model
    )


# Every saved file calls this function by name, so it lives at a path that never has to move.
_restore.__module__ = "diaglcm"


class MixtureModel(LikelihoodModel):
    """A two-class mixture of the diseased and the healthy.

    statsmodels' own constructor is bypassed: it would copy the data, and drop incomplete rows.
    """

    _title: ClassVar[str]
    _results: ClassVar[type[Results]] = Results
    _problem: Problem
    _init_keys: ClassVar[list[str]] = []

    def __init_subclass__(cls) -> None:
        _MODELS.setdefault(cls.__name__, cls)

    @staticmethod
    def _source(endog: Any, exog: Any) -> source.Source:
        """Call from ``__init__`` itself, whose caller's functions a formula may use."""
        if isinstance(endog, source.Source):
            return endog
        return source.from_arrays(endog, exog, source.caller_scope(0, 2))

    def _read(self, given: source.Source, **options: Any) -> None:
        self._problem = Problem(*read_study(given, **options))

    @classmethod
    def _from_problem(cls: type[Self], problem: Problem) -> Self:
        model = object.__new__(cls)
        model._problem = problem
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        name = next(c.__name__ for c in type(self).__mro__ if c.__module__.startswith("diaglcm."))
        return _restore, (
            {"format": state.FORMAT, "model": name} | state.problem_state(self._problem),
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs} subjects>"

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
        scope = source.caller_scope(eval_env, 1)
        return cls(source.from_formula(formula, data, subset, tests, scope), None, **options)

    @property
    def nobs(self) -> int:
        return self._problem.tally.nobs

    @property
    def formula(self) -> str:
        spec = self._problem.spec
        design = spec.designs.get(PREVALENCE)
        tests = (name if name.isidentifier() else f"Q({name!r})" for name in spec.studied)
        return f"{' + '.join(tests)} ~ {design.text or ' + '.join(design.names) if design else 1}"

    @property
    def endog(self) -> Array:
        """The results of the rows used: 1, 0 or NaN, or with ``trials`` the number positive."""
        subjects = self._problem.subjects
        if subjects.positives is not None:
            return subjects.positives.copy()
        results = np.where(subjects.results == MISSING, np.nan, subjects.results)
        return results[:, 0] if results.shape[1] == 1 else results

    @property
    def exog(self) -> Array:
        """The design matrix of the prevalence."""
        subjects = self._problem.subjects
        return np.array(subjects.matrices.get(PREVALENCE, np.ones((len(subjects.results), 1))))

    @cached_property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels' tools look for."""
        spec, names = self._problem.spec, list(self._problem.names)
        design = spec.designs.get(PREVALENCE)
        return SimpleNamespace(
            param_names=names,
            cov_names=names,
            xnames=list(design.names) if design else ["Intercept"],
            ynames=list(spec.tests) if len(spec.tests) > 1 else spec.tests[0],
        )

    def _evaluate(self, params: Any) -> Evaluation:
        """In the user's parameters."""
        problem = self._problem
        natural = problem.natural(params)
        value, grad, hess = problem.likelihood.at(natural, natural=True)
        theta, layout = problem.layout.from_natural(natural), problem.layout
        inside = (theta >= layout.lower - 1e-9) & (theta <= layout.upper + 1e-9)
        whiten = np.linalg.inv(problem.unwhiten)
        value = np.where((inside | (layout.kinds == "loading")).all(), value, -np.inf)
        return Evaluation(value, grad @ whiten, whiten.T @ hess @ whiten)

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with no multinomial constant; -inf for impossible parameters.

        Examples
        --------
        >>> round(res.model.loglike(res.params) - res.llf, 8) == 0
        True
        """
        with np.errstate(invalid="ignore"):
            return float(self._evaluate(params).value)

    def score(self, params: Any) -> Array:
        """The analytic gradient of `loglike`.

        Examples
        --------
        >>> bool(abs(res.model.score(res.params)[:3]).max() < 1e-6)
        True
        """
        return self._evaluate(params).grad

    def hessian(self, params: Any) -> Array:
        """The analytic Hessian of `loglike`.

        Examples
        --------
        >>> res.model.hessian(res.params).shape
        (9, 9)
        """
        return self._evaluate(params).hess

    def information(self, params: Any) -> Array:
        """The observed information: minus `hessian`.

        Examples
        --------
        >>> bool((np.diag(res.model.information(res.params)) > 0).all())
        True
        """
        return -self.hessian(params)

    def _by_row(self, per_subject: Array) -> Array:
        """From one subject of each distinct row to the total of each of the user's rows."""
        problem = self._problem
        values, weights = per_subject[problem.likelihood.rows.inverse].T, problem.line_weights
        totals = np.zeros((len(problem.subjects.results), *per_subject.shape[1:]))
        rows = np.arange(len(totals))[problem.lines.row]
        np.add.at(totals, rows, (values if weights is None else values * weights).T)
        return totals

    def loglikeobs(self, params: Any) -> Array:
        """Each row's part of `loglike`, weights included. Validation studies belong to no row.

        Examples
        --------
        >>> bool(np.isclose(res.model.loglikeobs(res.params).sum(), res.llf))
        True
        """
        natural = self._problem.natural(params)
        return self._by_row(self._problem.likelihood.by_row(natural[None], natural=True)[0][0])

    def score_obs(self, params: Any) -> Array:
        """Each row's part of `score`, as in `loglikeobs`.

        Examples
        --------
        >>> res.model.score_obs(res.params).shape
        (122, 9)
        """
        problem = self._problem
        scores = problem.likelihood.scores(problem.natural(params), natural=True)
        return self._by_row(scores) @ np.linalg.inv(problem.unwhiten)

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
        theta = problem.layout.from_natural(problem.natural(params))

        def estimate(wanted: Quantities) -> Array:
            members = np.arange(len(wanted))
            return wanted.shown(wanted.values(theta[None], members)[0], members)

        return np.array(build_request(problem, exog, which, test, prevalence).answer(estimate))

    def _closed_form(self) -> Array | None:
        """The maximum, where a formula gives it."""
        return None

    def _check_method(self, method: str, further: Sequence[str] = ()) -> None:
        if method not in (*LIKELIHOOD_METHODS, *further):
            raise DataError(
                f"method={method!r} does not apply to {type(self).__name__}. Use one of "
                f"{listing((*LIKELIHOOD_METHODS[:3], *further, *LIKELIHOOD_METHODS[3:]), 20)}."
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
        disp: bool = False,
    ) -> Any:
        """Estimate the parameters. The model is not changed, and nothing is printed.

        Parameters
        ----------
        start_params : array, optional
            One start, in place of the default ones. They take over if it leads to no maximum.
        method : str
            "ml" (maximum likelihood), "em", "mcem" (Monte Carlo EM), or one of statsmodels'
            optimisers such as "bfgs". `PrevalenceEstimator` adds "amle" and "bayes", and
            `PartialVerificationModel` "mi" (multiple imputation).
        cov_type : {"nonrobust", "louis", "sem", "HC0", "cluster"}
        cov_kwds : dict, optional
            For "cluster": ``groups``, a column name or array. ``use_correction=False`` drops the
            small-sample factor G / (G - 1) * (N - 1) / (N - k).
        rng : int or Generator, optional
            For "mcem" and "mi". None means fresh draws.
        maxiter : int, optional
        tol : float, optional
            The change in log-likelihood that counts as none.
        n_starts : int, optional
            By default 12; 24 with a covariance or a formula for accuracy; 40 with a random effect.
        n_draws : int, optional
            For "mcem": the draws per subject at first, 10,000 by default.
        prior : {"uniform", "jeffreys"} or (a, b), optional
            By default "uniform" for "bayes" and "jeffreys" for "mi".
        n_imputations : int, optional
            By default 1000 for one test without covariates, else 100.
        disp : bool
            Accepted for statsmodels' sake, and ignored.

        Returns
        -------
        results

        Raises
        ------
        IdentificationError
            If the data cannot determine the parameters.

        Examples
        --------
        >>> model = LatentClassModel.from_formula("histology + caix + hpv ~ age", df)
        >>> round(model.fit(method="em").llf - model.fit().llf, 6) == 0
        True
        """
        self._check_method(method)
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
        )
        return self._results(self, fit_problem(self._problem, options, self._closed_form))
