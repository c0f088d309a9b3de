"""Frames and columns of polars and Arrow read as those of pandas do, with or without pyarrow."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import KINDS, build, close, laboratory

from diaglcm import LatentClassModel, PartialVerificationModel, PrevalenceEstimator

CLEAN = laboratory().assign(n=lambda df: df.index % 3 + 1)
KNOWN = {"sensitivity": 0.9, "specificity": 0.8}
COLUMNS = {
    "polars": pl.from_pandas,
    "unnamed polars": lambda column: pl.from_pandas(column).alias(""),
    "arrow": pa.array,
    "chunked arrow": lambda column: pa.chunked_array([column[:9], column[9:]]),
}


@pytest.fixture(params=["with pyarrow", "without pyarrow"])
def either_way(request, monkeypatch):
    def to_pandas(self):
        raise ModuleNotFoundError("No module named 'pyarrow'")

    if request.param == "without pyarrow":
        monkeypatch.setattr(pl.DataFrame, "to_pandas", to_pandas)
        monkeypatch.setattr(pl.Series, "to_pandas", to_pandas)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [pl.Enum(["unused", "m", "f"]), pl.Categorical], ids=str)
def test_levels_keep_their_order(kind, dtype, either_way):
    table = CLEAN.sort_values("sex", ascending=False)
    want = build(kind, table.assign(sex=pd.Categorical(table["sex"], ["m", "f"])), "x + sex").fit()
    frame = pl.from_pandas(table).cast({"sex": dtype, "a": pl.Boolean, "b": pl.Int8})
    for data in (frame, frame.to_dict()):
        res = build(kind, data, "x + sex").fit()
        pd.testing.assert_series_equal(res.params, want.params)
        close(res.predict(data, "posterior"), want.predict(table, "posterior"), 0)


@pytest.mark.parametrize("convert", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.filterwarnings("ignore:.* is never more than 1")
def test_columns_as_arguments(convert, either_way):
    def fits(column):
        weights = {"freq_weights": column("n")}
        models = [
            PrevalenceEstimator(column("a"), column("x"), sample_weights=column("n"), **KNOWN),
            PrevalenceEstimator(column("a"), trials=column("n"), **KNOWN),
            PartialVerificationModel(column("a"), reference=column("d"), **weights),
            LatentClassModel({name: column(name) for name in "abc"}, column("x"), **weights),
        ]
        return [
            model.fit(cov_type="cluster", cov_kwds={"groups": column("site")}) for model in models
        ]

    found = fits(lambda name: convert(CLEAN[name]))
    for res, want in zip(found, fits(CLEAN.get), strict=True):
        close([*res.params, *res.bse], [*want.params, *want.bse], 0)
    x = convert(CLEAN["x"])
    predicted = 1 / (1 + np.exp(-found[0].params.iloc[0] * CLEAN["x"]))
    close(found[0].predict(x), predicted)
    estimate = found[0].prevalence(x, weights=convert(CLEAN["n"]))["estimate"]
    close(estimate, np.average(predicted, weights=CLEAN["n"]))


def test_names_of_columns(either_way):
    model = PartialVerificationModel(pl.Series("scan", [1, 0]), reference=pl.Series([1, 0]))
    assert model.data.ynames == ["scan", "reference"]
    assert PrevalenceEstimator(pl.Series([1, 0]), **KNOWN).data.ynames == "y"


@pytest.mark.slow
def test_where_pyarrow_cannot_be_imported():
    script = """
import sys
sys.modules["pyarrow"] = None
import polars as pl
from diaglcm import PrevalenceEstimator
dose = pl.Series(["low", "low", "high", "high"], dtype=pl.Enum(["low", "high"]))
df = pl.DataFrame({"y": [1, 0, 1, 0], "dose": dose})
known = {"sensitivity": 1, "specificity": 1}
print(PrevalenceEstimator.from_formula("y ~ dose", df, **known).data.xnames[1])
print(PrevalenceEstimator(df["y"], **known).nobs)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["dose[T.high]", "4"], done.stderr
