"""Predictions with their standard errors and bands."""

import pandas as pd

from .._estimands.prediction import Request
from .._estimators.fit import Fit
from .._report import tables


class Prediction:
    """What ``get_prediction()`` returns."""

    def __init__(self, fit: Fit, request: Request, method: str) -> None:
        self._fit = fit
        self._request = request
        self._method = method

    @property
    def predicted(self) -> pd.Series:
        """The estimates, as ``predict()`` gives them."""
        return self._request.answer(self._fit.estimate)

    def summary_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, row for row.

        Examples
        --------
        >>> res.get_prediction({"age": [3, 5]}).summary_frame().shape
        (2, 4)
        """
        return tables.band(self._fit, self._request, alpha, method or self._method)

    def conf_int(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The two limits of `summary_frame`.

        Examples
        --------
        >>> list(res.get_prediction({"age": [3]}).conf_int())
        ['ci_lower', 'ci_upper']
        """
        return self.summary_frame(alpha, method=method)[["ci_lower", "ci_upper"]]
