"""Whatever is ambiguous or wrong gets a message that names the column, the value and a remedy."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, counted, laboratory, memory_below

from diaglcm import DataError

CLEAN = laboratory()
pytestmark = pytest.mark.parametrize("kind", KINDS)


def refusal(*phrases):
    """All of the phrases, in any order."""
    return pytest.raises(DataError, match="".join(f"(?=.*{re.escape(p)})" for p in phrases))


def with_cell(name, value, table=CLEAN):
    return table.assign(**{name: table[name].astype(object).mask(table.index == 3, value)})


def mapped(positive, negative):
    return CLEAN.assign(a=CLEAN["a"].map({1: positive, 0: negative}))


@pytest.mark.parametrize(
    ("table", "phrases"),
    [
        (mapped(2, 1), ["2.0", "coding={1: 0, 2: 1}"]),
        (CLEAN.assign(a=CLEAN["site"]), ["trials="]),
        (mapped(1, -1), ["-1", "coding="]),
        (with_cell("a", 9), ["9", "coding="]),
        (with_cell("a", "99"), ["'99'", "coding="]),
        (with_cell("a", 0.5), ["0.5", "cut-off"]),
        (with_cell("a", np.inf), ["inf", "coding="]),
        (with_cell("a", "equivocal"), ["'equivocal'", "coding="]),
        (with_cell("a", "ND"), ["'ND' may mean not detected or not done", "coding="]),
        (mapped("positivo", "negativo"), ["'positivo'", "'negativo'", "coding="]),
        (CLEAN.assign(a=np.exp(CLEAN["x"])), ["cut-off", "coding="]),
        (mapped("pos", "-"), ["A dash may mean", "coding="]),
        (with_cell("a", "-"), ["A dash may mean"]),
        (with_cell("a", "neg", mapped("+", "-")), ["A dash may mean"]),
        (with_cell("a", "+/-", mapped("+", "-")), ["'+/-'"]),
    ],
)
def test_ambiguous_results(kind, table, phrases):
    with refusal("Column 'a'", *phrases):
        build(kind, table)
    with refusal("Column 'a'", *phrases):
        build(kind, CLEAN).predict(build(kind, CLEAN).fit().params, table, "posterior")


def test_half_a_coding_is_not_completed_by_a_guess(kind):
    with refusal("Column 'a'", "1.0"):
        build(kind, mapped(2, 1), coding={2: 1})


@pytest.mark.parametrize(
    ("table", "phrases"),
    [
        (with_cell("x", "unknown"), ["'unknown'", "pd.to_numeric"]),
        (with_cell("x", "<5"), ["'<5'", "pd.to_numeric"]),
        (with_cell("x", "unknown", CLEAN.round(1).astype({"x": str})), ["'unknown'"]),
        (CLEAN.assign(x=CLEAN["x"].map("{:.1f}".format).str.replace(".", ",")), ["decimal=','"]),
        (CLEAN.astype({"x": str}).astype({"x": "category"}), ["pd.to_numeric"]),
        (CLEAN.astype({"x": str}), ["pd.to_numeric", "C(x)"]),
        (CLEAN.assign(x=CLEAN["x"].mask(CLEAN.index == 3, -np.inf)), ["-inf", "NaN"]),
        (with_cell("x", np.inf), ["inf", "NaN"]),
        (CLEAN.assign(x=np.nan), ["missing in"]),
    ],
)
def test_bad_covariates(kind, table, phrases):
    with refusal("Column 'x'", *phrases):
        build(kind, table)


def test_text_among_new_covariates(kind):
    with refusal("Column 'x'", "'34,5'"):
        build(kind, CLEAN).fit().predict({"x": ["34,5", "35"]})


def test_a_term_that_is_not_finite(kind):
    with refusal("np.log(x)", "x = -"):
        build(kind, CLEAN, "np.log(x)")


def test_missing_raise(kind):
    with refusal("Column 'x'", "row 3", "missing='drop'"):
        build(kind, with_cell("x", None), missing="raise")


@pytest.mark.parametrize("twin", ["F", "f ", "\u00a0f"])
def test_levels_that_differ_in_case_or_spaces(kind, twin):
    with pytest.warns(UserWarning, match="Column 'sex' has the levels .* only in case") as caught:
        build(kind, with_cell("sex", twin), "sex")
    assert caught[0].filename.endswith("helpers.py")


def test_names(kind):
    with refusal("no column 'sxe'", "Did you mean 'sex'?"):
        build(kind, CLEAN, "sxe")
    with refusal("no column 'elisa'", "Did you mean 'ELISA '?"):
        build(kind, CLEAN.rename(columns={"a": "ELISA "}), tests="elisa + b + c")
    for name in "ax":
        with refusal(f"2 columns named '{name}'"):
            build(kind, pd.concat([CLEAN, CLEAN[name]], axis=1))
    with refusal("'a' is both a test and a covariate"):
        build(kind, CLEAN, "a")
    with pytest.raises(TypeError, match="weights"):
        build(kind, CLEAN, weights="site")
    if kind != "prevalence":
        with refusal("'a' is named twice"):
            build(kind, CLEAN, tests="a + b + a", **{"reference": "a"} if kind == "partial" else {})


def test_a_missing_column_is_not_taken_from_the_caller(kind):
    age = CLEAN["x"].to_numpy()  # noqa: F841
    with refusal("no column 'age'"):
        build(kind, CLEAN, "age")


def test_empty_data(kind):
    with refusal("empty"):
        build(kind, CLEAN[:0])
    with refusal("'a' has no results"):
        build(kind, CLEAN.assign(a=np.nan))
    with refusal("empty"):
        build(kind, CLEAN.assign(n=0), freq_weights="n")


@pytest.mark.parametrize("count", [-2, 1.5, np.nan, np.inf, "many", "2,000", "2.000"])
def test_bad_counts(kind, count):
    with refusal("Column 'n'", str(count)):
        build(kind, with_cell("n", count, CLEAN.assign(n=1)), freq_weights="n")


def test_a_new_level(kind):
    with refusal("'sex' has the level 'other'", "'f', 'm'"):
        build(kind, CLEAN, "sex").fit().predict({"sex": ["f", "other"]})


@pytest.mark.parametrize("blank", [None, " "])
def test_a_missing_cluster_label(kind, blank):
    model = build(kind, with_cell("site", blank))
    with refusal("Column 'site'", "row 3"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    with refusal("Column 'site'", "row 3"):
        model.fit().bootstrap(10, groups="site")


def test_editing_the_frame_later_changes_nothing(kind):
    table = CLEAN.copy()
    res = build(kind, table, "x + sex").fit()
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    want = res.predict(which="posterior"), res.model.fit(**robust).bse
    table.loc[:, ["a", "x"]] = 1.0
    table.loc[:, "sex"] = "f"
    close(res.predict(which="posterior"), want[0], 0)
    close(res.model.fit(**robust).bse, want[1], 0)


@pytest.mark.parametrize(
    ("right", "phrase"),
    [
        ("bs(id, df=5000)", "5000 columns"),
        ("te(cr(id, df=70), cr(u, df=70))", "4900 columns"),
        ("np.vander(id, 600)", "600 columns"),
        ("C(id)", "20000 levels"),
        ("name", "20000 levels"),
        ("C(u):C(v)", "at least 9801 columns"),
    ],
)
def test_an_identifier_is_refused_before_the_memory_is_taken(kind, right, phrase):
    table = CLEAN.sample(20_000, replace=True, random_state=0).reset_index(drop=True).fillna(0)
    rows = table.index
    table = table.assign(id=rows, name="s" + rows.astype(str), u=rows % 100, v=rows // 200)
    with memory_below(50e6), refusal(phrase, "limit"):  # the matrix would take 1600 MB or more
        build(kind, table, right)


def test_counts_that_were_forgotten(kind):
    table = counted(CLEAN[["a", "sex", *{"latent": "bc", "partial": "d", "prevalence": ""}[kind]]])
    with pytest.warns(UserWarning, match="pass freq_weights='count'"):
        build(kind, table, "sex")
    assert build(kind, CLEAN.assign(count=3), "sex").nobs <= len(CLEAN)
