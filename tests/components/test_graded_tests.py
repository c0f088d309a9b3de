"""Graded tests, against plain EM, closed forms and other tools' values."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import GRADES, build, close, cohort, counted, graded_study, ignoring, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import optimize, stats

from diaglcm import (
    DataError,
    IdentificationError,
    LatentClassModel,
    PartialVerificationModel,
    WeakIdentificationWarning,
    simulate,
)

STUDY = graded_study()
CUTOFFS = ["a>=doubtful", "a>=positive", "b>=2", "b>=3", "b>=4", "c"]


def latent(df=STUDY, right="1", **options):
    return build("latent", df, right, **{"categories": GRADES} | options)


def partial(df, tests="b", **options):
    own = {test: grades for test, grades in GRADES.items() if test in tests}
    return PartialVerificationModel.from_formula(
        f"{tests} ~ 1", df, reference="d", categories=own, **options
    )


def codes(df):
    a = df["a"].map({label: k for k, label in enumerate(GRADES["a"])}).astype(float)
    return np.column_stack([a, df["b"] - 1, df["c"]])


def plain_em(y, posterior, steps):
    """The log-likelihood, posteriors, and each test's chances by class. NaN is not done."""
    has = [np.equal.outer(column, np.unique(column[~np.isnan(column)])) for column in y.T]
    for _ in range(steps):
        shares = np.array([posterior, 1 - posterior])
        chances = [shares @ own / (shares @ own).sum(axis=1, keepdims=True) for own in has]
        joint = shares.mean(axis=1, keepdims=True) * np.prod(
            [f @ own.T + ~own.any(axis=1) for f, own in zip(chances, has, strict=True)], axis=0
        )
        posterior = joint[0] / joint.sum(axis=0)
    return np.log(joint.sum(axis=0)).sum(), posterior, chances


def area(diseased, healthy):
    return diseased @ (np.cumsum(healthy) - healthy / 2)


@pytest.fixture(scope="module")
def holes():
    return STUDY.assign(
        a=STUDY["a"].mask(STUDY.index % 7 == 0), b=STUDY["b"].mask(STUDY.index % 9 == 0)
    )


@pytest.fixture(scope="module")
def fitted(holes):
    return latent(holes).fit()


def test_the_fit_is_that_of_plain_em(holes, fitted):
    llf, posterior, chances = plain_em(codes(holes), 0.1 + 0.8 * holes["c"].to_numpy(), 1500)
    close(fitted.llf, llf, 1e-7)
    close(fitted.predict(which="posterior"), posterior, 1e-5)
    close(fitted.predict(holes, which="posterior"), posterior, 1e-5)
    close(fitted.auc()["estimate"], [area(*own) for own in chances], 1e-5)
    want = np.hstack([[*own, own[0] / own[1]] for own in chances]).T.ravel()
    close(fitted.categories()["estimate"], want, 1e-5, rtol=1e-4)
    assert list(fitted.accuracy("youden").index.get_level_values("test")) == CUTOFFS
    close(fitted.params["sensitivity[b>=3]"], chances[1][0, 2:].sum(), 1e-5)
    close(fitted.cov_params(), np.linalg.inv(-fitted.model.hessian(fitted.params)), 1e-8)


@pytest.mark.newest_only
@given(seed=st.integers(0, 10**6), nobs=st.integers(60, 150))
def test_no_start_of_plain_em_beats_the_fit_of_a_small_study(seed, nobs):
    df = graded_study(nobs, seed)
    with ignoring(WeakIdentificationWarning):
        res = latent(df).fit()
    starts = np.random.default_rng(seed).uniform(0.05, 0.95, (3, nobs))
    assert res.converged and res.llf > max(plain_em(codes(df), s, 60)[0] for s in starts) - 1e-6
    assert not res.params.isna().any()


def test_two_grades_give_the_binary_fit():
    df = cohort(300)
    words = df.assign(a=df["a"].map({0: "clear", 1: "Cloudy "}))
    res = build("latent", words, categories={"a": ["clear", "cloudy"]}).fit()
    assert res.params.equals(build("latent", df).fit().params)
    rates = res.accuracy(["sensitivity", "specificity"])["estimate"]
    close(res.auc()["estimate"], rates.groupby("test").mean())
    assert set(res.simulate(rng=0)["a"]) == {"clear", "cloudy"}


def test_a_grade_that_nobody_has_is_no_parameter():
    df = STUDY.assign(b=STUDY["b"].replace({3: 2}))
    res = latent(df).fit()
    assert "sensitivity[b>=4]" in res.params and "sensitivity[b>=3]" not in res.params
    close(res.llf, latent(df, categories=GRADES | {"b": [1, 2, 4]}).fit().llf, 1e-9)
    assert "Nobody has the grade 3 of b" in text_of(res)
    with pytest.raises(DataError, match="holds 3, which no subject of the study had"):
        res.predict({"b": [3]}, which="posterior")


@pytest.mark.parametrize("method", ["em", "bfgs"])
def test_other_routes_reach_the_same_maximum(fitted, method):
    res = fitted.model.fit(method=method, cov_type="louis")
    close([res.params, res.bse], [fitted.params, fitted.bse], 1e-5)


def test_counts_covariates_and_groups_combine(holes):
    table = counted(holes[["a", "b", "c", "x", "site"]].astype({"a": object}))
    res = latent(table, "x", groups="site", freq_weights="count").fit()
    close(res.params, latent(holes, "x", groups="site").fit().params)
    ppv = res.get_prediction({"x": [1]}, "ppv", "b>=3").summary_frame().iloc[0]
    se, sp = res.params[["sensitivity[b>=3]", "specificity[b>=3]"]]
    (p,) = res.predict({"x": [1]})
    close(ppv["predicted"], p * se / (p * se + (1 - p) * (1 - sp)))
    assert ppv["ci_lower"] < ppv["predicted"] < ppv["ci_upper"]


EMPTY = pd.DataFrame(
    {"b": [1, 2, 3, 4] * 2, "d": np.repeat([1, 0], 4), "n": [3, 0, 7, 10, 25, 5, 0, 0]}
)


def multinomial_limit(count, total, side):
    def excess(p):
        fitted = stats.binom.logpmf(count, total, count / total)
        return 2 * (fitted - stats.binom.logpmf(count, total, p)) - stats.chi2.ppf(0.95, 1)

    ends = (1e-12, count / total) if side < 0 else (max(count / total, 1e-12), 1 - 1e-12)
    return 0.0 if side < 0 and count == 0 else optimize.brentq(excess, *ends)


def test_an_empty_cell_is_a_boundary_with_the_binomial_profile():
    res = partial(EMPTY, freq_weights="n").fit()
    assert res.boundary == [
        "specificity[b>=3]",
        "specificity[b>=4]",
        "p_diseased[b=2]",
        "p_healthy[b=3]",
    ]
    close(res.bse[["sensitivity[b>=2]", "sensitivity[b>=3]"]], np.sqrt(0.85 * 0.15 / 20))
    assert "p_diseased[b=2] = 0" in text_of(res)
    table = res.categories()
    for grade, ill, n in EMPTY.to_numpy():
        row = table.loc[("b", grade, "p_diseased" if ill else "p_healthy")]
        want = [multinomial_limit(n, 20 if ill else 30, side) for side in (-1, 1)]
        close(row[["ci_lower", "ci_upper"]], want, 1e-4)
    ratios = table.xs("likelihood_ratio", level="measure")
    assert ratios["estimate"].tolist()[1:] == [0, np.inf, np.inf]
    assert np.isfinite(ratios["ci_lower"]).all() and (np.diff(limits(ratios)) > 0).all()
    boot = res.bootstrap(50, rng=0)
    assert boot.n_failed == 0 and (np.diff(limits(boot.categories())) > 0).all()


def placements(scores, is_diseased):
    wins = np.sign(np.subtract.outer(scores[is_diseased], scores[~is_diseased])) / 2 + 0.5
    return wins.mean(axis=1), wins.mean(axis=0)


def test_with_everyone_verified_the_areas_and_their_difference_are_those_of_delong():
    df = STUDY.assign(d=STUDY["disease"])
    df["b"] = df["b"].where(df.index % 2 == 0, codes(df)[:, 0].astype(int) + 1)  # dependent
    with ignoring(UserWarning):
        res = partial(df, "a + b").fit()
    first, second = (placements(y, df["d"].to_numpy() == 1) for y in codes(df).T[:2])

    def delong(by_class):
        return by_class[0].mean(), np.sqrt(sum(own.var() / len(own) for own in by_class))

    close(res.auc()[["estimate", "se"]], [delong(first), delong(second)], 1e-7)
    gap = res.compare_tests("a", "b").loc["auc"]
    estimate, se = delong([a - b for a, b in zip(first, second, strict=True)])
    close(gap[["estimate", "se", "pvalue"]], [estimate, se, 2 * stats.norm.sf(abs(estimate / se))])
    close(res.bootstrap(400, rng=0).compare_tests("a", "b")["se"], se, 0, rtol=0.1)

    cut = df.assign(a=df["a"] == "positive", b=df["b"] >= 3)
    with ignoring(UserWarning):
        binary = PartialVerificationModel.from_formula("a + b ~ 1", cut, reference="d").fit()
    want = binary.compare_tests("a", "b").drop(columns="method")
    close(res.compare_tests("a>=positive", "b>=3").drop(columns="method"), want)


def test_partial_verification_is_corrected_grade_by_grade():
    df = STUDY.assign(d=STUDY["disease"].where(STUDY.index % 5 < STUDY["b"]))
    res = partial(df).fit()
    by_grade = df.groupby("b")["d"]
    diseased = by_grade.size() * by_grade.mean()
    healthy = by_grade.size() - diseased
    want = area(diseased / diseased.sum(), healthy / healthy.sum())
    close(res.auc()["estimate"], want)
    cut = PartialVerificationModel(df["b"] >= 3, reference=df["d"])
    close(res.bounds().loc["b>=3"], cut.bounds())
    with pytest.raises(IdentificationError, match="grade 2 of 'b'.*Merge"):
        partial(df.assign(d=df["d"].mask(df["b"] == 2))).fit()


def test_the_paired_areas_with_some_unverified_have_the_error_of_the_jackknife():
    df = STUDY.assign(d=STUDY["disease"].where((STUDY.index % 4 > 0) | (STUDY["b"] > 2)))
    table = counted(df[["a", "b", "d"]].astype({"a": object})).assign(
        count=lambda t: 5 * t["count"]
    )

    def difference(counts):
        with ignoring(UserWarning):
            return partial(table, "a + b", freq_weights=counts).fit().compare_tests("a", "b")

    steps = np.eye(len(table), dtype=int)
    slopes = [
        difference(table["count"] + step)["estimate"].item()
        - difference(table["count"] - step)["estimate"].item()
        for step in steps
    ]
    close(difference("count")["se"], np.sqrt(table["count"] @ np.square(slopes)) / 2, 0, rtol=0.01)


def test_the_posterior_with_a_gold_standard_is_dirichlet():
    res = partial(EMPTY, freq_weights="n").fit(method="bayes", rng=0, progress=False)
    table = res.categories().xs("p_diseased", level="measure")
    exact = stats.dirichlet(EMPTY["n"][:4] + 1)
    close([table["estimate"], table["se"]], [exact.mean(), np.sqrt(exact.var())], 0.003)
    assert "uniform Dirichlet" in text_of(res) and res.boundary == []


def test_g2_is_against_the_saturated_table():
    res = latent().fit()
    check = res.goodness_of_fit(method="chi2")
    counts = STUDY[["a", "b", "c"]].value_counts().to_numpy()
    counts = counts[counts > 0]
    close(check.g2, 2 * (counts @ np.log(counts / len(STUDY)) - res.llf))
    assert check.df == 3 * 4 * 2 - 1 - 13 and len(check.table) == 24
    close(check.table["expected"].sum(), len(STUDY))
    assert check.table.index[0] == ("negative", 1, 0)
    close(
        res.residual_correlations()["observed"], np.corrcoef(codes(STUDY).T)[np.triu_indices(3, 1)]
    )


def test_g2_with_holes_is_against_the_saturated_model_of_the_same_holes():
    df = STUDY.assign(b=STUDY["b"].mask((STUDY["a"] == "negative") & (STUDY.index % 3 > 0)))
    res = latent(df).fit()
    y = codes(df)[:, None]
    outcomes = np.array(list(itertools.product(range(3), range(4), range(2))))
    allows = ((y == outcomes) | np.isnan(y)).all(axis=2)
    chances = np.full(24, 1 / 24)
    for _ in range(500):
        chances *= (allows / (allows @ chances)[:, None]).mean(axis=0)
    check = res.goodness_of_fit(nrep=19, rng=0)
    close(check.g2, 2 * (np.log(allows @ chances).sum() - res.llf), 1e-5)
    assert check.df == 10 and check.pvalue > 0.05
    again = res.simulate(rng=0)
    assert again.loc[again["a"] != "negative", "b"].notna().all() and again["b"].isna().any()


def test_dependent_grades_are_noticed():
    df = graded_study(1500)
    df["b"] = df["b"].where(df.index % 3 > 0, codes(df)[:, 0].astype(int) + 1)
    assert "Poor fit" in text_of(latent(df).fit())


def test_simulated_grades_have_the_stated_chances():
    by_name = {"b>=2": 0.9, "b>=3": 0.6, "b>=4": 0.1}
    options = {"categories": {"b": [1, 2, 3, 4]}, "nobs": 40_000, "rng": 0}
    df = simulate(0.5, by_name, {"b": [0.5, 0.5, 0.98]}, **options)
    shares = pd.crosstab(df["disease"], df["b"], normalize="index")
    close(shares, [[0.5, 0, 0.48, 0.02], [0.1, 0.3, 0.5, 0.1]], 0.01)
    with pytest.raises(DataError, match=r"sensitivity\[b>=3\] would make more"):
        simulate(0.5, {"b": [0.5, 0.6, 0.1]}, 0.9, **options)


def test_the_roc_curve_runs_through_the_cutoffs(fitted):
    (axis,) = fitted.plot_roc().axes
    x, y = axis.lines[1].get_data()
    close(np.diff(x) @ (y[1:] + y[:-1]) / 2, fitted.auc().loc["b", "estimate"])
    assert [text.get_text() for text in fitted.plot_roc(test="a").axes[0].texts] == [
        "\N{GREATER-THAN OR EQUAL TO} doubtful",
        "\N{GREATER-THAN OR EQUAL TO} positive",
    ]
    assert len(fitted.plot_predictive_values([0.1, 0.5], test="a").axes) == 2
    pyplot.close("all")


def test_saved_results_keep_their_grades(fitted, holes):
    loaded = pickle.loads(pickle.dumps(fitted))
    assert loaded.auc().equals(fitted.auc())
    loaded.remove_data()
    close(loaded.predict(holes, which="posterior"), fitted.predict(which="posterior"), 1e-12)


def test_two_graded_tests_in_one_population_are_refused():
    with pytest.raises(IdentificationError, match="11 parameters.*only 9.*third test"):
        latent(tests="a + b").fit()
    assert latent(right="x", tests="a + b").fit().converged


def test_grades_in_the_wrong_order_get_a_warning():
    with pytest.warns(WeakIdentificationWarning, match="'b' does worse than chance: its AUC"):
        latent(categories=GRADES | {"b": [4, 3, 2, 1]}).fit()


@pytest.mark.parametrize(
    ("categories", "message"),
    [
        ({"b": [1, 2, 3, 4]}, r"categories=\{'a': \['negative', 'doubtful', 'positive'\]\}"),
        ({"a": GRADES["a"]}, r"categories=\{'b': \[\.\.\.\]\}"),
        (GRADES | {"b": [1, 2, 3]}, "holds 4, which is not among its categories"),
        (GRADES | {"b": {1, 2, 3, 4}}, "from the lowest to the highest"),
        (GRADES | {"b": [1, 2, 2.0, 3, 4]}, "twice"),
        (GRADES | {"e": [1, 2]}, "names 'e', not a test"),
        ([1, 2, 3], "Give a dict by test"),
    ],
)
def test_bad_categories_are_refused(categories, message):
    with pytest.raises(DataError, match=message):
        latent(categories=categories)


def test_a_code_for_missing_and_an_uncut_name(fitted, holes):
    coded = latent(holes.fillna({"b": 9}), coding={"b": {9: None}}).fit()
    assert coded.params.equals(fitted.params)
    with pytest.raises(DataError, match="'a' is graded. Name one of its cut-offs: 'a>=doubtful'"):
        fitted.predict(which="ppv", test="a")


def assert_matches(res, test, want):
    def pairs(name):
        return np.array([want[name], want[f"{name}_se"]], dtype=float).T

    grades = res.categories(method="wald").loc[test]
    rates = res.accuracy(["sensitivity", "specificity"], method="wald").filter(
        like=f"{test}>=", axis=0
    )
    for table, measure, name in [
        (grades, "p_diseased", "p_diseased"),
        (grades, "p_healthy", "p_healthy"),
        (rates, "sensitivity", "sensitivity_at_cutoffs"),
        (rates, "specificity", "specificity_at_cutoffs"),
    ]:
        close(table.xs(measure, level="measure")[["estimate", "se"]], pairs(name), 1e-5)
    found = res.auc().loc[test]
    close(found[["estimate", "se"]], want["auc"], 1e-5)
    if "auc_profile" in want:
        close(
            res.auc(method="profile").loc[test, ["ci_lower", "ci_upper"]], want["auc_profile"], 1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "formula", "reference"),
    [
        ("holmquist", "a + b + c + d + e + f + g ~ 1", None),
        ("mbita", "sea3 + sm25_3 + eggs4 ~ 1", None),
        ("mbita_age", "sea3 + sm25_3 + eggs4 ~ age", None),
        ("ovarian_partial_verification", "ca125_grade ~ 1", "cancer"),
        ("asah_all_verified", "wfns ~ 1", "poor"),
    ],
)
def test_the_reference_fits(name, formula, reference, data_folder, study):
    cases = json.loads((data_folder / "reference_ordinal.json").read_text())["cases"]
    (case,) = [case for case in cases if case["id"] == name]
    df, want = study(case["data"]), case["values"]
    tests = formula.split(" ~ ")[0].split(" + ")
    options = {"categories": {test: range(1, int(df[test].max()) + 1) for test in tests}}
    if reference is None:
        res = LatentClassModel.from_formula(formula, df, **options).fit()
    else:
        res = PartialVerificationModel.from_formula(
            formula, df, reference=reference, **options
        ).fit()
    close(res.llf, want["llf"], 1e-5)
    close(res.prevalence()[["estimate", "se"]], want["prevalence"], 1e-5)
    test = tests[-1]
    with ignoring(UserWarning):  # an empty cell has no Wald interval
        assert_matches(res, test, want["tests"][test] if reference is None else want)
    close(res.auc()["estimate"], [want.get("tests", {t: want})[t]["auc"][0] for t in tests], 1e-5)


@pytest.mark.parametrize("coding", [{"a": {"doubtful": None}}, {"b": {5: 1}}, {"c": {0: 1, 1: 0}}])
def test_coding_cannot_give_a_grade_another_meaning(coding):
    with pytest.raises(DataError, match="categories says what the results"):
        LatentClassModel.from_formula(
            "a + b + c ~ 1", graded_study(), categories=GRADES | {"c": [0, 1]}, coding=coding
        )


@pytest.mark.parametrize("n_grades", [17, 100])
def test_a_long_scale_is_identified(n_grades):
    rng = np.random.default_rng(0)
    disease = rng.random(3000) < 0.4
    score = pd.qcut(rng.normal(size=3000) + disease, n_grades, labels=False)
    res = PartialVerificationModel(
        {"score": score}, reference=disease, categories={"score": range(n_grades)}
    ).fit()
    close(res.params["sensitivity[score>=9]"], (score[disease] >= 9).mean())


def test_results_that_neither_class_has_get_a_warning():
    table = pd.DataFrame({"a": [0, 1, 1, 2], "b": [0, 1, 1, 2], "d": [0, 0, 1, 1], "n": 5})
    with ignoring(UserWarning):
        res = PartialVerificationModel.from_formula(
            "a + b ~ 1",
            table,
            reference="d",
            freq_weights="n",
            categories=dict.fromkeys("ab", range(3)),
        ).fit()
    with pytest.warns(UserWarning, match="NaN in row 1: .* neither class"):
        found = res.predict({"a": [2, 2], "b": [2, 0]}, which="posterior")
    close(found, [1, np.nan])


def test_two_cut_offs_of_one_test_differ_by_the_grades_between():
    table = pd.DataFrame({"a": [0, 1, 2, 3] * 2, "d": np.repeat([0, 1], 4)})
    res = PartialVerificationModel.from_formula(
        "a ~ 1",
        table,
        reference="d",
        freq_weights=[30, 0, 10, 2, 2, 5, 0, 20],
        categories={"a": range(4)},
    ).fit()
    difference = res.compare_tests("a>=2", "a>=3").loc[["sensitivity"]]
    close(limits(difference), limits(res.categories().loc[[("a", 2, "p_diseased")]]), 1e-4)
