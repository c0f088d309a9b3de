"""Predictions with their standard errors and bands."""

import pandas as pd

from .._inference.analysis import Analysis
from .._inference.prediction import Request


class Prediction:
    """What ``get_prediction()`` returns."""

    def __init__(self, analysis: Analysis, request: Request, method: str) -> None:
        self._analysis, self._request, self._method = analysis, request, method
        (self._quantities,) = request.columns.values()

    @property
    def predicted(self) -> pd.Series:
        """The estimates, as ``predict()`` gives them."""
        return self._request.answer(self._analysis.inference.estimate)

    def summary_frame(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, row for row.

        Examples
        --------
        >>> res.get_prediction({"age": [3, 5]}).summary_frame().shape
        (2, 4)
        """
        table = self._analysis.inference.table(self._quantities, alpha, method or self._method)
        columns = {
            "predicted": table.estimate,
            "se": table.se,
            "ci_lower": table.lower,
            "ci_upper": table.upper,
        }
        return pd.DataFrame(
            {k: self._request.spread(v) for k, v in columns.items()}, self._request.index
        )

    def conf_int(self, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """The two limits of `summary_frame`.

        Examples
        --------
        >>> list(res.get_prediction({"age": [3]}).conf_int())
        ['ci_lower', 'ci_upper']
        """
        return self.summary_frame(alpha, method=method)[["ci_lower", "ci_upper"]]
