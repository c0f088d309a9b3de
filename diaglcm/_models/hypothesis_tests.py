"""statsmodels' tests of hypotheses, made to work beside parameters that have no standard error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from .._arrays import TINY
from .._checks.likelihood_ratio import likelihood_ratio_test
from .._estimators.fit import Fit
from .._estimators.hypotheses import (
    is_infinite,
    is_understated,
    likelihood_ratio_tests,
    separate_pvalues,
    untestable,
)
from .._likelihood.problem import Problem
from .._messages import MOST_NAMES, agreeing, listing, warn
from .._types import Array, Mask
from ..exceptions import DataError


class _Term(NamedTuple):
    """A term of one of the formulas."""

    rows: Array  #: pick its coefficients from the params: (width, n_params)
    level_codings: dict[Any, Array]  #: if it is a factor


def _terms(problem: Problem) -> dict[str, _Term]:
    mixture = problem.mixture
    terms = {}
    for name, regression in mixture.regressions.items():
        start = mixture.where[name].start
        for term in problem.study.designs[name].terms:
            rows = np.eye(term.width, mixture.size, k=start)
            terms[regression.name_of(term.name)] = _Term(rows, term.level_codings)
            start += term.width
    return terms


def _put(result: ContrastResults, names: Sequence[str], chosen: Mask, values: Any) -> None:
    """Replace some entries of the named arrays, which statsmodels squeezes if there is one."""
    for name in names:
        old = np.asarray(getattr(result, name))
        new = old.astype(float).ravel()
        new[chosen] = values
        setattr(result, name, new.reshape(old.shape))


def _with_t_distribution(result: ContrastResults, df: Array) -> ContrastResults:
    """The same tests, each with degrees of freedom of its own."""
    df = df.reshape(np.shape(result.pvalue))
    return ContrastResults(t=result.tvalue, sd=result.sd, effect=result.effect, df_denom=df)


class HypothesisTests(LikelihoodModelResults):
    """The part of the results that tests hypotheses."""

    _fit: Fit

    @cached_property
    def _plain(self) -> LikelihoodModelResults:
        """The same estimates as statsmodels' own results, with no NaN to spoil other tests."""
        plain = LikelihoodModelResults(self.model, self._fit.params, self._fit.finite_cov)
        plain.df_resid = self.df_resid
        return plain

    def _constraints(self, r_matrix: Any) -> tuple[Array, Array]:
        """R and q of the hypothesis R params = q."""
        try:
            found = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            names = listing(self.params.index, MOST_NAMES)
            raise DataError(
                f"Cannot read the hypothesis: {error}\nThe parameters are {names}."
            ) from None
        return found.coefs, found.constants.ravel()

    def _has_no_error(self, matrix: Array) -> Mask:
        """By contrast."""
        return untestable(self._fit, matrix).any(axis=1) | is_infinite(self._fit, matrix)

    def _warn_of_leaning(self, matrix: Array) -> None:
        leans = is_understated(self._fit, matrix)
        if leans.any():
            names = listing(self.params.index[matrix[leans].any(axis=0)])
            warn(
                f"The estimate of {names} leans on a parameter that is on its boundary, so Wald's "
                "test and interval claim too much. Use conf_int() or compare_lr_test()."
            )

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
        cov = self._fit.cov if cov_p is None else np.asarray(cov_p)
        if scale is not None:
            cov = cov * scale
        frame = pd.DataFrame(cov.copy(), self.params.index, self.params.index)
        if column is not None:
            is_by_name = np.asarray(column).dtype.kind in "UO"
            return frame.loc[column, column] if is_by_name else frame.iloc[column, column]
        if r_matrix is None:
            return frame
        if cov_p is not None:
            return self._plain.cov_params(r_matrix, None, scale, np.asarray(cov_p), other)
        result = self._plain.cov_params(r_matrix, scale=scale, other=other)
        left = self._has_no_error(np.atleast_2d(r_matrix))
        right = left if other is None else self._has_no_error(np.atleast_2d(other))
        is_blank = np.logical_or.outer(left, right).reshape(np.shape(result))
        return np.where(is_blank, np.nan, result)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis, as statsmodels does.

        One that involves a rate on the boundary gets NaN, and a warning. An infinite contrast of
        coefficients has no standard error, and gets the p-value of the likelihood ratio. One that
        leans heavily on a parameter on its boundary gets a warning.

        Examples
        --------
        >>> res.t_test("specificity[caix] = specificity[hpv]").pvalue.shape
        ()
        """
        self._fit.warn_of_pvalues()
        matrix, constants = self._constraints(r_matrix)
        result = self._plain.t_test((matrix, constants), cov_p, use_t)
        if cov_p is not None:
            return result
        df = self._fit.degrees_of_freedom(matrix)
        if use_t is None and np.isfinite(df).any():
            result = _with_t_distribution(result, df)

        is_untestable = untestable(self._fit, matrix)
        if is_untestable.any():
            warn(self._no_error(is_untestable))
        self._warn_of_leaning(matrix)
        _put(result, ("sd", "statistic", "tvalue", "pvalue"), self._has_no_error(matrix), np.nan)
        _put(result, ("effect",), (matrix != 0) @ self._fit.uninformed, np.nan)
        by_ratio = is_infinite(self._fit, matrix) & ~is_untestable.any(axis=1)
        if by_ratio.any():
            pvalues = separate_pvalues(self._fit, matrix[by_ratio], constants[by_ratio])
            _put(result, ("pvalue",), by_ratio, pvalues)
        return result

    def _no_error(self, is_untestable: Mask) -> str:
        involved = is_untestable.any(axis=0)
        names = self.params.index
        uninformed = names[involved & self._fit.uninformed]
        on_boundary = names[involved & self._fit.has_no_error]
        if len(uninformed):
            cause = f"The data say nothing of {listing(uninformed)}"
        elif len(on_boundary):
            verb, has = (
                agreeing(len(on_boundary), *pair) for pair in [("is", "are"), ("has", "have")]
            )
            cause = f"{listing(on_boundary)} {verb} on the boundary and {has} no standard error"
        else:
            cause = f"The hypothesis joins {listing(names[involved])} to an infinite coefficient"
        return (
            f"{cause}, so a Wald test does not apply. Use conf_int(), compare_tests() or "
            "compare_lr_test()."
        )

    def _by_likelihood_ratio(self, matrix: Array, constants: Array, use_f: bool | None) -> Any:
        is_other = (matrix != 0) & ~self._fit.problem.mixture.is_coefficient
        if is_other.any():
            raise DataError(self._no_error(is_other))
        (statistic,), (df,), (pvalue,) = likelihood_ratio_tests(self._fit, [(matrix, constants)])
        if use_f:
            return ContrastResults(F=statistic / df, df_num=df, df_denom=self.df_resid)
        result = ContrastResults(
            chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", dist_args=(df,)
        )
        if use_f is None:
            result.pvalue = pvalue
        return result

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

        If one of them is an infinite contrast, the statistic is the likelihood ratio's. After
        imputation, and with clusters or strata, the p-value is from the F distribution.

        Examples
        --------
        >>> int(res.wald_test("age = 0, I(age ** 2) = 0").df_denom)
        2
        """
        self._fit.warn_of_pvalues()
        matrix, constants = self._constraints(r_matrix)
        if cov_p is not None or invcov is not None:
            arguments = (cov_p, invcov, use_f, df_constraints, bool(scalar))
            return self._plain.wald_test((matrix, constants), *arguments)
        is_untestable = untestable(self._fit, matrix)
        if is_untestable.any():
            raise DataError(self._no_error(is_untestable))
        if is_infinite(self._fit, matrix).any():
            return self._by_likelihood_ratio(matrix, constants, use_f)
        self._warn_of_leaning(matrix)

        # On a common scale, a coefficient of days squared is not mistaken for rounding error.
        se = np.sqrt(np.diag(self._plain.cov_params(matrix))).clip(TINY)
        hypothesis = (matrix / se[:, None], constants / se)
        result = self._plain.wald_test(hypothesis, None, None, use_f, df_constraints, bool(scalar))
        df = self._fit.joint_degrees_of_freedom(matrix)
        if use_f is None and np.isfinite(df):
            n_constraints = result.df_denom
            result.pvalue = special.fdtrc(n_constraints, df, result.statistic / n_constraints)
        return result

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """A joint test for each term of each formula, by `wald_test`, as statsmodels does.

        Examples
        --------
        >>> list(res.wald_test_terms().table.index)
        ['Intercept', 'age', 'I(age ** 2)']
        """
        terms = {name: term.rows for name, term in _terms(self._fit.problem).items()}
        least_width = 2 if skip_single else 1
        hypotheses = {name: rows for name, rows in terms.items() if len(rows) >= least_width}
        for part in combine_terms or ():
            matching = [rows for name, rows in terms.items() if part in name]
            if not matching:
                names = listing(terms, MOST_NAMES)
                raise DataError(f"No term contains {part!r}. The terms are {names}.")
            hypotheses[part] = np.vstack(matching)
        hypotheses |= dict(extra_constraints or ())
        if not hypotheses:
            raise DataError(
                "There are no terms to test. Add covariates to the formula, or use wald_test()."
            )
        tests = [self.wald_test(hypothesis) for hypothesis in hypotheses.values()]
        lines = [(float(test.statistic), float(test.pvalue), int(test.df_denom)) for test in tests]
        table = pd.DataFrame(lines, list(hypotheses), ["statistic", "pvalue", "df_constraint"])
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
        terms = _terms(self._fit.problem)
        factors = [name for name, term in terms.items() if term.level_codings]
        if term_name not in factors:
            raise DataError(f"{term_name!r} is not a factor. Give one of {factors}.")
        rows, levels = terms[term_name]
        labelled = zip(factor_labels or levels, levels.values(), strict=True)
        pairs = list(combinations(labelled, 2))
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
        is too large, and a warning says so. For ``groups=`` against none, the p-value allows for
        the boundary: it is from an equal mixture of chi-squared on df and on df - 1.

        Parameters
        ----------
        restricted : DiagnosticResults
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
        full = self._fit.maximum_for("compare_lr_test()")
        null = restricted._fit.maximum_for("compare_lr_test()")
        if "bayes" in (self._fit.method, restricted._fit.method):
            warn("compare_lr_test() compares the likelihoods' maxima, and ignores the priors.")
        return likelihood_ratio_test(full, null, self._fit.is_clustered)
