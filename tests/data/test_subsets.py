"""`subset=` chooses the rows of `data.loc[subset]`, and values beside it follow those rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from helpers import KINDS, build, close, cohort, laboratory
from hypothesis import given
from hypothesis import strategies as st

from diaglcm import DataError, PrevalenceEstimator

PERFECT = {"sensitivity": 1, "specificity": 1}
SIX = pd.DataFrame({"y": [1, 1, 0, 0, 0, 1]})
CLEAN = laboratory().assign(n=lambda df: df.index % 4 + 1)
RNG = np.random.default_rng(0)
LABELS = {
    "shuffled": RNG.permutation(len(CLEAN)),
    "resampled": RNG.integers(len(CLEAN), size=len(CLEAN)),
    "fewer": RNG.integers(len(CLEAN), size=250),
}


def share(data, **options):
    model = PrevalenceEstimator.from_formula("y ~ 1", data, **PERFECT, **options)
    return model.fit().params["prevalence"]


def test_order_and_repeats():
    close(share(SIX, subset=[3, 2, 1, 0], freq_weights=[1, 1, 9, 9]), 0.9)
    close(share(SIX, subset=[0, 0, 0, 2]), 0.75)
    close(share(SIX, subset=[3, 2, 1, 0], freq_weights=[9, 9, 1, 1, 5, 5]), 0.9)


def test_an_array_as_long_as_both_goes_with_the_frame():
    close(share(SIX, subset=[5, 4, 3, 2, 1, 0], freq_weights=[7, 7, 1, 1, 2, 2]), 0.8)


def test_an_array_of_another_length_is_refused():
    with pytest.raises(
        DataError, match=r"shape \(3,\), but the data have 6 rows and subset chooses 4"
    ):
        share(SIX, subset=[3, 2, 1, 0], freq_weights=[1, 1, 9])


DF = cohort(120)
BY_SITE = DF.set_index("site", drop=False)
TWO_LEVELS = DF.set_index(["site", DF.index])
AS_IN_STATSMODELS = {
    "labels": (DF, RNG.integers(120, size=150)),
    "a Series of labels": (DF, pd.Series(range(100, 20, -1))),
    "an index": (DF, DF.sort_values("x").index[10:]),
    "text": (DF.set_axis(DF.index.astype(str)), [str(i % 90) for i in range(200, 0, -1)]),
    "a shuffled mask": (DF, (DF["x"] > -1).sample(frac=1, random_state=0)),
    "a mask of objects": (DF, (DF["x"] > -1).astype(object)),
    "a slice": (DF, slice(10, 90)),
    "a function": (DF, lambda df: df["x"] < 1),
    "resampled clusters": (BY_SITE, RNG.choice(DF["site"].unique(), 30)),
    "pairs of labels": (TWO_LEVELS, list(TWO_LEVELS.index[100:10:-1])),
    "a first level": (TWO_LEVELS, list(DF["site"].unique()[20::-1])),
}


@pytest.mark.parametrize("name", AS_IN_STATSMODELS)
def test_against_statsmodels(name):
    data, subset = AS_IN_STATSMODELS[name]
    want = smf.logit("a ~ x", data, subset=subset).fit(disp=False)
    res = PrevalenceEstimator.from_formula("a ~ x", data, subset, **PERFECT).fit()
    close([*res.params, *res.bse, res.nobs], [*want.params, *want.bse, want.nobs])
    assert list(res.predict().index) == list(want.fittedvalues.index)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=9))
def test_any_labels(labels):
    model = PrevalenceEstimator.from_formula("y ~ 1", SIX, labels, **PERFECT)
    assert model.endog.tolist() == SIX.loc[labels, "y"].tolist()


def test_a_mask_with_a_gap_is_not_taken_for_labels():
    mask = [False, True, None, True, True, True]
    for subset in (mask, pl.Series(mask), pd.array(mask, "boolean")):
        model = PrevalenceEstimator.from_formula("y ~ 1", SIX, subset, **PERFECT)
        assert model.endog.tolist() == [1, 0, 0, 1]


def test_labels_that_were_probably_meant_as_a_mask():
    with pytest.warns(UserWarning, match="pass subset == 1"):
        build("latent", CLEAN, "1", subset=(CLEAN["x"] > 0).astype(int))
    with pytest.warns(UserWarning, match="Both subset and the index repeat"):
        build("latent", BY_SITE, subset=BY_SITE.index[BY_SITE["x"] > 0])
    with pytest.raises(DataError, match="subset holds 7, which the index does not"):
        share(SIX, subset=[0, 7])


def forms_of(name, labels):
    """Each way of giving a column beside the subset."""
    whole = CLEAN[name].rename(None)
    forms = [whole, whole[::-1], whole.to_numpy(), pl.from_pandas(whole), whole.loc[labels]]
    if len(labels) != len(CLEAN):
        forms.append(whole.loc[labels].to_numpy())
    return forms


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_weights_reference_and_clusters_follow_the_rows(kind, labels):
    rows = CLEAN.loc[labels].reset_index(drop=True)
    want = build(kind, rows, freq_weights="n").fit(cov_type="cluster", cov_kwds={"groups": "site"})
    forms = (forms_of(name, labels) for name in ("n", "d", "site"))
    for weights, reference, groups in zip(*forms, strict=True):
        options = {"reference": reference} if kind == "partial" else {}
        model = build(kind, CLEAN, subset=labels, freq_weights=weights, **options)
        res = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        close([*res.params, *res.bse], [*want.params, *want.bse], 1e-9)


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("argument", ["trials", "sample_weights"])
@pytest.mark.filterwarnings("ignore:.* is never more than 1")
def test_trials_and_survey_weights_follow_the_rows(argument, labels):
    table = CLEAN.fillna({"a": 0})
    want = build("prevalence", table.loc[labels], **{argument: "n"}).fit()
    for values in forms_of("n", labels):
        res = build("prevalence", table, subset=labels, **{argument: values}).fit()
        close([*res.params, *res.bse], [*want.params, *want.bse], 1e-9)


def test_a_column_of_flags_in_a_short_table():
    table = SIX.assign(included=[1, 1, 1, 0, 0, 1])
    with pytest.warns(UserWarning, match="pass subset == 1"):
        share(table, subset=table["included"])
    close(share(table, subset=table["included"] == 1), 0.75)


def test_a_first_level_of_text():
    table = SIX.set_axis(pd.MultiIndex.from_product([["north", "south"], [1, 2, 3]]))
    close(share(table, subset=["north"]), 2 / 3)
    with pytest.raises(DataError, match="subset holds 'west'"):
        share(table, subset=["west"])
