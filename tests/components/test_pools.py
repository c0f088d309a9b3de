"""Pooled samples, against reference values, closed forms and a plain likelihood."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import close, ignoring, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from diaglcm import (
    Beta,
    DataConflictWarning,
    DataError,
    PrevalenceEstimator,
    WeakIdentificationWarning,
    prevalence_sample_size,
    simulate,
)

PERFECT = {"sensitivity": 1, "specificity": 1}
IMPERFECT = {"sensitivity": 0.95, "specificity": 0.98}
Z = stats.norm.ppf(0.975)


def counted(positive, pools, size, se=1, sp=1, **options):
    model = PrevalenceEstimator.from_counts(
        positive, pools, pool_size=size, sensitivity=se, specificity=sp
    )
    with ignoring(DataConflictWarning, WeakIdentificationWarning):
        return model.fit(**options)


def interval(res, method="auto"):
    return res.conf_int(method=method).loc["prevalence"].to_numpy()


def members(n_pools=150, seed=0, sd=0.0):
    """One row for each member, in no order. Pools hold 2 to 7, and five come from each trap."""
    rng = np.random.default_rng(seed)
    pool = np.repeat(np.arange(n_pools), rng.integers(2, 8, n_pools))
    x = rng.normal(size=len(pool)).round(1)
    month = rng.integers(-1, 2, n_pools)[pool]
    trap = pool // 5
    logit = -2.3 + 0.8 * x + 0.5 * month + sd * rng.normal(size=n_pools)[trap]
    is_diseased = np.bincount(pool, rng.random(len(pool)) < special.expit(logit)) > 0
    y = rng.random(n_pools) < np.where(is_diseased, 0.95, 0.02)
    df = pd.DataFrame({"y": y[pool] * 1, "x": x, "month": month, "pool": pool, "trap": trap})
    return df.sample(frac=1, random_state=seed)


def pools_of(df):
    """One row for each pool."""
    by_pool = df.groupby("pool")
    return by_pool[["y", "month", "trap"]].first().assign(m=by_pool.size())


def by_member(df, right="x", **options):
    return PrevalenceEstimator.from_formula(f"y ~ {right}", df, pool="pool", **IMPERFECT | options)


def by_pool(df, right="month", **options):
    return PrevalenceEstimator.from_formula(
        f"y ~ {right}", df, pool_size="m", **IMPERFECT | options
    )


def plain_by_pool(df, logit, se=0.95, sp=0.98):
    """Each pool's log-likelihood, from its members' logits."""
    healthy = pd.Series(special.expit(-np.asarray(logit))).groupby(df["pool"].to_numpy()).prod()
    positive = se - (se + sp - 1) * healthy
    return np.log(positive.where(pools_of(df)["y"] == 1, 1 - positive))


# Reference values


@pytest.fixture(scope="module")
def cases(data_folder):
    listed = json.loads((data_folder / "reference_pools.json").read_text())["cases"]
    return {case["id"]: case for case in listed}


ONE_PREVALENCE = {
    "equal_sizes": (1, 1),
    "two_sizes_low": (1, 1),
    "two_sizes_high": (1, 1),
    "all_negative": (1, 1),
    "all_positive": (1, 1),
    "fewer_than_false_positives": (0.95, 0.98),
    "interval_reaches_one": (0.9, 0.99),
    "two_maxima": (0.9, 0.99),
    "hiv": (1, 1),
    "hiv_imperfect": (0.99, 0.95),
    "wnv": (1, 1),
    "wnv_imperfect": (0.95, 0.995),
}


@pytest.mark.parametrize("name", ONE_PREVALENCE)
@pytest.mark.filterwarnings("ignore::diaglcm.DataConflictWarning")
@pytest.mark.filterwarnings("ignore::diaglcm.WeakIdentificationWarning")
def test_one_prevalence_matches_the_reference(cases, study, name):
    data, values = cases[name]["data"], cases[name]["values"]
    accuracy = dict(zip(PERFECT, ONE_PREVALENCE[name], strict=True))
    if name.startswith("hiv"):
        model = PrevalenceEstimator.from_formula(
            "pool_result ~ 1", study(data), pool="pool", **accuracy
        )
    elif name.startswith("wnv"):
        model = PrevalenceEstimator.from_formula(
            "positive ~ 1", study(data), pool_size="size", **accuracy
        )
    else:
        model = PrevalenceEstimator.from_counts(
            data["positive"], data["pools"], pool_size=data["pool_size"], **accuracy
        )
    res = model.fit()
    close(res.params, values["estimate"], 0, rtol=1e-6)
    close(res.llf, values["llf"])
    close(res.bse, values["se"] or np.nan, 0, rtol=1e-5)
    for key, method in {"profile": "profile", "score": "wilson", "exact": "exact"}.items():
        if key in values:
            close(interval(res, method), values[key])
    close(interval(res), values.get("score", values["profile"]))
    close(limits(res.prevalence().to_frame().T)[0], interval(res))
    if "firth" in values:
        close(model.fit(method="firth").params, values["firth"], 0, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "se", "sp"),
    [
        ("hiv_individual_covariates", 0.9, 0.9),
        ("hiv_individual_covariates_perfect", 1, 1),
        ("wnv_pool_covariates", 1, 1),
        ("wnv_pool_covariates_imperfect", 0.95, 0.995),
    ],
)
def test_regressions_match_the_reference(cases, study, name, se, sp):
    df, values = study(cases[name]["data"]), cases[name]["values"]
    formula, options = "pool_result ~ age + education", {"pool": "pool"}
    if name.startswith("wnv"):
        df = df[df["species"].isin(["mixed", "pipiens", "restuans"])]
        formula = "positive ~ species + I(month - 8) + I((month - 8) ** 2)"
        options = {"pool_size": "size"}
    model = PrevalenceEstimator.from_formula(
        formula, df.sample(frac=1, random_state=0), sensitivity=se, specificity=sp, **options
    )
    res = model.fit()
    close(res.llf, values["llf"])
    close(np.transpose([res.params, res.bse]), list(values["params"].values()))
    close(res.prevalence()[["estimate", "se"]], values["prevalence"], 0, rtol=1e-5)
    if "se_cluster_trap" in values:
        plain = model.fit(cov_type="cluster", cov_kwds={"groups": "trap", "use_correction": False})
        close(plain.bse, values["se_cluster_trap"])


def test_a_species_with_no_positive_pool_has_an_infinite_coefficient(study):
    df = study("chicago_wnv_2013")
    formula = "positive ~ C(species, Treatment('mixed'))"
    with pytest.warns(WeakIdentificationWarning, match="Separation"):
        res = PrevalenceEstimator.from_formula(formula, df, pool_size="size", **PERFECT).fit()
    assert len(res.boundary) == 3
    table = res.prevalence(by="species")
    for species, own in df.groupby("species"):
        alone = PrevalenceEstimator(own["positive"], pool_size=own["size"], **PERFECT).fit()
        close(table.loc[species, "estimate"], alone.params)
        if not own["positive"].any():
            deviance = -2 * own["size"].sum() * np.log1p(-table.loc[species, "ci_upper"])
            close(np.sqrt(deviance), Z, 2e-3)  # where the search for a limit stops


# One prevalence


@pytest.mark.slow
def test_exact_coverage_and_bias_in_a_design_of_two_sizes():
    outcomes = np.array(list(itertools.product(range(9), repeat=2)))
    fits = [counted(x, [8, 8], [20, 5]) for x in outcomes]
    firth = [counted(x, [8, 8], [20, 5], method="firth").params.iloc[0] for x in outcomes]

    def chances(p):
        return stats.binom.pmf(outcomes, 8, 1 - (1 - p) ** np.array([20, 5])).prod(axis=1)

    def coverage(method):
        lower, upper = np.transpose([interval(res, method) for res in fits])
        grid = np.linspace(0.002, 0.25, 1241)
        return np.array([chances(p) @ ((lower <= p) & (p <= upper)) for p in grid])

    default = coverage("auto")
    assert default.mean() >= 0.94 and default.min() >= 0.89
    assert coverage("profile").min() < 0.85
    close([chances(p) @ firth for p in (0.01, 0.1, 0.2)], [0.010013055, 0.100250282, 0.199390221])


@given(x=st.integers(0, 40), size=st.integers(2, 5000), imperfect=st.booleans())
def test_one_size_maps_the_share_of_positive_pools(x, size, imperfect):
    se, sp = (0.95, 0.98) if imperfect else (1, 1)
    res = counted(x, 50, size, se, sp)
    as_subjects = counted(x, 50, None, se, sp)
    close(res.params, 1 - (1 - as_subjects.params) ** (1 / size), 1e-12, rtol=1e-6)
    for method in ("profile", "wilson", "exact", "blaker"):
        mapped = 1 - (1 - interval(as_subjects, method)) ** (1 / size)
        close(interval(res, method), mapped, 1e-12, rtol=1e-4)


@given(x=st.integers(1, 30), size=st.integers(2, 200))
def test_firths_estimate_is_burrowss_for_one_size(x, size):
    burrows = 1 - (1 - x / (30 + (size - 1) / (2 * size))) ** (1 / size)
    close(counted(x, 30, size, method="firth").params, burrows, 0, rtol=1e-8)


@given(large=st.integers(0, 10), single=st.integers(0, 10))
def test_the_higher_of_two_maxima_is_found(large, single):
    res = counted([large, single], [10, 10], [50, 1], 0.9, 0.99)
    p = special.expit(np.linspace(-12, 12, 20001))[:, None]
    positive = 0.9 - 0.89 * (1 - p) ** np.array([50, 1])
    x = np.array([large, single])
    heights = np.log(positive) @ x + np.log(1 - positive) @ (10 - x)
    assert res.llf >= heights.max() - 1e-6
    inside = p[heights >= res.llf - Z**2 / 2]
    close(interval(res), [inside.min(), inside.max()], 1e-3)


def test_a_rare_disease_keeps_its_digits():
    res = counted(20, 2000, 1000)
    p = -np.expm1(np.log1p(-0.01) / 1000)
    close(res.params, p, 0, rtol=1e-8)
    close(res.bse, np.sqrt(0.01 / 0.99 / 2000) * (1 - p) / 1000, 0, rtol=1e-6)
    assert not res.boundary
    printed = [word for word in text_of(res).split() if word.endswith("e-05")]
    assert any(abs(float(word) / p - 1) < 5e-3 for word in printed)


def test_all_pools_positive_warn_and_all_negative_do_not():
    with pytest.warns(WeakIdentificationWarning, match="too large"):
        res = PrevalenceEstimator.from_counts(12, 12, pool_size=30, **PERFECT).fit()
    assert res.boundary == ["prevalence"]
    close(interval(res), [1 - (Z**2 / (12 + Z**2)) ** (1 / 30), 1])
    res = PrevalenceEstimator.from_counts(0, 12, pool_size=30, **PERFECT).fit()
    close(interval(res, "profile"), [0, -np.expm1(-(Z**2) / 2 / 360)])


@pytest.mark.parametrize("right", ["1", "x"])
def test_pools_of_one_are_subjects(right):
    df = members().assign(m=1, pool=lambda df: np.arange(len(df)))
    plain = PrevalenceEstimator.from_formula(f"y ~ {right}", df, **IMPERFECT).fit()
    for res in (by_pool(df, right).fit(), by_member(df, right).fit()):
        close(res.conf_int(), plain.conf_int(), 0)
        assert res.llf == plain.llf and res.nobs == plain.nobs


@pytest.mark.parametrize(("x", "se"), [(19, 0.9), (17, 0.85)])
def test_pools_as_often_positive_as_the_sensitivity_allows(x, se):
    with pytest.warns(WeakIdentificationWarning, match="too large"):
        res = PrevalenceEstimator.from_counts(
            x, 20, pool_size=50, sensitivity=se, specificity=1
        ).fit()
    assert res.params["prevalence"] == 1 and res.boundary == ["prevalence"]


@pytest.mark.parametrize("method", ["ml", "firth"])
def test_resamples_that_are_all_positive_leave_the_original_interval(method):
    res = counted(9, 10, 50, method=method)
    close(interval(res.bootstrap(500, rng=1)), interval(res), 0)


@pytest.mark.parametrize("right", ["1", "site"])
def test_the_posterior_holds_the_plateau_and_says_so(right):
    df = pd.DataFrame({"site": ["a", "b"], "y": [5, 1], "n": [10, 40], "m": 1000})
    df = df[:1] if right == "1" else df
    model = by_pool(df, right, trials="n", sensitivity=0.9, specificity=1)
    with pytest.warns(WeakIdentificationWarning, match="the default prior decides"):
        res = model.fit(method="bayes", rng=0)
    p = np.linspace(0, 1, 200_001)
    density = stats.binom.pmf(5, 10, 0.9 * (1 - (1 - p) ** 1000))
    close(res.predict(df[:1]), density @ p / density.sum(), 0.02)


@pytest.mark.parametrize("groups", [None, pytest.param("trap", marks=pytest.mark.slow)])
def test_a_prior_on_the_accuracy_is_like_validation_counts(groups):
    pools = pools_of(members()).assign(m=5)
    with_prior, with_counts = (
        by_pool(pools, "1", sensitivity=se, groups=groups).fit(method="bayes", rng=0)
        for se in (Beta(19, 3), (18, 20))
    )
    close((with_prior.params - with_counts.params) / with_counts.bse, 0, 0.1)


# Covariates, and the other features


@given(positives=st.lists(st.integers(2, 6), min_size=6, max_size=6))
def test_each_level_reaches_its_higher_maximum(positives):
    df = pd.DataFrame({"site": list("aabbcc"), "m": [50, 1] * 3, "y": positives})
    with ignoring(WeakIdentificationWarning):
        res = by_pool(df, "site", trials=10, sensitivity=0.9, specificity=0.99).fit()
    apart = [
        counted(own, [10, 10], [50, 1], 0.9, 0.99).llf for own in np.reshape(positives, (3, 2))
    ]
    close(res.llf, sum(apart))


@pytest.mark.parametrize("right", ["1", "month"])
def test_members_pools_and_counts_of_pools_agree(right):
    df = members()
    pools = pools_of(df)
    counts = pools.groupby(["month", "m"])["y"].agg(y="sum", n="size").reset_index()
    repeats = pools[["y", "month", "m"]].value_counts().reset_index()
    first = by_member(df, right).fit(cov_type="HC0")
    assert first.nobs == len(pools)
    for model in (
        by_pool(pools, right),
        by_pool(counts, right, trials="n"),
        by_pool(repeats, right, freq_weights="count"),
    ):
        res = model.fit(cov_type="HC0")
        close([res.params, res.bse], [first.params, first.bse])
        close([res.llf, res.bic], [first.llf, first.bic])
        close(res.prevalence().iloc[:4], first.prevalence().iloc[:4])
        if right == "month":
            close(limits(res.prevalence(by=right)), limits(first.prevalence(by=right)))


def test_validated_accuracy_joins_the_likelihood():
    df = members()
    res = by_member(df, sensitivity=(45, 50), specificity=(97, 100)).fit()

    def loglike(v):
        a, b, se, sp = v
        validation = 45 * np.log(se) + 5 * np.log(1 - se) + 97 * np.log(sp) + 3 * np.log(1 - sp)
        return plain_by_pool(df, a + b * df["x"], se, sp).sum() + validation

    close(res.llf, loglike(res.params))
    close(sm.tools.numdiff.approx_fprime(res.params.to_numpy(), loglike, centered=True), 0, 1e-3)
    hessian = sm.tools.numdiff.approx_hess(res.params.to_numpy(), loglike)
    close(res.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), 0, rtol=1e-3)
    close(res.predict(df), special.expit(res.params.iloc[0] + res.params.iloc[1] * df["x"]))
    close(res.prevalence()["estimate"], res.predict().mean())


@pytest.mark.parametrize("unit", ["pool", "trap", "weighted"])
def test_the_sandwich_takes_the_pool_as_its_unit(unit):
    df = members().assign(w=lambda df: 1.0 + df["pool"] % 3)
    weights = df.groupby("pool")["w"].first().to_numpy() if unit == "weighted" else np.ones(150)
    if unit == "trap":
        options = {"groups": "trap", "use_correction": False}
        res = by_member(df).fit(cov_type="cluster", cov_kwds=options)
    else:
        res = by_member(df, sample_weights="w" if unit == "weighted" else None).fit(cov_type="HC0")

    def each(v):
        return weights * plain_by_pool(df, v[0] + v[1] * df["x"]).to_numpy()

    estimate = res.params.to_numpy()
    scores = sm.tools.numdiff.approx_fprime(estimate, each, centered=True)
    close(scores.sum(axis=0), 0, 1e-4)
    if unit == "trap":
        scores = scores.reshape(-1, 5, 2).sum(axis=1)
    bread = np.linalg.inv(sm.tools.numdiff.approx_hess(estimate, lambda v: each(v).sum()))
    close(res.bse, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), 0, rtol=1e-3)


def test_the_bootstrap_resamples_pools():
    res = counted(30, 100, 10)
    replicates = res.bootstrap(2000, rng=0).replicates["prevalence"]
    positives = 100 * (1 - (1 - replicates) ** 10)
    close(positives, positives.round(), 1e-4)
    close([positives.mean(), positives.std()], [30, np.sqrt(21)], 0.3)


@pytest.mark.parametrize("groups", [None, "trap"])
def test_the_bootstrap_of_members_agrees_with_the_sandwich(groups):
    model = by_member(members(600))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups else {}
    res = model.fit().bootstrap(400, rng=0, groups=groups)
    assert res.n_failed == 0
    close(res.bse, model.fit(**options or {"cov_type": "HC0"}).bse, 0, rtol=0.15)


@pytest.mark.parametrize("form", ["members", "pools"])
def test_groups_integrate_over_each_traps_effect(form):
    df = members(sd=1.0)
    column = "x" if form == "members" else "month"
    build, data = (by_member, df) if form == "members" else (by_pool, pools_of(df))
    res = build(data, column, groups="trap").fit()
    effects, masses = np.polynomial.hermite_e.hermegauss(80)

    def loglike(v):
        by_node = [plain_by_pool(df, v[0] + v[1] * df[column] + v[2] * z) for z in effects]
        by_trap = np.reshape(by_node, (80, -1, 5)).sum(axis=2)
        return np.log(masses @ np.exp(by_trap) / masses.sum()).sum()

    estimate = res.params.to_numpy()
    close(res.llf, loglike(estimate), 1e-5)
    close(sm.tools.numdiff.approx_fprime(estimate, loglike, centered=True), 0, 1e-3)
    assert len(res.prevalence(by="trap")) == 30


@pytest.mark.parametrize("sensitivity", [0.95, Beta(20, 2)])
def test_the_posterior_matches_integration(sensitivity):
    x, n, size = np.array([5, 2]), np.array([12, 10]), np.array([20, 5])
    res = counted(x, n, size, sensitivity, 0.98, method="bayes", rng=1)
    p = np.linspace(0, 1, 8001)[:, None, None]
    is_known = sensitivity == 0.95
    se = np.array([0.95]) if is_known else stats.beta.ppf((np.arange(400) + 0.5) / 400, 20, 2)
    positive = se[:, None] - (se[:, None] - 0.02) * (1 - p) ** size
    density = stats.binom.pmf(x, n, positive).prod(axis=2).mean(axis=1)
    mean = integrate.simpson(density * p.ravel()) / integrate.simpson(density)
    close(res.params["prevalence"], mean, 4 * res.diagnostics().loc["prevalence", "mcse"])


def test_one_count_of_pools_has_the_posterior_of_a_member():
    res = counted(3, 24, 7, method="bayes", rng=1)
    p = np.linspace(0, 1, 20001)
    density = stats.binom.pmf(3, 24, 1 - (1 - p) ** 7)
    close(res.params, density @ p / density.sum(), 4 * res.diagnostics()["mcse"].iloc[0] + 1e-8)


@pytest.mark.parametrize("options", [{}, {"method": "bayes", "rng": 0}, {"method": "firth"}])
def test_saved_results_open_whole(options):
    res = by_member(members(), "1" if options.get("method") == "firth" else "x").fit(**options)
    assert text_of(pickle.loads(pickle.dumps(res))) == text_of(res)
    assert "no dilution" in text_of(res)


# Bad input


@pytest.mark.parametrize("size", [0, -3, 2.5, np.nan, np.inf, "five"])
def test_a_size_must_be_a_positive_whole_number(size):
    pools = pools_of(members()).astype({"m": object})
    pools.loc[3, "m"] = size
    with pytest.raises(DataError, match="'m'"):
        by_pool(pools)


def test_a_pool_has_one_result_one_cluster_and_one_weight():
    df = members().reset_index(drop=True)
    row = df.index[df["pool"] == 7][0]

    def changed(column, value):
        return df.assign(**{column: df[column].mask(df.index == row, value)})

    with pytest.raises(DataError, match="pool 7 disagree on 'y'"):
        by_member(changed("y", 1 - df["y"]))
    with pytest.raises(DataError, match="pool 7"):
        by_member(changed("trap", 20)).fit(cov_type="cluster", cov_kwds={"groups": "trap"})
    with pytest.raises(DataError, match="pool 7"):
        by_member(changed("trap", 20), groups="trap")
    with pytest.raises(DataError, match="pool 7"):
        by_member(changed("trap", 20)).fit().bootstrap(10, groups="trap")
    with pytest.raises(DataError, match="pool 7"):
        by_member(df, sample_weights=1.0 + (df.index == row))
    with pytest.raises(DataError, match="is empty in 1 rows"):
        by_member(changed("pool", np.nan))


def test_a_subset_takes_whole_pools():
    df = members()
    with pytest.raises(DataError, match="subset does not take the pool"):
        by_member(df, subset=df["x"] > 0)
    is_early = df["month"] < 1
    close(by_member(df, subset=is_early).fit().params, by_member(df[is_early]).fit().params, 0)


def test_sizes_given_as_trials_get_a_warning():
    pools = pools_of(members())
    with pytest.warns(UserWarning, match="give its size as pool_size="):
        PrevalenceEstimator.from_formula("y ~ 1", pools, trials="m", **PERFECT)
    PrevalenceEstimator.from_formula("y ~ 1", pools, trials=pools["m"] * 0 + 1, **PERFECT)


def test_a_member_without_a_covariate_drops_its_pool():
    df = members().reset_index(drop=True)
    is_in_pool = df["pool"] == 7
    res = by_member(df.assign(x=df["x"].mask(df.index == df.index[is_in_pool][0]))).fit()
    close(res.params, by_member(df[~is_in_pool]).fit().params, 1e-9)
    assert res.nobs == 149
    assert f"{is_in_pool.sum()} rows (1 pool)" in text_of(res)


# Planning


def test_the_number_of_pools_gives_the_precision():
    n = prevalence_sample_size(0.002, 0.001, pool_size=50, **IMPERFECT)

    def apparent(p):
        return 0.95 - 0.93 * (1 - p) ** 50

    slope = optimize.approx_fprime([0.002], lambda p: apparent(p[0]), 1e-9)[0]
    half_widths = (
        Z * np.sqrt(apparent(0.002) * (1 - apparent(0.002)) / np.array([n, n - 1])) / slope
    )
    assert half_widths[0] <= 0.001 < half_widths[1]
    with pytest.raises(DataError, match="smaller pools"):
        prevalence_sample_size(0.5, 0.1, pool_size=100)
    with pytest.warns(UserWarning, match="may well all be positive"):
        prevalence_sample_size(0.05, 0.05, pool_size=50)


def test_simulated_pools_are_positive_as_often_as_expected():
    df = simulate(0.02, {"y": 0.95}, {"y": 0.98}, nobs=20_000, pool_size=10, rng=0)
    assert stats.binomtest(df["y"].sum(), len(df), 0.95 - 0.93 * 0.98**10).pvalue > 1e-3

    pool = np.arange(40_000) % 20_000
    risk = np.repeat([0.1, 0.3], 20_000)
    df = simulate(risk, {"y": 0.95}, {"y": 0.98}, pool=pool, rng=0)
    first, second = df["y"].to_numpy().reshape(2, -1)
    assert (first == second).all()
    assert stats.binomtest(first.sum(), 20_000, 0.95 - 0.93 * 0.9 * 0.7).pvalue > 1e-3


@pytest.mark.parametrize("form", ["members", "pools"])
def test_a_fit_simulates_data_of_its_own_form(form):
    df = members(3000)
    build, data = (by_member, df) if form == "members" else (by_pool, pools_of(df))
    res = build(data).fit()
    again = build(res.simulate(rng=1)).fit()
    assert again.nobs == res.nobs
    assert (abs(again.params - res.params) < 4 * res.bse).all()
