"""Several imperfect tests and no gold standard."""

from collections.abc import Mapping
from typing import Any

from .._components.dependence import Dependence
from .._data.coding import Coding
from .._data.reading import read_study
from .base import MixtureModel


class LatentClassModel(MixtureModel):
    """The accuracy of several tests, and the prevalence, with no gold standard.

    A subject contributes p(x) P(results | diseased) + (1 - p(x)) P(results | healthy), with
    logit p(x) linear in the covariates; a test that was not done drops out. It takes three tests,
    or two and a covariate that shifts the prevalence, or stated accuracy. Unless ``dependence``
    says otherwise the tests are independent given disease, which is often false: check it with
    ``goodness_of_fit()``.

    Parameters
    ----------
    endog : array or DataFrame
        One column of results per test; missing where not done.
    exog : array or DataFrame, optional
        The design matrix of the prevalence. No constant is added.
    sensitivity, specificity : optional
        A number if known, ``(correct, total)`` from a validation study, a formula such as
        ``"~ age"``, or a `Beta` prior for ``method="bayes"``; one for all tests or a dict by test.
        What is left out is estimated.
    dependence : Covariance, list of Covariance or RandomEffect, optional
    categories : dict, optional
        For each graded test its results, lowest first, as ``{"elisa": ["negative", "doubtful",
        "positive"]}``. Each cut-off is then a binary test, with a name like ``elisa>=doubtful``.
    groups : str or array, optional
        Herds, villages or the like. Each adds a normal random intercept of its own to the logit
        of the prevalence, and their standard deviation is the parameter ``sd[name]``.
    freq_weights : str or array, optional
        How many subjects each row stands for.
    sample_weights : str or array, optional
        Survey weights, on any scale. Standard errors are then sandwich errors.
    coding : dict, optional
        Your own labels, as ``{"reactive": 1, "clear": 0, "equivocal": None}``, or one such dict
        per column.
    missing : {"drop", "raise"}
        What to do with a row that lacks a covariate or its group.

    References
    ----------
    Hui and Walter (1980) and Kang et al. (2013), in full in the manual's references.

    Examples
    --------
    Hui and Walter's two tuberculin tests in two populations:

    >>> table = datasets.load_hui_walter()
    >>> model = LatentClassModel.from_formula(
    ...     "mantoux + tine ~ C(population)", table, freq_weights="count"
    ... )
    >>> model.fit().params.round(4)
    Intercept              -3.5907
    C(population)[T.2]      4.5193
    sensitivity[mantoux]    0.9661
    sensitivity[tine]       0.9688
    specificity[mantoux]    0.9933
    specificity[tine]       0.9841
    dtype: float64
    """

    _title = "Latent class model"

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        sensitivity: Any = None,
        specificity: Any = None,
        dependence: Dependence = None,
        categories: Mapping[str, Any] | None = None,
        groups: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        coding: Coding | None = None,
        missing: str = "drop",
    ) -> None:
        study = read_study(
            self._model_frame(endog, exog),
            sensitivity=sensitivity,
            specificity=specificity,
            categories=categories,
            groups=groups,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            coding=coding,
            missing=missing,
        )
        self._build(study, dependence)
