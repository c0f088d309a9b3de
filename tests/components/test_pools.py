"""Pooled samples, against reference values and closed forms."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import close, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from pool_studies import (
    IMPERFECT,
    PERFECT,
    Z,
    by_member,
    by_pool,
    counted,
    interval,
    members,
    pools_of,
)
from scipy import special, stats

from diaglcm import (
    Beta,
    PrevalenceEstimator,
    WeakIdentificationWarning,
)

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
