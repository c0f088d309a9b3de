"""One test of known or validated accuracy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inference.binomial import stated_accuracy
from .._inputs.accuracy import by_test
from .._inputs.coding import Coding
from .._inputs.columns import read_count
from .._inputs.study import stated_rate
from .._inputs.table import listing
from .._types import RATE_NAMES, Array
from ..exceptions import DataError
from .base import MixtureModel


class PrevalenceEstimator(MixtureModel):
    """The true prevalence behind one imperfect test.

    P(positive | x) = p(x) Se + (1 - p(x)) (1 - Sp), with logit p(x) linear in the covariates.
    One test says nothing of its own accuracy, so that must be given, and must hold in the
    population surveyed.

    Parameters
    ----------
    endog : array or Series
        The results, or with ``trials`` the number of positives.
    exog : array or DataFrame, optional
        The design matrix of the prevalence. No constant is added.
    sensitivity, specificity : float or (correct, total)
        Required. The uncertainty of validation counts is carried into every interval.
    trials : str or array, optional
        The number tested in each row.
    sample_weights : str or array, optional
        Survey weights, on any scale. Standard errors are then sandwich errors.
    freq_weights, coding, missing
        As in `LatentClassModel`.

    References
    ----------
    Rahme and Joseph (1998), The Statistician 47:149.

    Examples
    --------
    Rahme and Joseph's example, where the plain estimate is 0:

    >>> model = PrevalenceEstimator.from_counts(16, 100, sensitivity=0.9, specificity=0.8)
    >>> [round(float(model.fit(method=m).params.iloc[0]), 4) for m in ("ml", "amle", "bayes")]
    [0.0, 0.0276, 0.0328]
    """

    _title = "Prevalence from an imperfect test"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        sensitivity: Any = None,
        specificity: Any = None,
        trials: Any = None,
        sample_weights: Any = None,
        freq_weights: Any = None,
        coding: Coding | None = None,
        missing: str = "drop",
    ) -> None:
        source = self._source(endog, exog)
        if len(source.tests) != 1:
            raise DataError(
                f"PrevalenceEstimator takes one test, and got {listing(source.tests)}. For several "
                "use LatentClassModel; for counts, give the totals as trials=."
            )
        if trials is not None and coding is not None:
            raise DataError("With trials= the test column holds counts, so coding= does not apply.")
        for name, given in zip(RATE_NAMES, (sensitivity, specificity), strict=True):
            stated_rate(*by_test(given, source.tests, name)[0])
        self._read(
            source,
            stated=(sensitivity, specificity),
            trials=trials,
            sample_weights=sample_weights,
            freq_weights=freq_weights,
            coding=coding,
            missing=missing,
        )

    @classmethod
    def from_counts(
        cls, positive: int, tested: int, *, sensitivity: Any = None, specificity: Any = None
    ) -> PrevalenceEstimator:
        """Build the model from one count. The test is named "test".

        Parameters
        ----------
        positive, tested : int
        sensitivity, specificity : float or (correct, total)
            Required.

        Examples
        --------
        >>> survey = PrevalenceEstimator.from_counts(
        ...     50, 3330, sensitivity=(103, 122), specificity=(399, 401)
        ... )
        >>> survey.fit().conf_int().loc["prevalence"].round(4).tolist()
        [0.0, 0.0199]
        """
        x, n = read_count(positive, "positive"), read_count(tested, "tested")
        if x > n or not n:
            raise DataError(
                f"positive is {x:.0f} and tested is {n:.0f}. Give the number of positives, then "
                "the number tested, which is at least 1 and no smaller."
            )
        return cls({"test": [x]}, trials=[n], sensitivity=sensitivity, specificity=specificity)

    def _closed_form(self) -> Array | None:
        problem = self._problem
        if problem.layout.size > 1 or not problem.is_single_count:
            return None
        se, sp = stated_accuracy(problem.layout)
        return np.clip([(problem.tally.positive / self.nobs - (1 - sp)) / (se + sp - 1)], 0, 1)

    def _check_method(self, method: str, further: Sequence[str] = ("amle", "bayes")) -> None:
        if method in further and not self._problem.is_single_count:
            raise DataError(
                f"method={method!r} estimates one prevalence, so it takes no covariates. Use "
                "'~ 1', or method='ml'."
            )
        super()._check_method(method, further)
