import json
import os
from pathlib import Path

import pandas as pd
import pytest
from helpers import LIVER, cohort
from hypothesis import HealthCheck, settings

import diaglcm
from diaglcm import LatentClassModel, PartialVerificationModel, datasets

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("DIAGLCM_REFERENCE_DATA")
    if not folder:
        pytest.skip("DIAGLCM_REFERENCE_DATA does not name the folder of reference studies")
    return Path(folder)


@pytest.fixture(scope="session")
def study(data_folder):
    return lambda name: pd.read_csv(data_folder / f"{name.removesuffix('.csv')}.csv")


@pytest.fixture(scope="session")
def reference(data_folder):
    return json.loads((data_folder / "reference.json").read_text())


@pytest.fixture(scope="session")
def fit_counts(study):
    """Fit a reference study that is a table of counts, with no covariates."""

    def fit(name, **options):
        table = study(name)
        return diaglcm.LatentClassModel(
            table.drop(columns="count"), freq_weights=table["count"], **options
        ).fit()

    return fit


@pytest.fixture(scope="module")
def df():
    """Four tests with gaps, and a covariate."""
    return cohort(400, 2, gaps=0.1)


@pytest.fixture(scope="module")
def res(df):
    """A fit to `df`, with no estimate on the boundary."""
    return LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()


@pytest.fixture(scope="module")
def edge():
    """A fit with the sensitivity of hpv on the boundary."""
    return LatentClassModel.from_formula(
        "histology + caix + hpv ~ age", datasets.load_simulated_cervical()
    ).fit()


@pytest.fixture(scope="module")
def liver():
    return PartialVerificationModel.from_counts(*LIVER).fit()
