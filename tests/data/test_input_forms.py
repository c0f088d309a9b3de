"""Every ordinary form of a table gives the clean table's result, in every model."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import KINDS, build, close, laboratory, text_of
from hypothesis import given
from hypothesis import strategies as st

from diaglcm import LatentClassModel, PartialVerificationModel, PrevalenceEstimator

CLEAN = laboratory()
TESTS = list("abcd")
RIGHT = "x + sex"
LABELS = [
    (1, 0),
    (1.0, 0.0),
    (True, False),
    (Decimal(1), Decimal(0)),
    ("1", "0"),
    ("1.0", "0.0"),
    ("1,0", "0,0"),
    ("positive", "negative"),
    ("POS", "Neg"),
    ("yes", "no"),
    ("Y", "n"),
    ("TRUE", "false"),
    ("Reactive", "Non-reactive"),
    ("detected", "Not Detected"),
    ("present", "absent"),
    (" positive\u00a0", "\u00a0not\u00a0detected "),
]
DASHES = [("+", "-"), ("+", "\u2212"), (" + ", "\u2013")]
NOT_DONE = [np.nan, None, pd.NA, "", "  ", "NA", "n/a", ".", "Not done", "not tested", "MISSING"]
DTYPES = ["Int8", "Int64", "Float64", "float32", "boolean", "category", object]
DTYPES += [pd.ArrowDtype(kind) for kind in (pa.int64(), pa.float64(), pa.bool_())]

each_model = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(scope="module")
def clean():
    return {kind: build(kind, CLEAN, RIGHT).fit() for kind in KINDS}


def labelled(positive, negative, blank=None, dtype=object):
    def column(name):
        cells = [positive if v == 1 else negative if v == 0 else blank for v in CLEAN[name]]
        return pd.Series(cells, dtype=object).astype(dtype)

    return CLEAN.assign(**{name: column(name) for name in TESTS})


def assert_read_alike(model, clean):
    """Equal arrays, which is stricter than equal estimates, and equal predictions from them."""
    np.testing.assert_array_equal(model.endog, clean.model.endog)
    np.testing.assert_array_equal(model.exog, clean.model.exog)
    close(model.loglike(clean.params.to_numpy()), clean.llf, 1e-9)


def check(kind, table, clean, **options):
    before = table.copy(deep=True) if isinstance(table, pd.DataFrame) else None
    assert_read_alike(build(kind, table, RIGHT, **options), clean[kind])
    if not options:
        want = clean[kind].predict(CLEAN, "posterior")
        close(clean[kind].predict(table, "posterior"), want, 0)
    if before is not None:
        pd.testing.assert_frame_equal(table, before)


@each_model
@pytest.mark.parametrize("labels", LABELS + DASHES, ids=str)
def test_labels(kind, labels, clean):
    check(kind, labelled(*labels), clean)


@each_model
@pytest.mark.parametrize("blank", NOT_DONE, ids=repr)
def test_not_done(kind, blank, clean):
    check(kind, labelled(1, 0, blank), clean)


@each_model
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_types_of_column(kind, dtype, clean):
    check(
        kind, CLEAN.astype(dict.fromkeys(TESTS, "Int64")).astype(dict.fromkeys(TESTS, dtype)), clean
    )


@each_model
@pytest.mark.parametrize("dtype", ["string", "category", pd.ArrowDtype(pa.string())], ids=str)
def test_types_of_text(kind, dtype, clean):
    check(kind, labelled("pos", "neg", dtype=dtype).astype({"sex": dtype}), clean)


TABLES = {
    "object numbers": lambda df: df.astype({"x": object}),
    "decimals": lambda df: df.assign(x=df["x"].map(Decimal)),
    "nullable": lambda df: df.convert_dtypes(),
    "arrow": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "duplicated index": lambda df: df.set_axis(df.index % 7),
    "unsorted index": lambda df: df.set_axis(df.index[::-1].astype(str)),
    "two-level index": lambda df: df.set_index([df.index % 3, df.index % 5]),
    "unused levels": lambda df: df.assign(sex=pd.Categorical(df["sex"], ["other", "f", "m"])),
    "unused twin columns": lambda df: pd.concat([df, df["site"]], axis=1),
    "dict of arrays": lambda df: {name: column.to_numpy() for name, column in df.items()},
    "dict of lists": lambda df: df.to_dict("list"),
    "polars": pl.from_pandas,
    "polars categories": lambda df: pl.from_pandas(df).cast({"sex": pl.Categorical, "a": pl.Int8}),
    "arrow table": pa.Table.from_pandas,
}


@each_model
@pytest.mark.parametrize("form", TABLES)
def test_forms_of_table(kind, form, clean):
    check(kind, TABLES[form](CLEAN), clean)


@each_model
def test_predictions_keep_the_index_row_for_row(kind, clean):
    new = pd.DataFrame({"x": [0.5, np.nan, -1, 0.5], "sex": list("fmmf")}, index=[9, 2, 2, 0])
    found = clean[kind].predict(new)
    assert found.index.equals(new.index)
    assert found.isna().tolist() == [False, True, False, False]
    assert found.iloc[0] == found.iloc[3] != found.iloc[2]
    assert clean[kind].get_prediction(new).summary_frame().iloc[1].isna().all()


@each_model
@pytest.mark.parametrize("name", ["HPV DNA", "Größe", "CA-IX (+)", "a ~ b", "l'eau", "µg", "C"])
def test_awkward_names(kind, name, clean):
    table = CLEAN.rename(columns={"a": name, "x": f"{name}2"})
    quote = (lambda n: n) if name.isidentifier() else (lambda n: f"Q({n!r})")
    model = build(kind, table, f"{quote(name + '2')} + sex", f"{quote(name)} + b + c")
    assert_read_alike(model, clean[kind])


@each_model
def test_empty_rows_are_left_out_and_counted(kind, clean):
    table = CLEAN.reindex(range(len(CLEAN) + 3))
    model = build(kind, table, RIGHT)
    assert_read_alike(model, clean[kind])
    assert f"Dropped: {len(table) - model.nobs} rows with no test result" in text_of(model.fit())


@each_model
def test_missing_covariates_are_counted(kind):
    table = CLEAN.assign(x=CLEAN["x"].astype(object).mask(CLEAN.index < 4, "NA"))
    res = build(kind, table).fit()
    close(res.params, build(kind, CLEAN[4:]).fit().params, 0)
    assert "Dropped: 4 rows with missing x" in text_of(res)


@each_model
def test_coding(kind, clean):
    check(kind, labelled(2, 1, 9), clean, coding={2: 1, 1: 0, 9: None})
    table = labelled("Positivo", "negativo ", "equivocal")
    check(kind, table, clean, coding={"positivo": 1, "NEGATIVO": 0, "equivocal": None})
    check(kind, CLEAN.assign(a=1 - CLEAN["a"]), clean, coding={"a": {0: 1, 1: 0}})


def test_the_summary_says_how_labels_were_read():
    text = text_of(build("latent", labelled("Pos", "neg", "not done")).fit())
    assert "'Pos' as positive; 'neg' as negative; 'not done' as not done" in text
    gaps = CLEAN[["a", "b", "c"]].dropna(how="all").isna().sum()
    assert f"Missing results: a {gaps['a']}, b {gaps['b']}, c {gaps['c']}." in text


def test_arrays(clean):
    table, exog = labelled("pos", "neg"), pd.get_dummies(CLEAN["sex"]).assign(f=1, x=CLEAN["x"])
    known = {"sensitivity": (90, 100), "specificity": (160, 200)}
    models = [
        LatentClassModel(table[list("abc")].to_numpy(), exog.to_numpy(float)),
        PartialVerificationModel(table["a"], exog, reference=table["d"]),
        PrevalenceEstimator(table["a"].tolist(), exog.to_numpy(float), **known),
    ]
    for kind, model in zip(KINDS, models, strict=True):
        assert_read_alike(model, clean[kind])


@each_model
def test_subset_and_weights_follow_the_rows(kind):
    table = CLEAN.assign(n=CLEAN.index % 3 + 1).set_axis(CLEAN.index[::-1])
    chosen = table["site"] > 4
    want = build(kind, table[chosen], freq_weights="n").fit().params
    for weights in ("n", table["n"].to_numpy(), table["n"].sort_index()):
        close(build(kind, table, subset=chosen, freq_weights=weights).fit().params, want, 0)


@each_model
@given(
    labels=st.lists(st.sampled_from(LABELS), min_size=1, max_size=5),
    blanks=st.lists(st.sampled_from(NOT_DONE), min_size=1, max_size=4),
    case=st.sampled_from([str.upper, str.lower, str.title, "\u00a0{} ".format]),
    form=st.sampled_from(["object numbers", "duplicated index", "unused levels", "dict of lists"]),
    seed=st.integers(0, 99),
)
def test_any_mix_gives_the_clean_estimates(kind, labels, blanks, case, form, seed, clean):
    rng = np.random.default_rng(seed)

    def cell(value):
        choices = blanks if np.isnan(value) else [pair[int(1 - value)] for pair in labels]
        choice = choices[rng.integers(len(choices))]
        return case(choice) if isinstance(choice, str) and rng.random() < 0.5 else choice

    mixed = {name: pd.Series(list(map(cell, CLEAN[name])), dtype=object) for name in TESTS}
    res = build(kind, TABLES[form](CLEAN.assign(**mixed)), RIGHT).fit()
    pd.testing.assert_series_equal(res.params, clean[kind].params, check_exact=True)
