"""Rows, counts, trials and arrays are forms of one study."""

import numpy as np
import pytest
from helpers import close, cohort, counted, expanded

from diaglcm import (
    DataError,
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
    datasets,
)


def test_rows_and_counts_agree_even_through_stateful_terms():
    df = cohort(gaps=0.1).assign(x=lambda d: d["x"].round(1))[["a", "b", "c", "x"]]
    formula = "a + b + c ~ bs(x, df=4) "
    rows = LatentClassModel.from_formula(formula, df).fit(cov_type="HC0")
    table = counted(df)
    counts = LatentClassModel.from_formula(formula, table, freq_weights="count").fit(cov_type="HC0")
    assert len(table) < len(df) == counts.nobs and len(expanded(table)) == len(df)
    close(counts.params, rows.params, 1e-7)
    close(counts.cov_params(), rows.cov_params(), 1e-7)
    close([counts.bic, counts.df_resid], [rows.bic, rows.df_resid])


def test_arrays_give_the_formulas_answer():
    df = cohort(gaps=0.1)
    formula = LatentClassModel.from_formula("a + b + c ~ x", df).fit()
    exog = np.column_stack([np.ones(len(df)), df["x"]])
    res = LatentClassModel(df[list("abc")].to_numpy(), exog).fit()
    assert list(res.params.index[:3]) == ["const", "x1", "sensitivity[y1]"]
    close(res.params, formula.params)
    close(res.predict(exog[:5]), formula.predict(df[:5]))


def test_a_table_on_its_side():
    with pytest.raises(DataError, match="2000 tests.*Subjects go in rows"):
        LatentClassModel(np.ones((3, 2000)))


def test_trials_equal_subjects():
    df = cohort()
    table = df.groupby(["sex", "site"])["a"].agg(["sum", "size"]).reset_index()
    accuracy, cluster = (
        {"sensitivity": (90, 100), "specificity": 0.8},
        {"cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    )
    rows = PrevalenceEstimator.from_formula("a ~ sex", df, **accuracy).fit(**cluster)
    counts = PrevalenceEstimator.from_formula("sum ~ sex", table, trials="size", **accuracy).fit(
        **cluster
    )
    close(
        [*counts.params, *counts.bse, counts.llf, counts.nobs],
        [*rows.params, *rows.bse, rows.llf, rows.nobs],
    )
    assert len(counts.predict()) == len(table)


def test_counts_rows_arrays_and_the_general_solver_agree(liver):
    rows = expanded(datasets.load_liver_scans())
    models = [
        PartialVerificationModel.from_formula("scan ~ 1", rows, reference="biopsy"),
        PartialVerificationModel(rows["scan"].to_numpy(), reference=rows["biopsy"].to_numpy()),
        PartialVerificationModel(rows, reference="biopsy"),
    ]
    for model in models:
        res = model.fit([0.3, 0.6, 0.6])
        close([*res.params, *res.bse, res.llf], [*liver.params, *liver.bse, liver.llf], 1e-8)
    assert list(res.predict(which="ppv")) == ["scan"]
    close(res.predict({"scan": [1, 1, 1], "biopsy": [1, 0, None]}, "posterior"), [1, 0, 231 / 263])
