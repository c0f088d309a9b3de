"""statsmodels' tests of hypotheses, made to work beside parameters that have no standard error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from .._inference.analysis import Analysis
from .._inference.goodness import check_unweighted
from .._inputs.table import listing
from .._problem import Problem
from .._types import Array
from ..exceptions import DataError, _warn


def _counts(problem: Problem) -> dict[Any, Any]:
    """The data, apart from covariates and the order of tests: enough to tell two studies apart."""
    rows, order = problem.likelihood.rows, np.argsort(problem.spec.tests)
    counts: dict[Any, Any] = {
        problem.rate_name(key): problem.layout.rates[key].counts for key in problem.layout.validated
    }
    for pattern, total in zip(
        rows.patterns[:, order], np.bincount(rows.pattern, rows.weights), strict=True
    ):
        counts[pattern.tobytes()] = counts.get(pattern.tobytes(), 0) + total
    return counts


def _edges(full: Problem, restricted: Problem) -> list[str]:
    """The parameters that the null hypothesis puts on the edge of their range."""
    extra = set(full.names) - set(restricted.names)
    kinds = dict(zip(full.names, full.layout.kinds, strict=True))
    edge = {"covariance"} | ({"loading"} if restricted.layout.effect is None else set())
    perfect = {
        restricted.rate_name(key)
        for key, rate in restricted.layout.rates.items()
        if rate.known == 1
    }
    return [
        name for name in full.names if name in extra and (kinds[name] in edge or name in perfect)
    ]


def _terms(problem: Problem) -> dict[str, tuple[Array, dict[Any, Array]]]:
    """By term, the rows that pick its coefficients and, for a factor, each level's coding."""
    terms = {}
    for key in problem.layout.formulas:
        start, recipe = problem.layout.index[key].start, problem.spec.designs[key].recipe
        for term in recipe["terms"]:
            rows = np.eye(problem.layout.size)[start : (start := start + term["width"])]
            levels = {}
            match term["blocks"]:
                case [[(factor, contrast)]] if contrast is not None:
                    levels = dict(zip(recipe["factors"][factor]["levels"], contrast, strict=True))
            terms[problem.qualified(key, term["name"])] = rows, levels
    return terms


class HypothesisTests(LikelihoodModelResults):
    """The part of the results that tests hypotheses."""

    _analysis: Analysis

    @cached_property
    def _plain(self) -> LikelihoodModelResults:
        """The same estimates as statsmodels' own results, with 0 for NaN in the covariance."""
        plain = LikelihoodModelResults(
            self.model, self.params.to_numpy(), np.nan_to_num(self._analysis.cov)
        )
        plain.df_resid = self.df_resid
        return plain

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        try:
            found = patsy.DesignInfo(self._analysis.problem.names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            names = listing(self.params.index, 12)
            raise DataError(
                f"Cannot read the hypothesis: {error}\nThe parameters are {names}."
            ) from None
        return found.coefs, found.constants.ravel()

    def _untestable(self, matrix: Array) -> Array:
        return (matrix != 0) & np.isnan(np.diag(self._analysis.cov))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the estimates, NaN for a parameter on the boundary.

        The arguments are statsmodels'; ``column`` also takes names.

        Examples
        --------
        >>> bool(np.isclose(res.cov_params().loc["age", "age"], res.bse["age"] ** 2))
        True
        """
        cov = self._analysis.cov if cov_p is None else np.asarray(cov_p)
        cov = cov if scale is None else cov * scale
        frame = pd.DataFrame(cov.copy(), self.params.index, self.params.index)
        if column is not None:
            by_name = np.asarray(column).dtype.kind in "UO"
            return (frame.loc if by_name else frame.iloc)[column, column]
        if r_matrix is None:
            return frame
        result = self._plain.cov_params(r_matrix, cov_p=np.nan_to_num(cov), other=other)
        sides = (np.asarray(m) != 0 for m in (r_matrix, r_matrix if other is None else other))
        return np.where(next(sides) @ np.isnan(cov) @ next(sides).T, np.nan, result)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis, as statsmodels does.

        One that involves a parameter on the boundary gets NaN, and a warning.

        Examples
        --------
        >>> res.t_test("specificity[caix] = specificity[hpv]").pvalue.shape
        ()
        """
        matrix, constants = self._constraints(r_matrix)
        result = self._plain.t_test((matrix, constants), cov_p, use_t)
        stuck = self._untestable(matrix)
        if cov_p is None and stuck.any():
            _warn(self._no_error(stuck))
            for name in ("sd", "statistic", "tvalue", "pvalue"):
                value = getattr(result, name)
                setattr(
                    result, name, np.where(stuck.any(1).reshape(np.shape(value)), np.nan, value)
                )
        return result

    def _no_error(self, stuck: Array) -> str:
        return (
            f"{listing(self.params.index[stuck.any(0)])} is on the boundary and has no standard "
            "error, so a Wald test does not apply. Use conf_int(), compare_tests() or "
            "compare_lr_test()."
        )

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels does.

        Examples
        --------
        >>> int(res.wald_test("age = 0, I(age ** 2) = 0").df_denom)
        2
        """
        matrix, constants = self._constraints(r_matrix)
        if cov_p is None and invcov is None:
            if self._untestable(matrix).any():
                raise DataError(self._no_error(self._untestable(matrix)))
            # On a common scale, a coefficient of days squared is not mistaken for rounding error.
            scale = np.sqrt(np.diag(self._plain.cov_params(matrix))).clip(1e-300)
            matrix, constants = matrix / scale[:, None], constants / scale
        return self._plain.wald_test(
            (matrix, constants), cov_p, invcov, use_f, df_constraints, bool(scalar)
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """A joint Wald test for each term of each formula, as statsmodels does.

        Examples
        --------
        >>> list(res.wald_test_terms().table.index)
        ['Intercept', 'age', 'I(age ** 2)']
        """
        terms = {name: rows for name, (rows, _) in _terms(self._analysis.problem).items()}
        tests = {name: rows for name, rows in terms.items() if len(rows) > skip_single}
        for part in combine_terms or ():
            matching = [rows for name, rows in terms.items() if part in name]
            if not matching:
                raise DataError(f"No term contains {part!r}. The terms are {listing(terms, 12)}.")
            tests[part] = np.vstack(matching)
        results = {
            name: self.wald_test(rows)
            for name, rows in (tests | dict(extra_constraints or ())).items()
        }
        if not results:
            raise DataError(
                "There are no terms to test. Add covariates to the formula, or use wald_test()."
            )
        lines = [(float(r.statistic), float(r.pvalue), int(r.df_denom)) for r in results.values()]
        table = pd.DataFrame(lines, list(results), ["statistic", "pvalue", "df_constraint"])
        return WaldTestResults(None, "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        """Compare each pair of a factor's levels, adjusting for their number, as statsmodels does.

        Examples
        --------
        >>> model = LatentClassModel.from_formula("histology + caix + hpv ~ C(age > 4)", df)
        >>> list(model.fit().t_test_pairwise("C(age > 4)").result_frame.index)
        ['True-False']
        """
        factors = {name: term for name, term in _terms(self._analysis.problem).items() if term[1]}
        if term_name not in factors:
            raise DataError(f"{term_name!r} is not a factor. Give one of {list(factors)}.")
        rows, levels = factors[term_name]
        pairs = list(combinations(zip(factor_labels or levels, levels.values(), strict=True), 2))
        names = [f"{second}-{first}" for (first, _), (second, _) in pairs]
        contrasts = np.array([second - first for (_, first), (_, second) in pairs]) @ rows
        frame = t_test_multi(self, contrasts, method, alpha, contrast_names=names)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            contrast_labels=names,
            term=term_name,
            term_encoding_matrix=np.array(list(levels.values())),
        )

    def compare_lr_test(self, restricted: HypothesisTests) -> tuple[float, float, int]:
        """The likelihood-ratio test of a simpler model, nested in this one, on the same data.

        Where the null lies on a boundary (no dependence, or a rate of 1) the chi-squared p-value
        is too large, and a warning says so.

        Parameters
        ----------
        restricted : results
            The fit of the simpler model.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int

        Examples
        --------
        >>> flat = LatentClassModel.from_formula("histology + caix + hpv ~ 1", df).fit()
        >>> statistic, pvalue, df_difference = res.compare_lr_test(flat)
        >>> df_difference
        2
        """
        full, small = self._analysis, restricted._analysis
        check_unweighted(full.problem, full.fit, "The likelihood-ratio test")
        same_tests = sorted(full.problem.spec.tests) == sorted(small.problem.spec.tests)
        if not same_tests or _counts(full.problem) != _counts(small.problem):
            raise DataError(
                f"The two fits are of different data ({self.nobs} and {restricted.nobs} subjects). "
                "Fit both to the same rows, tests and validation counts; a covariate with missing "
                "values drops rows from one."
            )
        df = full.layout.size - small.layout.size
        statistic = float(2 * (full.fit.at_mle.value - small.fit.at_mle.value))
        if df <= 0 or statistic < -1e-3:
            raise DataError(
                f"The restricted model ({small.layout.size} parameters, log-likelihood "
                f"{restricted.llf:.3f}) is not nested in this one ({full.layout.size}, "
                f"{self.llf:.3f}). Call larger.compare_lr_test(smaller), or compare their aic."
            )
        if edges := _edges(full.problem, small.problem):
            _warn(
                f"The null hypothesis puts {listing(edges)} on the boundary, so the chi-squared "
                "p-value is conservative; for a single such parameter, halve it."
            )
        return max(statistic, 0.0), float(special.chdtrc(df, max(statistic, 0.0))), df
