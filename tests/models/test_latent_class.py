"""`LatentClassModel` against poLCA, and the options of `fit`."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

from diaglcm import DataError, LatentClassModel


@pytest.mark.parametrize("index", range(9))
def test_matches_polca(index, reference, study):
    want = reference["latent_class"]["fits"][index]
    df = study(want["file"])
    res = LatentClassModel.from_formula(
        want["formula"], df, freq_weights=want["freq_weights"]
    ).fit()
    assert res.converged and res.nobs == want["nobs"]
    close(res.llf, want["loglike"], 1e-4)
    for name in ("sensitivity", "specificity"):
        close(res.params.filter(like=name), want[name], 1e-4)
        close(res.bse.filter(like=name), np.array(want[f"{name}_se"], float), 0, rtol=0.01)
    close(res.prevalence()["estimate"], want["prevalence"], 1e-4)
    first = want.get("coef", [want["prevalence"]])
    close(res.params.iloc[: len(first)], first, 1e-4)
    close(res.bse.iloc[: len(first)], want.get("coef_se") or [want["prevalence_se"]], 0, rtol=0.01)
    assert res.boundary == list(res.bse.index[res.bse.isna()])
    assert (res.params[res.boundary] == 1).all()


def test_fit_changes_nothing_and_prints_nothing(capsys):
    df = cohort(gaps=0.1)
    before = df.copy()
    model = LatentClassModel.from_formula("a + b + c ~ x + sex", df)
    first, second = model.fit(), model.fit(rng=5)
    assert first.params.equals(second.params)
    pd.testing.assert_frame_equal(df, before)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "amle"}, "does not apply"),
        ({"cov_type": "HC3"}, "cov_type"),
        ({"cov_type": "cluster"}, "groups"),
        ({"cov_kwds": {"groups": "site"}}, "does not use"),
        ({"prior": "uniform"}, "no effect"),
        ({"start_params": [0.5]}, "one value for each"),
        ({"start_params": [2] * 7}, "out of range"),
        ({"n_starts": 0}, "n_starts"),
    ],
)
def test_bad_options_of_fit(options, words):
    with pytest.raises(DataError, match=words):
        LatentClassModel.from_formula("a + b + c ~ 1", cohort()).fit(**options)


def test_unknown_keywords_are_type_errors():
    with pytest.raises(TypeError, match="weights"):
        LatentClassModel.from_formula("a + b + c ~ 1", cohort(), weights="site")
    with pytest.raises(TypeError, match="covtype"):
        LatentClassModel.from_formula("a + b + c ~ 1", cohort()).fit(covtype="HC0")


def test_labelled_parameters_are_not_read_in_the_wrong_order(res):
    misspelt = res.params.rename({"x": "X"})
    close(res.model.loglike(misspelt), res.llf)
    with pytest.raises(DataError, match=r"has \['X'\]"):
        res.model.loglike(misspelt[::-1])
