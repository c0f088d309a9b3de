"""A refusal names the likely cause, and following its advice gives the clean table's result."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import KINDS, build, counted, laboratory

from diaglcm import DataError, LatentClassModel, PrevalenceEstimator

CLEAN = laboratory().round(3)
CSV = CLEAN.to_csv(index=False)
KNOWN = {"sensitivity": 0.9, "specificity": 0.95}
each_model = pytest.mark.parametrize("kind", KINDS)


def message(function, *arguments, **options):
    with pytest.raises(DataError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def assert_is_clean(kind, table, **options):
    model = build(kind, table, **options)
    np.testing.assert_array_equal(model.endog, build(kind, CLEAN).endog)
    np.testing.assert_array_equal(model.exog, build(kind, CLEAN).exog)


@each_model
def test_the_template_has_to_be_completed(kind):
    labels = CLEAN["a"].map({1: "weak positive", 0: "clear"})
    table = CLEAN.assign(a=labels)
    template = re.search(r"coding=(\{.*?\})", message(build, kind, table))[1]
    assert eval(template) == {"weak positive": ..., "clear": ...}
    assert "Map each label to 1" in message(build, kind, table, coding=eval(template))
    assert_is_clean(kind, table, coding={"weak positive": 1, "clear": 0})


@each_model
@pytest.mark.parametrize("labels", [("+ve", "-ve"), ("+VE ", "\u2212ve"), ("Pos.", "neg.")])
def test_abbreviations(kind, labels):
    table = CLEAN.assign(a=CLEAN["a"].map({1: labels[0], 0: labels[1]}))
    assert_is_clean(kind, table)
    res = build(kind, CLEAN).fit()
    assert res.predict(table, "posterior").equals(res.predict(CLEAN, "posterior"))


@pytest.mark.parametrize("positive", [[30, 45, 20], [30], [0, 30], list(range(40))])
def test_counts_without_trials(positive):
    text = message(PrevalenceEstimator, positive, **KNOWN)
    assert "trials=" in text and "coding={" not in text and "freq_weights" not in text


def test_a_column_of_counts_among_the_tests():
    table = counted(CLEAN[["a", "b", "c"]].dropna())
    text = message(build, "latent", table, "1", "a + b + c + count")
    assert "freq_weights='count'" in text and "coding={" not in text
    assert "freq_weights=df['count']" in message(LatentClassModel, table)


@each_model
def test_rows_that_are_no_subjects(kind):
    for total in (CLEAN["a"].sum(), "Total"):
        table = pd.concat([CLEAN, pd.DataFrame({"a": [total]})])
        assert "row of totals" in message(build, kind, table)
    assert "header seems to be repeated" in message(build, kind, read(CSV + CSV))


@each_model
@pytest.mark.parametrize(("written", "assumed"), [(";", ","), ("\t", ","), ("|", ","), (",", ";")])
def test_the_wrong_separator(kind, written, assumed):
    table = read(CLEAN.to_csv(index=False, sep=written), sep=assumed)
    assert f"sep={written!r}" in message(build, kind, table)
    assert f"sep={written!r}" in message(LatentClassModel, table)
    assert f"sep={written!r}" in message(build(kind, CLEAN).fit().predict, table)


@each_model
@pytest.mark.parametrize("title", ["Survey,,,,,,\n", "Survey\n", "Survey,,,,,,\n2024,,,,,,\n"])
def test_a_title_above_the_header(kind, title):
    lines = re.search(r"skiprows=(\d+)", message(build, kind, read(title + CSV)))[1]
    assert_is_clean(kind, read(title + CSV, skiprows=int(lines)))


def test_a_title_over_arrays():
    table = read("Survey,,,,,,\n" + CSV)
    assert "skiprows=" in message(LatentClassModel, table.iloc[:, 1:4])


@each_model
def test_other_ways_to_lose_the_header(kind):
    assert "header=0" in message(build, kind, read(CSV, header=None))
    assert "names=" in message(build, kind, read("1,0,1,0.5\n0,0,1,0.2"))
    assert "reset_index()" in message(build, kind, CLEAN.set_index("x"))
    marked = CLEAN[["a", "x", *"bcd"]].to_csv(index=False).encode("utf-8-sig").decode("latin-1")
    assert "encoding='utf-8-sig'" in message(build, kind, read(marked))
    assert "str.strip" in message(build, kind, read(CSV.replace(",", ", ")))
    assert "sep=, and skiprows=1" in message(build, kind, read("sep=;\n" + CSV.replace(",", ";")))
    assert "collect()" in message(build, kind, pl.from_pandas(CLEAN).lazy())


@each_model
@pytest.mark.parametrize("values", ["result", "Befund"])
def test_one_row_per_subject_and_test(kind, values):
    subjects = CLEAN.reset_index(names="id")
    long = subjects.melt(["id", "x", "sex", "site"], var_name="assay", value_name=values)
    call = re.search(r"df\.pivot.*reset_index\(\)", message(build, kind, long))[0]
    assert_is_clean(kind, eval(call, {"df": long}))


def test_weights_as_text():
    def survey(weights):
        return PrevalenceEstimator([1, 0, 0], sample_weights=weights, **KNOWN)

    assert survey(["1.5", "0.75", " 2"]).fit().params.equals(survey([1.5, 0.75, 2]).fit().params)
    assert "holds '#DIV/0!'. Write a number" in message(survey, ["1.5", "#DIV/0!", "1.250"])
    assert "holds '1,5'. Convert" in message(survey, ["1,5", "2", "3"])


@each_model
def test_a_plain_misspelling_gets_no_other_advice(kind):
    table = read(CLEAN.rename(columns={"site": "site, room"}).to_csv())
    assert message(build, kind, table, "sxe").endswith("Did you mean 'sex'?")


@each_model
def test_the_codes_one_two_and_nine(kind):
    table = CLEAN.assign(a=(CLEAN["a"] + 1).mask(CLEAN.index == 3, 9))
    template = re.search(r"coding=(\{.*?\})", message(build, kind, table))[1]
    assert eval(template) == {1: ..., 2: ..., 9: ...}
    want = build(kind, CLEAN.assign(a=CLEAN["a"].mask(CLEAN.index == 3)))
    model = build(kind, table, coding={"a": {1: 0, 2: 1, 9: None}})
    assert "coding={'a': {...}}" in message(build, kind, table)
    np.testing.assert_array_equal(model.endog, want.endog)
