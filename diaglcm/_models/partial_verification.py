"""A reference test that only some subjects got."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._combinations import check_combinations, refuse
from .._components.catalogue import read_effect
from .._components.dependence import Covariance, Dependence
from .._data.coding import Coding
from .._data.crosstab import has_labels, read_crosstab
from .._data.reading import read_study
from .._data.selection import IMPUTATION, PROBABILITY, VERIFICATION
from .._fitting.weighting import WEIGHTING_METHODS
from .._report import tables
from .base import MixtureModel

_MIDPOINT = Covariance(diseased=0.5, healthy=0.5, relative=True)


class PartialVerificationModel(MixtureModel):
    """The accuracy of tests when only some subjects got the reference.

    The estimates are free of verification bias if the choice of whom to verify depended only on
    the results and covariates in the model. With a gold standard and no covariates they are Begg
    and Greenes's. With covariates, consider a formula for the accuracy too: taking it as constant
    can move the estimates a long way.

    ``fit(method="spe")``, "ipw", "fi" and "msi" need no such formulas. They weight the verified by
    a model of who was verified, or impute the rest by a model of disease, or both.

    Parameters
    ----------
    endog : array or DataFrame
        One column of results per test under study.
    exog : array or DataFrame, optional
        The design matrix of the prevalence. No constant is added.
    reference : str or array
        Required. The reference's results; missing means unverified.
    reference_sensitivity, reference_specificity : float, (correct, total) or Beta
        1 by default: a gold standard.
    dependence : Covariance, list of Covariance, RandomEffect or "midpoint", optional
        "midpoint" sets both covariances with an imperfect reference to half their bounds. It is an
        assumption that the data cannot check; see `bounds`.
    verification : str, optional
        A logistic model of who was verified, such as "~ scan + age". In it a binary test is 0 or 1.
        By default it crosses the tests.
    verification_probability : str or array, optional
        Or each subject's known probability of being verified, as in a two-phase study.
    imputation : str, optional
        A logistic model of disease, for "fi", "msi" and "spe". By default that of ``verification``.
    disease_effect : float or "estimate", optional
        The log odds ratio of being verified, diseased against healthy. If it is given, 0 included,
        the likelihood has a term for who was verified, and the coefficients of ``verification``.
    sensitivity, specificity, categories, groups, freq_weights, sample_weights, coding, missing
        As in `LatentClassModel`.

    References
    ----------
    Begg and Greenes (1983); Alonzo and Pepe (2005); Kosinski and Barnhart (2003); Roldán-Nofuentes
    and Regad (2021); Roldán-Nofuentes, Femia and Luna. All are in full in the manual's references.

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
    _own_methods = ("mi", *WEIGHTING_METHODS)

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
        verification: str | None = None,
        verification_probability: Any = None,
        imputation: str | None = None,
        disease_effect: float | str | None = None,
        categories: Mapping[str, Any] | None = None,
        groups: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        coding: Coding | None = None,
        missing: str = "drop",
    ) -> None:
        if verification is not None and verification_probability is not None:
            refuse("verification= formula", "known probabilities")
        study = read_study(
            self._model_frame(endog, exog).with_reference(reference),
            sensitivity=sensitivity,
            specificity=specificity,
            reference_accuracy=(reference_sensitivity, reference_specificity),
            selection={
                VERIFICATION: verification,
                IMPUTATION: imputation,
                PROBABILITY: verification_probability,
            },
            categories=categories,
            groups=groups,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            coding=coding,
            missing=missing,
        )
        is_midpoint = isinstance(dependence, str) and dependence == "midpoint"
        self._build(study, _MIDPOINT if is_midpoint else dependence)
        if disease_effect is not None:
            effect = read_effect(disease_effect, "disease_effect")
            self._problem = self._problem.with_disease_effect(effect)
            check_combinations(self._problem.features)

    @classmethod
    def from_counts(
        cls, test_positive: Any, test_negative: Any = None, **options: Any
    ) -> PartialVerificationModel:
        """Build the model from a table of counts. The tests are named "test" and "reference".

        Parameters
        ----------
        test_positive, test_negative : three ints
            How many were reference-positive, reference-negative and unverified. The last may be
            left out if it is 0. A dict is read by its labels, and so is a Series whose index is
            named or holds text or booleans, as a row of ``pd.crosstab`` does. Or give the whole of
            ``pd.crosstab(test, reference, dropna=False)`` alone. Margins are left out.
        **options
            ``reference_sensitivity``, ``reference_specificity``, ``dependence``, ``sensitivity``,
            ``specificity`` and ``disease_effect``; ``coding`` for labels of your own.

        Examples
        --------
        >>> PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140))
        <PartialVerificationModel: test ~ 1, 650 subjects>
        """
        is_labelled = has_labels(test_positive) or has_labels(test_negative)
        coding = options.pop("coding", None) if is_labelled else None
        table, counts = read_crosstab(test_positive, test_negative, coding)
        return cls(table, reference="reference", freq_weights=counts, **options)

    def bounds(self, over: str = "verification", *, measures: Any = None) -> pd.DataFrame:
        """The range of each estimate when an assumption is dropped.

        These are ranges of the point estimate; sampling error comes on top.

        Parameters
        ----------
        over : {"verification", "dependence"}
            Over every reference result that the unverified could have had, test by test and
            ignoring covariates; this needs no fit, and so works where ``fit`` refuses.
            Or over all admissible covariances between a test and an imperfect reference.
        measures : list of str, optional
            As in ``accuracy``.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by (test, measure).

        References
        ----------
        Zhou (1993), in full in the manual's references.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140))
        >>> liver.bounds().loc[("test", "sensitivity")].round(4).tolist()
        [0.5804, 0.9363]
        """
        return tables.bounds(self._problem, over, measures, lambda: self.fit()._fit.maximum.theta)
