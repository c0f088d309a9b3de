"""One test of known or validated accuracy."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._combinations import refuse
from .._data.arguments import by_test
from .._data.coding import Coding
from .._data.columns import read_count
from .._data.reading import read_study
from .._data.stated import read_stated
from .._messages import listing
from .._types import RATE_NAMES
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
    sensitivity, specificity : float, (correct, total) or Beta
        Required. The uncertainty of validation counts is carried into every interval.
    trials : str or array, optional
        The number tested in each row.
    pool_size : int, str or array, optional
        For pooled samples. A row is then a pool of so many members, or with ``trials`` a count of
        like pools. The prevalence is a member's, and the accuracy that of the test on a pool.
    pool : str or array, optional
        Or the pool that each row is a member of. The row has its own covariates, and the result of
        its pool.
    groups, freq_weights, sample_weights, coding, missing
        As in `LatentClassModel`.

    References
    ----------
    Rogan and Gladen (1978) and Rahme and Joseph (1998); for pools, Vansteelandt et al. (2000) and
    Hepworth and Biggerstaff (2017). All are in full in the manual's references.

    Examples
    --------
    Rahme and Joseph's example, where the plain estimate is 0:

    >>> model = PrevalenceEstimator.from_counts(16, 100, sensitivity=0.9, specificity=0.8)
    >>> [round(float(model.fit(method=m).params.iloc[0]), 4) for m in ("ml", "amle", "bayes")]
    [0.0, 0.0276, 0.0328]
    """

    _title = "Prevalence from an imperfect test"
    _own_methods = ("amle", "firth")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        sensitivity: Any = None,
        specificity: Any = None,
        trials: Any = None,
        pool_size: Any = None,
        pool: Any = None,
        groups: Any = None,
        sample_weights: Any = None,
        freq_weights: Any = None,
        coding: Coding | None = None,
        missing: str = "drop",
    ) -> None:
        frame = self._model_frame(endog, exog)
        if len(frame.tests) != 1:
            raise DataError(
                f"PrevalenceEstimator takes one test, and got {listing(frame.tests)}. For several "
                "use LatentClassModel; for counts, give the totals as trials=."
            )
        if trials is not None and coding is not None:
            refuse("trials", "coding")
        for other, given in (("pool_size", pool_size), ("trials", trials)):
            if pool is not None and given is not None:
                refuse("pool", other)
        for argument, given in zip(RATE_NAMES, (sensitivity, specificity), strict=True):
            ((value, label),) = by_test(given, frame.tests, argument)
            read_stated(value, label)  # one test can estimate neither rate
        study = read_study(
            frame,
            sensitivity=sensitivity,
            specificity=specificity,
            trials=trials,
            pool_size=pool_size,
            pool=pool,
            groups=groups,
            sample_weights=sample_weights,
            freq_weights=freq_weights,
            coding=coding,
            missing=missing,
        )
        self._build(study)

    @classmethod
    def from_counts(
        cls,
        positive: Any,
        tested: Any,
        *,
        sensitivity: Any = None,
        specificity: Any = None,
        pool_size: Any = None,
    ) -> PrevalenceEstimator:
        """Build the model from one count. The test is named "test".

        Parameters
        ----------
        positive, tested : int
        sensitivity, specificity : float, (correct, total) or Beta
            Required.
        pool_size : int, optional
            If pools were counted, their size. For several sizes, all three may be lists.

        Examples
        --------
        >>> survey = PrevalenceEstimator.from_counts(
        ...     50, 3330, sensitivity=(103, 122), specificity=(399, 401)
        ... )
        >>> survey.fit().conf_int().loc["prevalence"].round(4).tolist()
        [0.0, 0.0199]
        >>> perfect = {"sensitivity": 1, "specificity": 1}
        >>> pools = PrevalenceEstimator.from_counts(3, 24, pool_size=7, **perfect)
        >>> pools.fit().params.round(4).tolist()
        [0.0189]
        """
        options = {"sensitivity": sensitivity, "specificity": specificity, "pool_size": pool_size}
        if pool_size is not None and np.ndim(positive):
            if {np.shape(tested), np.shape(pool_size)} - {(), np.shape(positive)}:
                raise DataError(
                    f"positive is {positive!r}, tested {tested!r} and pool_size {pool_size!r}. "
                    "Give each as one number, or as a list with an entry for each size."
                )
            counts = positive if isinstance(positive, pd.Series) else np.asarray(positive)
            return cls({"test": counts}, trials=tested, **options)
        if np.ndim(positive) or np.ndim(tested):
            raise DataError(
                f"positive is {positive!r} and tested is {tested!r}. Give one whole number of "
                "subjects for each, or for several rows use "
                "PrevalenceEstimator(positive, trials=tested)."
            )
        n_positive = read_count(positive, "positive")
        n_tested = read_count(tested, "tested")
        if n_positive > n_tested or n_tested == 0:
            raise DataError(
                f"positive is {n_positive:.0f} and tested is {n_tested:.0f}. Give the number of "
                "positives, then the number tested, which is at least 1 and no smaller."
            )
        table = {"test": [n_positive]}
        return cls(table, trials=[n_tested], **options)
