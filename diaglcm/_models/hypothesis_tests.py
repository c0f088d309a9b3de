"""statsmodels' tests of hypotheses, made to work beside parameters that have no standard error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from .._arrays import TINY
from .._checks.likelihood_ratio import likelihood_ratio_test
from .._estimators.fit import Fit
from .._likelihood.problem import Problem
from .._messages import MOST_NAMES, listing, warn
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


class HypothesisTests(LikelihoodModelResults):
    """The part of the results that tests hypotheses."""

    _fit: Fit

    @cached_property
    def _plain(self) -> LikelihoodModelResults:
        """The same estimates as statsmodels' own results, with 0 for NaN in the covariance."""
        cov = np.nan_to_num(self._fit.cov)
        plain = LikelihoodModelResults(self.model, self.params.to_numpy(), cov)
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

    def _untestable(self, matrix: Array) -> Mask:
        """Where a hypothesis involves a parameter that has no standard error."""
        return (matrix != 0) & np.isnan(np.diag(self._fit.cov))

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
        result = self._plain.cov_params(r_matrix, cov_p=np.nan_to_num(cov), other=other)
        in_left = np.asarray(r_matrix) != 0
        in_right = in_left if other is None else np.asarray(other) != 0
        return np.where(in_left @ np.isnan(cov) @ in_right.T, np.nan, result)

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
        untestable = self._untestable(matrix)
        if cov_p is None and untestable.any():
            warn(self._no_error(untestable))
            for name in ("sd", "statistic", "tvalue", "pvalue"):
                values = getattr(result, name)
                is_blank = untestable.any(axis=1).reshape(np.shape(values))
                setattr(result, name, np.where(is_blank, np.nan, values))
        return result

    def _no_error(self, untestable: Mask) -> str:
        names = self.params.index[untestable.any(axis=0)]
        return (
            f"{listing(names)} is on the boundary and has no standard "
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
            se = np.sqrt(np.diag(self._plain.cov_params(matrix))).clip(TINY)
            matrix = matrix / se[:, None]
            constants = constants / se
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
        is too large, and a warning says so.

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
        full = self._fit
        return likelihood_ratio_test(full.maximum, restricted._fit.maximum, full.is_clustered)
