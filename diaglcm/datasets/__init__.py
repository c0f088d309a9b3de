"""Small data sets for examples: published tables of counts, and one simulated cohort."""

from collections.abc import Sequence
from importlib import resources

import numpy as np
import pandas as pd

__all__ = ["load_hiv", "load_hui_walter", "load_liver_scans", "load_simulated_cervical"]


def _verification_table(test: str, reference: str, counts: Sequence[int]) -> pd.DataFrame:
    columns = {test: np.repeat([1, 0], 3), reference: np.tile([1, 0, np.nan], 2)}
    return pd.DataFrame(columns | {"count": counts})


def load_hui_walter() -> pd.DataFrame:
    """The Mantoux and Tine tuberculin tests in two populations.

    The counts are those of Hui and Walter (1980), as later authors quote them. The paper is in the
    manual's references.

    Returns
    -------
    DataFrame
        ``mantoux`` and ``tine`` (0 or 1), ``population`` (1 or 2) and ``count``.

    Examples
    --------
    >>> from diaglcm import datasets
    >>> int(datasets.load_hui_walter()["count"].sum())
    1877
    """
    return pd.DataFrame(
        {
            "mantoux": [1, 1, 0, 0] * 2,
            "tine": [1, 0] * 4,
            "population": np.repeat([1, 2], 4),
            "count": [14, 4, 9, 528, 887, 31, 37, 367],
        }
    )


def load_liver_scans() -> pd.DataFrame:
    """Liver scintigraphy in 650 patients, 344 of them verified by biopsy.

    The study of Drum and Christacopoulos (1972), as tabulated by Roldán-Nofuentes and Regad (2021).
    Both are in the manual's references.

    Returns
    -------
    DataFrame
        ``scan``, ``biopsy`` (NaN if unverified) and ``count``.

    Examples
    --------
    >>> from diaglcm import datasets
    >>> int(datasets.load_liver_scans().dropna()["count"].sum())
    344
    """
    return _verification_table("scan", "biopsy", [231, 32, 166, 27, 54, 140])


def load_hiv() -> pd.DataFrame:
    """A p24 antigen test in 2150 people, 423 of whom also had an ELISA.

    The ELISA's sensitivity is about 0.98 and its specificity 0.93. From Table 5 of
    Roldán-Nofuentes, Femia and Luna, in the manual's references.

    Returns
    -------
    DataFrame
        ``p24``, ``elisa`` (NaN if not done) and ``count``.

    Examples
    --------
    >>> from diaglcm import datasets
    >>> int(datasets.load_hiv()["count"].sum())
    2150
    """
    return _verification_table("p24", "elisa", [203, 46, 13, 11, 163, 1714])


def load_simulated_cervical() -> pd.DataFrame:
    """A simulated cohort of 122 women with three tests for cervical neoplasia.

    No row is a real patient. The cohort was drawn from the estimates of Kang et al. (2013), in the
    manual's references: age uniform on 2.0 to 7.1 decades; logit prevalence
    -1.5093 + 0.7245 age - 0.1271 age^2; sensitivities 0.9958, 0.6754 and 0.9985; specificities
    0.9867, 0.9289 and 0.8696.

    Returns
    -------
    DataFrame
        ``histology``, ``caix`` and ``hpv`` (0 or 1), and ``age`` in decades.

    Examples
    --------
    >>> from diaglcm import datasets
    >>> datasets.load_simulated_cervical().shape
    (122, 4)
    """
    with (resources.files(__name__) / "simulated_cervical.csv").open() as file:
        return pd.read_csv(file)
