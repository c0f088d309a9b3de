"""The methods of the results that describe a test's whole scale."""

import pandas as pd

from .._estimators.fit import Fit
from .._report import tables


class Grades:
    _fit: Fit

    def auc(self, *, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """The area under each test's ROC curve, with straight lines between its cut-offs.

        That is the chance that a diseased subject has a higher grade than a healthy one, with ties
        counting half. For a binary test it is (Se + Sp) / 2.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``method``, by test.

        References
        ----------
        With partial verification, Gray, Begg and Greenes (1984), in the manual's references.

        Examples
        --------
        >>> scores = {"score": [1, 2, 3] * 2, "ill": [1, 1, 1, 0, 0, 0], "n": [2, 6, 12, 20, 8, 2]}
        >>> model = PartialVerificationModel.from_formula(
        ...     "score ~ 1", scores, reference="ill", categories={"score": [1, 2, 3]},
        ...     freq_weights="n",
        ... )
        >>> model.fit().auc()["estimate"].round(3).tolist()
        [0.853]
        """
        return tables.auc(self._fit, alpha, method)

    def categories(self, *, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """The chance of each result among the diseased and among the healthy, and their ratio.

        A result multiplies the odds of disease by its likelihood ratio. That may be 0 or infinite,
        and is not forced to rise with the grade. A binary test has the results 0 and 1.

        Parameters
        ----------
        alpha, method
            As in `conf_int`.

        Returns
        -------
        DataFrame
            A table of estimates by (test, category, measure), with the measures "p_diseased",
            "p_healthy" and "likelihood_ratio".

        Examples
        --------
        >>> res.categories().index[:2].tolist()
        [('histology', 0, 'p_diseased'), ('histology', 0, 'p_healthy')]
        """
        return tables.categories(self._fit, alpha, method)
