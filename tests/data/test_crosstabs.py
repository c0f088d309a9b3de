"""Counts that have labels are read by them."""

import numpy as np
import pandas as pd
import pytest
from helpers import LIVER, close, expanded

from diaglcm import DataError, PartialVerificationModel, PrevalenceEstimator, datasets

from_counts = PartialVerificationModel.from_counts
SCANS = expanded(datasets.load_liver_scans())
VERIFIED = ((231, 32), (27, 54))


def assert_counts(model, rows):
    """The log-likelihood at unequal rates differs if any two cells change places."""
    want = from_counts(*rows)
    assert model.nobs == want.nobs
    close(model.loglike([0.3, 0.6, 0.85]), want.loglike([0.3, 0.6, 0.85]), 1e-9)


def crosstab(positive=1, negative=0, unverified=None, **options):
    labels = {1: positive, 0: negative}
    biopsy = SCANS["biopsy"].map(labels)
    if unverified is not None:
        biopsy = biopsy.astype(object).mask(biopsy.isna(), unverified)
    return pd.crosstab(SCANS["scan"].map(labels), biopsy, **options)


def test_the_sensitivity_from_a_crosstab():
    test = np.repeat([0, 0, 1, 1], [640, 74, 202, 670])
    reference = np.repeat([0, 1, 0, 1], [640, 74, 202, 670])
    table = pd.crosstab(test, reference)
    for model in (from_counts(table.loc[1], table.loc[0]), from_counts(table)):
        close(model.fit().params.iloc[1:], [670 / 744, 640 / 842])


@pytest.mark.parametrize("labels", [(1, 0), (True, False), ("pos", "neg"), ("+", "-")], ids=str)
@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({}, VERIFIED),
        ({"margins": True}, VERIFIED),
        ({"margins": True, "margins_name": "Gesamt"}, VERIFIED),
        ({"dropna": False}, LIVER),
        ({"dropna": False, "margins": True}, LIVER),
        ({"unverified": "Not done"}, LIVER),
        ({"unverified": "unverified", "margins": True}, LIVER),
    ],
    ids=str,
)
def test_forms_of_crosstab(labels, options, rows):
    table = crosstab(*labels, **options)
    by_label = dict(table.iterrows())
    assert_counts(from_counts(by_label[labels[0]], by_label[labels[1]]), rows)
    assert_counts(from_counts(table), rows)


def test_value_counts_and_dicts():
    rows = [SCANS["biopsy"][SCANS["scan"] == k].value_counts(dropna=False) for k in (1, 0)]
    assert_counts(from_counts(*rows), LIVER)
    assert_counts(from_counts({0: 32, 1: 231}, {None: 9, "neg": 54}), ((231, 32), (0, 54, 9)))


def test_subjects_with_the_reference_alone():
    table = SCANS.assign(scan=SCANS["scan"].mask(SCANS.index % 9 == 0)).dropna(how="all")
    model = from_counts(pd.crosstab(table["scan"], table["biopsy"], dropna=False))
    close(model.fit().params, PartialVerificationModel(table, reference="biopsy").fit().params)


@pytest.mark.parametrize(
    "columns",
    [
        None,
        [0, 1, 2],
        ["diseased", "healthy", "unverified"],
        ["ref_pos", "ref_neg", "pending"],
        ["D+", "D-", "?"],
    ],
    ids=str,
)
def test_a_table_typed_in_the_plain_order(columns):
    table = pd.DataFrame(LIVER, columns=columns)
    assert_counts(from_counts(table.iloc[0], table.iloc[1]), LIVER)


def test_labels_of_the_users_own():
    table = crosstab(2, 1)
    assert_counts(from_counts(table, coding={2: 1, 1: 0}), VERIFIED)
    assert_counts(from_counts(table.loc[2], table.loc[1], coding={2: 1, 1: 0}), VERIFIED)
    table = crosstab("krank", "gesund")
    with pytest.raises(DataError, match=r"coding=\{'gesund': \.\.\., 'krank': \.\.\.\}"):
        from_counts(table)
    with pytest.warns(UserWarning, match="taken in order: 'gesund' as reference-positive"):
        from_counts(table.loc["krank"], table.loc["gesund"])


def test_what_cannot_be_read_is_refused():
    table = crosstab("pos", "neg", unverified="equivocal")
    with pytest.raises(DataError, match="'equivocal' cannot be read"):
        from_counts(table.loc["pos"], table.loc["neg"])
    with pytest.raises(DataError, match="A total must come last, and be the sum"):
        from_counts({"pos": 231, "neg": 32, "Total": 429}, {"pos": 27, "neg": 54, "Total": 221})
    for table in (pd.DataFrame(VERIFIED), np.array(VERIFIED), (231, 32, 166)):
        with pytest.raises(DataError, match="test_negative is missing"):
            from_counts(table)
    with pytest.raises(DataError, match="transpose"):
        from_counts(crosstab(rownames=["test"], colnames=["reference"]).T)
    with pytest.raises(DataError, match="trials=tested"):
        PrevalenceEstimator.from_counts([3, 4], [9, 9], sensitivity=1, specificity=1)


def test_rows_in_the_crosstabs_own_order():
    table = crosstab()
    with pytest.warns(UserWarning, match="test_positive is the row labelled 0"):
        from_counts(table.iloc[0], table.iloc[1])


def test_value_counts_of_results_with_no_name():
    positives = pd.Series(np.repeat([1, 0], VERIFIED[0])).value_counts()
    negatives = pd.Series(np.repeat([1, 0], VERIFIED[1])).value_counts()
    assert_counts(from_counts(positives, negatives), VERIFIED)


def test_a_column_named_count_stays_in_order():
    assert_counts(from_counts(*(pd.Series(row, name="count") for row in VERIFIED)), VERIFIED)
    column = pd.Series(np.ravel(VERIFIED), name="count")
    assert_counts(from_counts(column.loc[[0, 1]], column.loc[[2, 3]]), VERIFIED)
