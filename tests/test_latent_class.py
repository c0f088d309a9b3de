import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import (
    FORMULA,
    close,
    cohort,
    counted,
    expanded,
    ignoring,
    kang_sample,
    limits,
    plain_loglike,
    text_of,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from statsmodels.base.model import LikelihoodModel

import diaglcm
from diaglcm import (
    ConvergenceWarning,
    DataError,
    IdentificationError,
    LatentClassModel,
    WeakIdentificationWarning,
    datasets,
)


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


def test_myocardial_profile_intervals(fit_counts):
    want = {
        "sensitivity[q_wave]": (0.61011, 0.89479),
        "sensitivity[cpk]": (0.95257, 1),
        "specificity[q_wave]": (0.94946, 1),
        "specificity[ldh]": (0.88912, 0.99844),
        "prevalence": (0.35084, 0.56818),
    }
    close(fit_counts("myocardial").conf_int().loc[list(want)], list(want.values()), 1e-5)


def test_known_specificity(fit_counts):
    res = fit_counts("chlamydia", specificity={"culture": 1})
    close([res.llf, res.params["prevalence"]], [-1828.50474, 0.041815], 1e-5)
    assert "specificity[culture]" not in res.params
    assert set(res.accuracy(["specificity", "ppv"]).loc["culture", "method"]) == {"known"}


def test_loglike_matches_a_plain_one_with_validation_counts():
    df = cohort(gaps=0.2)
    model = LatentClassModel.from_formula("a + b + c ~ x", df, sensitivity={"a": (45, 50)})
    assert isinstance(model, LikelihoodModel)
    params = np.array([-0.3, 0.6, 0.8, 0.7, 0.9, 0.85, 0.75, 0.95])
    prevalence = special.expit(params[0] + params[1] * df["x"])
    plain = plain_loglike(df[list("abc")], prevalence, params[2:5], params[5:])
    close(model.loglike(params), plain + 45 * np.log(0.8) + 5 * np.log(0.2), 1e-9)
    close(model.loglikeobs(params).sum(), plain, 1e-9)
    assert model.loglike(np.r_[params[:-1], 1.2]) == -np.inf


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


@given(seed=st.integers(0, 10**6), order=st.permutations("abcd"))
def test_order_of_rows_and_tests_is_immaterial(seed, order):
    df = cohort(300, seed, gaps=0.1)
    first = LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()
    shuffled = df.sample(frac=1, random_state=seed)
    second = LatentClassModel.from_formula("~ x", shuffled, tests=order).fit()
    close(second.params[first.params.index], first.params)


@pytest.mark.parametrize("unit", [lambda a: a * 3652.5, lambda a: 2020 - 10 * a, lambda a: a / 1e6])
def test_unit_of_age_is_immaterial(unit):
    df = kang_sample(0, 3)
    fits = [
        LatentClassModel.from_formula(FORMULA, d).fit()
        for d in (df, df.assign(age=unit(df["age"])))
    ]
    close(fits[1].llf, fits[0].llf, 1e-8)
    close(limits(fits[1].accuracy()), limits(fits[0].accuracy()), 1e-5)
    close(fits[1].get_prediction().summary_frame(), fits[0].get_prediction().summary_frame(), 1e-5)
    joint = [fit.wald_test("age = 0, I(age ** 2) = 0").statistic for fit in fits]
    close(joint[1], joint[0], 0, rtol=1e-4)


def test_arrays_give_the_formulas_answer():
    df = cohort(gaps=0.1)
    formula = LatentClassModel.from_formula("a + b + c ~ x", df).fit()
    exog = np.column_stack([np.ones(len(df)), df["x"]])
    res = LatentClassModel(df[list("abc")].to_numpy(), exog).fit()
    assert list(res.params.index[:3]) == ["const", "x1", "sensitivity[y1]"]
    close(res.params, formula.params)
    close(res.predict(exog[:5]), formula.predict(df[:5]))


@pytest.mark.parametrize("design", range(5))
@pytest.mark.slow
def test_kangs_designs(design):
    """The long version is benchmarks/reliability.py."""
    for seed in range(8):
        model = LatentClassModel.from_formula(FORMULA, kang_sample(design, seed))
        with ignoring(WeakIdentificationWarning):
            res, thorough = model.fit(), model.fit(n_starts=50)
        assert res.converged and res.llf > thorough.llf - 1e-6
        assert (res.params.iloc[3:].sum() - 3) > 0
        bands = [
            res.get_prediction({"age": [2, 4, 7]}, w, "a").summary_frame() for w in ("ppv", "npv")
        ]
        lower, upper = np.vstack([limits(t) for t in (res.accuracy(), *bands)]).T
        assert ((lower >= 0) & (lower < upper) & (upper <= 1)).all()


@pytest.mark.slow
def test_two_hundred_tests_do_not_underflow():
    rng = np.random.default_rng(0)
    ill = rng.random(300) < 0.4
    results = rng.random((300, 200)) < np.where(ill[:, None], 0.99, 0.01)
    res = LatentClassModel(results).fit()
    close(res.params["prevalence"], ill.mean())
    close(res.params.iloc[1:201], results[ill].mean(0))
    close(res.predict(which="posterior"), ill)


def test_long_data_reach_the_maximum():
    df = cohort(60_000, 1, gaps=0.05)
    model = LatentClassModel.from_formula("a + b + c + d ~ x", df)
    res = model.fit()
    assert abs(model.score(res.params) * res.bse).max() < 1e-5
    prevalence = special.expit(res.params.iloc[0] + res.params["x"] * df["x"])
    rates = res.params.to_numpy()
    close(res.llf, plain_loglike(df[list("abcd")], prevalence, rates[2:6], rates[6:]))


@pytest.mark.parametrize("method", ["em", "newton", "bfgs", "lbfgs", "ncg", "cg", "powell", "nm"])
def test_other_methods_find_the_same_maximum(method):
    model = LatentClassModel.from_formula(
        "histology + caix + hpv ~ age", datasets.load_simulated_cervical()
    )
    res, other = model.fit(), model.fit(method=method)
    assert other.converged and other.boundary == res.boundary != []
    close(other.params, res.params, 1e-5)


def test_em_history_climbs():
    history = (
        LatentClassModel.from_formula(FORMULA, kang_sample(0, 1))
        .fit(method="em")
        .mle_retvals["history"]
    )
    assert len(history) > 10 and (np.diff(history["llf"]) > -1e-10).all()


@pytest.mark.parametrize("method", ["ml", "em", "bfgs"])
@pytest.mark.parametrize("start", [[0.5] * 9, [0.7] + [0.15] * 8, [0] + [1] * 8])
def test_saddles_mirrors_and_corners_as_starts(method, start):
    model = LatentClassModel(cohort()[list("abcd")])
    close(model.fit(start, method).params, model.fit().params, 1e-5)


@pytest.mark.parametrize("method", ["ml", "em", "mcem", "bfgs"])
def test_an_unconverged_fit_says_so(method):
    model = LatentClassModel.from_formula(FORMULA, kang_sample(2, 1))
    with pytest.warns(ConvergenceWarning) as caught:
        res = model.fit(method=method, maxiter=1, rng=1)
    assert caught[0].filename == __file__ and not res.converged
    assert "did not converge" in text_of(res)


def test_fit_changes_nothing_and_prints_nothing(capsys):
    df = cohort(gaps=0.1)
    before = df.copy()
    model = LatentClassModel.from_formula("a + b + c ~ x + sex", df)
    first, second = model.fit(), model.fit(rng=5)
    assert first.params.equals(second.params)
    pd.testing.assert_frame_equal(df, before)
    assert capsys.readouterr() == ("", "")


def test_two_tests_in_one_population_are_refused(study):
    df = study("strongyloides")
    model = LatentClassModel.from_formula("stool + serology ~ 1", df, freq_weights="count")
    with pytest.raises(IdentificationError, match="5 parameters.*only 3.*What would help"):
        model.fit()
    known = {"specificity": {"stool": 1, "serology": 0.7}, "freq_weights": "count"}
    res = LatentClassModel.from_formula("stool + serology ~ 1", df, **known).fit()
    close(res.params["sensitivity[serology]"], 38 / 40)


@pytest.mark.parametrize(
    ("formula", "change", "words"),
    [
        ("a + b + c ~ x + I(2 * x)", {}, r"rank-deficient: 'I\(2 \* x\)'"),
        ("a + b + c ~ x", {"x": 3.0}, "rank-deficient: 'x'"),
        ("a ~ x", {}, "only one test"),
        (
            "a + b ~ x",
            {"a": lambda d: d.a.where(d.x > 0), "b": lambda d: d.b.where(d.x <= 0)},
            "never done together",
        ),
        (
            "a + b + c ~ 1",
            {"a": lambda d: d.a.where(d.x > 0), "b": lambda d: d.b.where(d.x <= 0)},
            "not identified",
        ),
        ("a + b + c ~ 1", {"a": 0, "b": 0, "c": 0}, "do not identify"),
        # The third test only settles disagreements: five cells cannot give seven parameters.
        ("a + b + c ~ 1", {"c": lambda d: d.c.where(d.a != d.b)}, "do not identify"),
    ],
)
def test_unidentified_models_are_refused(formula, change, words):
    model = LatentClassModel.from_formula(formula, cohort().assign(**change))
    with pytest.raises(IdentificationError, match=words):
        model.fit()


def test_a_reversed_test_is_flagged():
    df = cohort().assign(d=lambda d: 1 - d["d"])
    with pytest.warns(WeakIdentificationWarning, match="'d' does worse than chance"):
        res = LatentClassModel.from_formula("a + b + c + d ~ 1", df).fit()
    assert res.params["sensitivity[a]"] > 0.8


def test_noise_is_flagged():
    results = np.random.default_rng(3).random((300, 4)) < 0.4
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        LatentClassModel(results).fit()
    assert any("nearly flat" in str(w.message) for w in caught)


def test_separation_is_flagged_and_still_gets_a_band():
    clear = pd.DataFrame({"a": 0, "b": 0, "c": 0, "sex": ["x"] * 40})
    model = LatentClassModel.from_formula("a + b + c ~ sex", pd.concat([cohort(), clear]))
    with pytest.warns(WeakIdentificationWarning, match=r"Separation: 'sex\[T.x\]' runs"):
        res = model.fit()
    lower, upper = limits(res.get_prediction({"sex": ["x"]}).summary_frame())[0]
    assert lower < 1e-9
    close(upper, 1 - np.exp(-1.9207 / 40), 2e-3)  # nearly that of 0 in 40 with perfect tests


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


def test_mcem_is_seeded_and_close_to_the_maximum():
    model = LatentClassModel.from_formula(FORMULA, kang_sample(0, 1))
    exact = model.fit()
    first, again, other = (model.fit(method="mcem", rng=s, cov_type="louis") for s in (1, 1, 2))
    assert (
        first.converged
        and first.params.equals(again.params)
        and not first.params.equals(other.params)
    )
    assert abs((first.params - exact.params) / exact.bse).max() < 0.02
    close(first.bse, exact.bse, 0, rtol=0.02)
    draws = first.mle_retvals["history"]["n_draws"]
    assert draws.iloc[0] == 10_000 < draws.iloc[-1]


def test_mcem_recovers_from_a_single_draw():
    model = LatentClassModel(kang_sample(1, 2)[list("abc")])
    close(model.fit(method="mcem", n_draws=1, rng=0).params, model.fit().params, 2e-3)


def test_the_demo_runs(capsys):
    from diaglcm.__main__ import _main

    _main()
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith("## ") for line in lines) == 5
    assert 80 <= max(map(len, lines)) <= 100
    assert "simulated" in lines[0] and diaglcm.__version__


def test_a_table_on_its_side():
    with pytest.raises(DataError, match="2000 tests.*Subjects go in rows"):
        LatentClassModel(np.ones((3, 2000)))


@pytest.mark.parametrize("result", [0, 1])
@pytest.mark.parametrize("nobs", [7, 300])
def test_identical_results_identify_nothing(result, nobs):
    with pytest.raises(IdentificationError, match="do not identify"):
        LatentClassModel(np.full((nobs, 3), result)).fit()
