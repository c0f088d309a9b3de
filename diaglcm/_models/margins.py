"""Marginal effects on the prevalence, under statsmodels' names."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.fit import Fit
from .._report import margins
from .._report.document import Summary
from .._types import Array
from ..exceptions import DataError

_DEFAULT = (0.05, "auto")

#: statsmodels' own, letter for letter.
_COLUMNS = ("dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi.")


class MarginalEffects:
    """What ``get_margeff()`` returns.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        In the order of the rows of `summary_frame`. The p-values are Wald's.
    """

    def __init__(self, fit: Fit, at: str, dummy: bool) -> None:
        self._fit = fit
        self._at = at
        self._dummy = dummy
        self._default = margins.effects(fit, at, dummy, *_DEFAULT)
        self.margeff: Array = self._default.table.estimate.copy()
        self.margeff_se: Array = self._default.table.se.copy()
        self.tvalues: Array = self._default.tvalues

    def __repr__(self) -> str:
        return f"<Marginal effects on the prevalence, at={self._at!r}. See .summary()>"

    def _effects(self, alpha: float, method: str) -> margins.Effects:
        if (alpha, method) == _DEFAULT:
            return self._default
        return margins.effects(self._fit, self._at, self._dummy, alpha, method)

    @property
    def pvalues(self) -> Array:
        self._fit.warn_of_pvalues()
        return self._default.pvalues

    def conf_int(self, alpha: float = 0.05, *, method: str = "auto") -> Array:
        """The lower and upper limit of each effect. ``method`` is as for a coefficient.

        Examples
        --------
        >>> res.get_margeff().conf_int(method="wald").shape
        (1, 2)
        """
        table = self._effects(alpha, method).table
        return np.column_stack([table.lower, table.upper])

    def summary_frame(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """The effects, with statsmodels' columns. A posterior has NaN for z and the p-value.

        Examples
        --------
        >>> list(res.get_margeff().summary_frame())[:2]
        ['dy/dx', 'Std. Err.']
        """
        found = self._effects(alpha, method)
        table = found.table
        tests = (np.nan, np.nan) if self._fit.method == "bayes" else (found.tvalues, found.pvalues)
        values = (table.estimate, table.se, *tests, table.lower, table.upper)
        return pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)), index=found.names)

    def summary(self, alpha: float = 0.05, *, method: str = "auto") -> Summary:
        """A table with notes, in the formats of the results' ``summary()``.

        Examples
        --------
        >>> "dy/dx" in res.get_margeff().summary().as_html()
        True
        """
        found = self._effects(alpha, method)
        return Summary(margins.summary(self._fit, found, self._at, self._dummy, alpha))


class Margins:
    _fit: Fit

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """How much the prevalence changes for one unit of each covariate.

        A covariate changes in all the terms that hold it, so ``age + I(age**2)`` has one effect,
        that of ``age``. statsmodels instead changes one column of the design at a time. The
        standard errors and intervals are the fit's own kind, and take the covariates as fixed.
        With ``groups``, the prevalence is the mean over them.

        Parameters
        ----------
        at : {"overall", "mean"}
            The average of the subjects' effects, with the fit's weights. Or the effect at the mean
            of each measurement, with the levels of each factor in their shares.
        method : {"dydx"}
        dummy : bool
            For a level of a factor, or a column of 0 and 1: the difference in prevalence between
            everyone having it and everyone having the reference, in place of a slope.
        atexog, count
            statsmodels' options, which are refused.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``tvalues``, ``pvalues``, ``conf_int()``,
            ``summary()`` and ``summary_frame()``.

        Examples
        --------
        >>> res.get_margeff().summary_frame().index.tolist()
        ['age']
        """
        if at not in ("overall", "mean"):
            raise DataError(f"get_margeff() does not offer at={at!r}. Give 'overall' or 'mean'.")
        if method != "dydx":
            raise DataError(f"get_margeff() does not offer method={method!r}. Give 'dydx'.")
        if atexog is not None or count:
            raise DataError(
                f"get_margeff() does not offer {'count' if count else 'atexog'}=. Compare "
                "prevalence(population) at the values of your choice instead."
            )
        return MarginalEffects(self._fit, at, bool(dummy))
