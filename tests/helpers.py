"""Simulated studies, and a plain likelihood that shares no code with the package."""

import tracemalloc
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import diaglcm
from diaglcm import Covariance, DataConflictWarning, PrevalenceEstimator, RandomEffect

FORMULA = "a + b + c ~ age + I(age**2)"
KANG = [  # (sensitivities, specificities) of Kang et al.'s five designs
    ((0.85, 0.68, 0.91), (0.90, 0.93, 0.85)),
    ((0.95, 0.95, 0.95), (0.95, 0.95, 0.95)),
    ((0.85, 0.90, 0.75), (0.80, 0.75, 0.90)),
    ((0.95, 0.90, 0.85), (0.75, 0.80, 0.85)),
    ((0.95, 0.85, 0.75), (0.95, 0.85, 0.75)),
]
LIVER = (231, 32, 166), (27, 54, 140)
HIV = (203, 46, 13), (11, 163, 1714)
ELISA = {"reference_sensitivity": 0.98, "reference_specificity": 0.93}

#: Options of a latent class model of the four tests of `cohort`.
STRUCTURES = {
    "independent": {},
    "known": {"sensitivity": {"a": 0.9, "b": (40, 50)}, "specificity": {"c": 1}},
    "pairs": {"dependence": [Covariance("a", "b"), Covariance("d", "c", healthy=0)]},
    "fixed": {"dependence": Covariance("a", "c", diseased=0.02, healthy=0.01)},
    "relative": {"dependence": Covariance("a", "c", diseased=0.4, healthy=0.7, relative=True)},
    "common": {"dependence": RandomEffect()},
    "some": {"dependence": RandomEffect("a", "b", "d", loadings="per_test", by_class=True)},
    "formulas": {"sensitivity": {"a": "~ x"}, "specificity": "~ sex"},
    "mixed": {"sensitivity": {"a": "~ x"}, "dependence": RandomEffect("b", "c")},
}


def close(actual, expected, atol=1e-6, rtol=0.0):
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol)


@contextmanager
def ignoring(*categories):
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield


@contextmanager
def memory_below(n_bytes):
    tracemalloc.start()
    try:
        yield
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < n_bytes, f"the peak was {peak:,} bytes"


def limits(table):
    return table[["ci_lower", "ci_upper"]].to_numpy(float)


def text_of(results):
    """The summary on one line, so that a phrase can be found however it was wrapped."""
    return " ".join(str(results.summary()).split())


def kang_sample(design, seed, nobs=122):
    rng = np.random.default_rng(seed)
    age = rng.uniform(2, 7.1, nobs)
    se, sp = (dict(zip("abc", rates, strict=True)) for rates in KANG[design])
    prevalence = special.expit(-1.5093 + 0.7245 * age - 0.1271 * age**2)
    return diaglcm.simulate(prevalence, se, sp, covariates={"age": age}, rng=rng)


def cohort(nobs=600, seed=0, tests="abcd", gaps=0.0, slope=0.8, **options):
    """Tests with sensitivities from 0.9 down to 0.7 and specificities from 0.8 up to 0.93."""
    rng = np.random.default_rng(seed)
    covariates = {
        "x": rng.normal(size=nobs),
        "sex": rng.choice(["f", "m"], nobs),
        "site": rng.integers(30, size=nobs),
    }
    se = dict(zip(tests, np.linspace(0.9, 0.7, len(tests)), strict=True))
    sp = dict(zip(tests, np.linspace(0.8, 0.93, len(tests)), strict=True))
    prevalence = special.expit(-0.5 + slope * covariates["x"])
    df = diaglcm.simulate(prevalence, se, sp, covariates=covariates, rng=rng, **options)
    for test in tests[1:] if gaps else "":
        df[test] = df[test].mask(rng.random(nobs) < gaps)
    return df


def three_models(df=None, right="x"):
    """Each model on one cohort. The test `d` serves as the reference."""
    df = cohort() if df is None else df
    partial = df.assign(d=df["disease"].where((df["a"] == 1) | (np.arange(len(df)) % 3 == 0)))
    return {kind: build(kind, partial, right) for kind in KINDS}


def plain_loglike(results, prevalence, se, sp, weights=1.0):
    """Independent tests; NaN is a test not done."""
    y = np.asarray(results, dtype=float)
    ill = np.nanprod(y * se + (1 - y) * (1 - np.asarray(se)), axis=1)
    well = np.nanprod(y * (1 - np.asarray(sp)) + (1 - y) * sp, axis=1)
    return float(np.sum(weights * np.log(prevalence * ill + (1 - prevalence) * well + 1e-300)))


def plain_limits(loglike, function, estimate, bounds):
    """The extremes of a function over the 95% likelihood region, by SciPy's SLSQP."""
    floor = loglike(estimate) - stats.chi2.ppf(0.95, 1) / 2
    inside = {"type": "ineq", "fun": lambda v: loglike(v) - floor}
    start = np.clip(estimate, *(np.transpose(bounds) + np.array([[1e-3], [-1e-3]])))

    def extreme(sign):
        with warnings.catch_warnings():  # in SciPy before 1.16 a step can pass a bound by rounding
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return optimize.minimize(
                lambda v: sign * function(v),
                start,
                method="SLSQP",
                bounds=bounds,
                constraints=inside,
                options={"ftol": 1e-12, "maxiter": 500},
            ).x

    return [function(extreme(sign)) for sign in (1, -1)]


def expanded(table, count="count"):
    return table.loc[table.index.repeat(table[count])].drop(columns=count).reset_index(drop=True)


def counted(df):
    return pd.DataFrame(df.value_counts(dropna=False)).reset_index()


KINDS = ["latent", "partial", "prevalence"]


def build(kind, data, right="x", tests="a + b + c", **options):
    """One of the three models, all of which read the first test. `d` is the reference."""
    first = tests.split(" + ")[0]
    if kind == "latent":
        return diaglcm.LatentClassModel.from_formula(
            f"{tests} ~ {right}", data, eval_env=1, **options
        )
    if kind == "partial":
        return diaglcm.PartialVerificationModel.from_formula(
            f"{first} ~ {right}", data, eval_env=1, **{"reference": "d"} | options
        )
    known = {"sensitivity": (90, 100), "specificity": (160, 200)}
    return diaglcm.PrevalenceEstimator.from_formula(
        f"{first} ~ {right}", data, eval_env=1, **known | options
    )


def laboratory(nobs=300):
    """A clean table for `build`, with gaps in every test."""
    df = cohort(nobs, gaps=0.1).drop(columns="disease")
    df["d"] = cohort(nobs)["disease"].where((df["a"] == 1) | (np.arange(nobs) % 2 == 0))
    return df.assign(a=df["a"].mask(np.arange(nobs) % 17 == 5))


def measures(se, sp, p):
    """A test's measures, from their definitions."""
    q, positive = 1 - p, p * se + (1 - p) * (1 - sp)
    chance = p * positive + q * (1 - positive)
    return {
        "sensitivity": se,
        "specificity": sp,
        "ppv": p * se / positive,
        "npv": q * sp / (1 - positive),
        "youden": se + sp - 1,
        "lr_positive": se / (1 - sp),
        "lr_negative": (1 - se) / sp,
        "odds_ratio": se * sp / (1 - se) / (1 - sp),
        "kappa": (p * se + q * sp - chance) / (1 - chance),
    }


def fit(x, n, se, sp, **options):
    """The prevalence from one count: x positive of n."""
    with ignoring(DataConflictWarning):
        return PrevalenceEstimator.from_counts(x, n, sensitivity=se, specificity=sp).fit(**options)


def estimate(*args, **options):
    """The point estimate of `fit`."""
    return fit(*args, **options).params["prevalence"]


def weighted(df, scale=1.0, **accuracy):
    """The prevalence by the test `a`, under the survey weights `w`."""
    accuracy = accuracy or {"sensitivity": 0.9, "specificity": 0.8}
    return PrevalenceEstimator.from_formula(
        "a ~ 1", df, sample_weights=df["w"] * scale, **accuracy
    ).fit()


def herd_study(sizes=(20,) * 25, sd=1.0, seed=0, intercept=-0.7, slope=0.0, tests="abc"):
    """Herds of these sizes. The column `risk` is each animal's true chance of disease."""
    rng = np.random.default_rng(seed)
    herd = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.integers(-1, 2, len(herd)).astype(float)
    risk = special.expit(intercept + slope * x + sd * rng.normal(size=len(sizes))[herd])
    se = dict(zip(tests, np.linspace(0.9, 0.75, len(tests)), strict=True))
    sp = dict(zip(tests, np.linspace(0.85, 0.95, len(tests)), strict=True))
    covariates = {"herd": [f"h{g:02d}" for g in herd], "x": x, "risk": risk}
    return diaglcm.simulate(risk, se, sp, covariates=covariates, rng=rng)


#: Of the simulated graded tests: the grades, and each cut-off's sensitivity and specificity.
GRADES = {"a": ["negative", "doubtful", "positive"], "b": [1, 2, 3, 4]}
GRADED_SE = {"a": [0.9, 0.7], "b": [0.92, 0.75, 0.4], "c": 0.8}
GRADED_SP = {"a": [0.7, 0.92], "b": [0.5, 0.85, 0.96], "c": 0.88}


def graded_study(nobs=500, seed=0, **options):
    """Two graded tests and a binary one."""
    rng = np.random.default_rng(seed)
    covariates = {"x": rng.integers(-1, 2, nobs), "site": rng.integers(20, size=nobs)}
    prevalence = special.expit(-0.4 + 0.9 * covariates["x"])
    return diaglcm.simulate(
        prevalence,
        GRADED_SE,
        GRADED_SP,
        categories=GRADES,
        covariates=covariates,
        rng=rng,
        **options,
    )


def two_phase(nobs=1500, seed=0):
    """Two dependent tests and a graded one. Verification depends on `a` and on `x`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=nobs).round(1)
    disease = rng.random(nobs) < special.expit(-0.7 + x)
    shared = 1.5 * disease + 0.4 * x + 0.6 * rng.normal(size=nobs)
    a, b, score = shared + 0.8 * rng.normal(size=(3, nobs))
    p = special.expit(-0.8 + 1.8 * (a > 0.5) + 0.7 * x)
    return pd.DataFrame(
        {
            "a": (a > 0.5) * 1,
            "b": (b > 0.8) * 1,
            "grade": np.digitize(score, [0, 1]),
            "x": x,
            "site": rng.integers(25, size=nobs),
            "p": p,
            "disease": disease * 1,
            "d": np.where(rng.random(nobs) < p, disease, np.nan),
        }
    )
