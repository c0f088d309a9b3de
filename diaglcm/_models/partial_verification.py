"""A reference test that only some subjects got."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference.analysis import bounds_table
from .._inference.verification import verification_table
from .._inputs.coding import Coding
from .._inputs.columns import read_count
from .._inputs.dependence import Covariance, Dependence
from .._types import Array
from ..exceptions import DataError
from .base import MixtureModel
from .results import Results


class VerificationResults(Results):
    """The results of a `PartialVerificationModel`."""

    def bounds(self, over: str = "verification", *, measures: Any = None) -> pd.DataFrame:
        """The range of each estimate without an assumption; see the model's ``bounds``.

        Examples
        --------
        >>> hiv = PartialVerificationModel.from_counts(
        ...     (203, 46, 13), (11, 163, 1714),
        ...     reference_sensitivity=0.98, reference_specificity=0.93,
        ... )
        >>> hiv.fit().bounds("dependence").loc[("test", "sensitivity")].round(4).tolist()
        [0.3847, 1.0]
        """
        return bounds_table(self._analysis.problem, over, measures, lambda: self._analysis.fit.mle)


class PartialVerificationModel(MixtureModel):
    """The accuracy of tests when only some subjects got the reference.

    The estimates are free of verification bias if the choice of whom to verify depended only on
    the results and covariates in the model. With a gold standard and no covariates they are Begg
    and Greenes's. With covariates, consider a formula for the accuracy too: taking it as constant
    can move the estimates a long way.

    Parameters
    ----------
    endog : array or DataFrame
        One column of results per test under study.
    exog : array or DataFrame, optional
        The design matrix of the prevalence. No constant is added.
    reference : str or array
        Required. The reference's results; missing means unverified.
    reference_sensitivity, reference_specificity : float or (correct, total)
        1 by default: a gold standard.
    dependence : Covariance, list of Covariance, RandomEffect or "midpoint", optional
        "midpoint" sets both covariances with an imperfect reference to half their bounds. It is an
        assumption that the data cannot check; see `bounds`.
    sensitivity, specificity, freq_weights, coding, missing
        As in `LatentClassModel`.

    References
    ----------
    Roldán-Nofuentes and Regad (2021), Mathematics 9:1694. Roldán-Nofuentes, Femia and Luna, An
    approximate method to assess a binary diagnostic test without the gold standard in the presence
    of ignorable missing data.

    Examples
    --------
    >>> liver = datasets.load_liver_scans()
    >>> model = PartialVerificationModel.from_formula(
    ...     "scan ~ 1", liver, reference="biopsy", freq_weights="count"
    ... )
    >>> model.fit().params.round(4)
    prevalence           0.6930
    sensitivity[scan]    0.8365
    specificity[scan]    0.7384
    dtype: float64
    """

    _title = "Partial verification model"
    _results = VerificationResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        reference: Any = None,
        reference_sensitivity: Any = 1,
        reference_specificity: Any = 1,
        sensitivity: Any = None,
        specificity: Any = None,
        dependence: Dependence = None,
        freq_weights: Any = None,
        coding: Coding | None = None,
        missing: str = "drop",
    ) -> None:
        source = self._source(endog, exog)
        if reference is None:
            raise DataError(
                "reference= is required: the column of reference results, missing for the "
                "unverified. With no reference at all, use LatentClassModel."
            )
        if np.ndim(reference):
            name = getattr(reference, "name", None)
            name = name if isinstance(name, str) and name not in source.table.names else "reference"
            source, reference = source.with_column(reference, name), name
        tests = source.tests
        if source.from_arrays:  # the reference may be one of the columns of endog
            tests = [test for test in tests if test != str(reference)] or tests
        if isinstance(dependence, str) and dependence == "midpoint":
            dependence = Covariance(diseased=0.5, healthy=0.5, relative=True)
        self._read(
            replace(source, tests=[*tests, str(reference)]),
            stated=(sensitivity, specificity),
            reference=(reference_sensitivity, reference_specificity),
            dependence=dependence,
            freq_weights=freq_weights,
            coding=coding,
            missing=missing,
        )

    @classmethod
    def from_counts(
        cls, test_positive: Sequence[int], test_negative: Sequence[int], **options: Any
    ) -> PartialVerificationModel:
        """Build the model from a table of counts. The tests are named "test" and "reference".

        Parameters
        ----------
        test_positive, test_negative : three ints
            How many were reference-positive, reference-negative and unverified. The last may be
            left out if it is 0.
        **options
            ``reference_sensitivity``, ``reference_specificity``, ``dependence``, ``sensitivity``
            and ``specificity``.

        Examples
        --------
        >>> PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140))
        <PartialVerificationModel: test ~ 1, 650 subjects>
        """
        counts = []
        for name, row in (("test_positive", test_positive), ("test_negative", test_negative)):
            if np.shape(row) not in ((2,), (3,)):
                raise DataError(
                    f"{name} is {row!r}. Give three counts: reference-positive, "
                    "reference-negative and unverified."
                )
            counts += [read_count(count, name) for count in (*row, 0)[:3]]
        table = {"test": np.repeat([1, 0], 3), "reference": np.tile([1, 0, np.nan], 2)}
        return cls(table, reference="reference", freq_weights=counts, **options)

    def bounds(self, over: str = "verification", *, measures: Any = None) -> pd.DataFrame:
        """The range of each estimate when an assumption is dropped.

        These are ranges of the point estimate; sampling error comes on top.

        Parameters
        ----------
        over : {"verification", "dependence"}
            Over every reference result that the unverified could have had (Zhou 1993), test by
            test and ignoring covariates; this needs no fit, and so works where ``fit`` refuses.
            Or over all admissible covariances between a test and an imperfect reference.
        measures : list of str, optional
            As in ``accuracy``.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by (test, measure).

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140))
        >>> liver.bounds().loc[("test", "sensitivity")].round(4).tolist()
        [0.5804, 0.9363]
        """
        return bounds_table(self._problem, over, measures, lambda: self.fit()._analysis.fit.mle)

    def _closed_form(self) -> Array | None:
        problem = self._problem
        simple = (
            problem.layout.size == 3
            and len(problem.spec.tests) == 2
            and not problem.layout.formulas
        )
        if not (simple and problem.has_gold_standard) or problem.layout.validated:
            return None
        table = verification_table(problem.likelihood.rows, 0)
        full = table[:, :2] * (table.sum(1) / np.maximum(table[:, :2].sum(1), 1))[:, None]
        classes = full.sum(0)
        return (
            np.append(classes[0] / classes.sum(), np.diag(full) / classes)
            if classes.all()
            else None
        )

    def _check_method(self, method: str, further: Sequence[str] = ("mi",)) -> None:
        if method == "mi" and not self._problem.has_gold_standard:
            raise DataError(
                "method='mi' imputes true disease status, so it needs a gold standard, and this "
                "reference is imperfect. Use method='ml' or 'em'."
            )
        super()._check_method(method, further)
