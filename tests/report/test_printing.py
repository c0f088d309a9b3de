"""How rows, known values, levels and lists of names are printed, and statsmodels' habits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import LIVER, close, cohort, text_of
from statsmodels.iolib.summary2 import summary_col

from diaglcm import (
    DataError,
    LatentClassModel,
    PartialVerificationModel,
    PrevalenceEstimator,
    WeakIdentificationWarning,
)
from diaglcm._messages import listing, readable

PERFECT = {"sensitivity": 1, "specificity": 1}


@pytest.fixture
def count():
    return PrevalenceEstimator.from_counts(45, 150, sensitivity=(96, 100), specificity=0.89).fit()


def test_the_prevalence_rounds(count):
    row = count.prevalence()
    assert list(row.index) == ["estimate", "se", "ci_lower", "ci_upper", "method"]
    want = [float(f"{value:.3f}") for value in row.iloc[:4]] + ["profile"]
    assert want[0] == 0.224  # (0.3 - 0.11) / 0.85
    for rounded in (row.round(3), round(row, 3), np.round(row, 3)):
        assert isinstance(rounded, pd.Series) and rounded.tolist() == want
        assert rounded.index.equals(row.index) and rounded.name == "prevalence"
    assert row[["estimate", "se"]].round(3).tolist() == want[:2]
    assert row.drop("method").astype(float).round(3).tolist() == want[:4]
    assert pd.DataFrame([row, row]).round(3)["estimate"].tolist() == [0.224] * 2


def test_the_prevalence_pickles_as_a_plain_series(count):
    row = count.prevalence()
    pickled = pickle.dumps(row)
    opened = pickle.loads(pickled)
    assert b"diaglcm" not in pickled and type(opened) is pd.Series
    assert opened.equals(row) and opened.name == row.name


def test_a_known_rate_has_no_error_or_limits(count):
    assert "Specificity 0.8900 known" in text_of(count)
    assert "Sensitivity 0.9600 0.0196" in text_of(count)  # sqrt(0.96 * 0.04 / 100)


@pytest.mark.parametrize("closed", ["left", "right", "both", "neither"])
@pytest.mark.parametrize("ends", [(15, 30), (-np.inf, 1e-7), (np.float64(-0.5), np.float64(2))])
def test_intervals_read_as_pandas_prints_them(ends, closed):
    level = pd.Interval(*ends, closed=closed)
    assert readable(f"band[T.{level!r}]:x") == f"band[T.{level}]:x"
    assert listing([level]) == str(level)


def test_levels_from_cut_are_mended_in_print_only():
    df = cohort().assign(band=lambda d: pd.cut(d["site"], [-1, 10, 20, 30]))
    res = PrevalenceEstimator.from_formula("a ~ band", df, **PERFECT).fit()
    name = res.params.index[1]
    assert name == "band[T.Interval(10, 20, closed='right')]"
    assert "band[T.(10, 20]]" in text_of(res)
    summary = res.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert "closed=" not in text
    assert res.plot_profile(name).axes[0].get_xlabel() == "band[T.(10, 20]]"
    with pytest.raises(DataError, match=r"Did you mean .band\[T.Interval\("):
        res.plot_profile(name[:-1])


def test_warnings_agree_with_the_number_of_names():
    df = cohort().assign(band=lambda d: pd.cut(d["site"], [-1, 10, 20, 30]))
    for edge, words in [(20, r"30\]\]. runs to infinity, or is"), (10, "run to infinity, or are")]:
        empty = df.assign(a=df["a"].where(df["site"] <= edge, 0))
        with pytest.warns(WeakIdentificationWarning, match=words) as caught:
            res = PrevalenceEstimator.from_formula("a ~ band", empty, **PERFECT).fit()
        assert "closed=" not in str(caught[0].message) + text_of(res)
    df = cohort(tests="abcde")
    with pytest.warns(WeakIdentificationWarning, match="'d', 'e' do worse than chance: the sens"):
        LatentClassModel.from_formula(
            "a + b + c + d + e ~ 1", df.assign(d=1 - df["d"], e=1 - df["e"])
        ).fit()


def test_a_title_stays_text(count):
    summary = count.summary(title="Table 2: <b> & 5%")
    assert summary.as_text().split("\n")[0].strip() == "Table 2: <b> & 5%"
    assert "&lt;b&gt; &amp; 5%" in summary.as_html() and r"\& 5\%" in summary.as_latex()
    count.remove_data()
    usual = count.summary().as_text()
    assert count.summary(title="Mine").as_text().split()[0] == "Mine"
    assert count.summary().as_text() == usual and "Mine" not in usual


def test_summary_col_is_headed_by_the_tests():
    res = LatentClassModel.from_formula("a + b + c ~ x", cohort()).fit()
    assert list(summary_col(res).tables[0]) == ["a + b + c"]
    assert res.model.endog_names == ["a", "b", "c"]


def test_an_overridden_likelihood_is_not_ignored_in_silence():
    class Penalised(PartialVerificationModel):
        def loglike(self, params):
            return super().loglike(params) - 100 * np.sum(np.square(params))

    with pytest.warns(UserWarning, match=r"Penalised overrides 'loglike', but fit\(\) does not"):
        res = Penalised.from_counts(*LIVER).fit()
    close(res.params, PartialVerificationModel.from_counts(*LIVER).fit().params)
