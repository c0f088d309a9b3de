"""Every kind of model and fit, on simulated data: what an archive of saved files holds.

Each case is a function of no arguments. Add cases, but do not change or rename one: the archives
already written hold them under these names.
"""

import datetime

import numpy as np
import pandas as pd
from helpers import FORMULA, build, cohort, counted, kang_sample, laboratory
from saved_cases import centred  # noqa: F401  (a formula calls it)

from diaglcm import (
    Beta,
    Covariance,
    LatentClassModel,
    Normal,
    PartialVerificationModel,
    PrevalenceEstimator,
    RandomEffect,
)

NOBS = 150
KNOTS = [-0.3, 0.4]
KNOWN = {"sensitivity": 0.9, "specificity": 0.8}
VALIDATED = {"sensitivity": (88, 100), "specificity": (170, 200)}
BY_SITE = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}

#: Made-up tables. Rows: test positive, negative. Columns: reference positive, negative, not done.
GOLD_TABLE = (120, 25, 60), (15, 70, 210)
EMPTY_CELL_TABLE = (40, 20, 10), (0, 30, 300)
IMPERFECT_TABLE = (100, 25, 8), (5, 80, 850)

#: Two new subjects, with every column that any case predicts from.
NEW_SUBJECTS = {
    "x": [-0.5, 0.8],
    "x1": [-0.5, 0.8],
    "const": [1, 1],
    "sex": ["m", "f"],
    "grade": ["high", "low"],
    "age": [3.0, 6.0],
    "year": [2012, 2019],
    "a": [1, 0],
    "y1": [1, 0],
    "test": [1, 0],
    "positive": [1, 0],
}


def table():
    """The laboratory's table, with a calendar year, an ordered factor and survey weights."""
    df = laboratory(NOBS)
    return df.assign(
        year=(2015 + 3 * df["x"]).round().astype(int),
        grade=pd.cut(df["x"], [-np.inf, -0.4, 0.4, np.inf], labels=["low", "middle", "high"]),
        weight=1.0 + df["site"] % 4,
    )


def latent(right="x", **options):
    return build("latent", table(), right, **options)


def partial(right="x", **options):
    return build("partial", table(), right, **options)


def prevalence(right="x", **options):
    return build("prevalence", table(), right, **options)


def one_count(positive=16, accuracy=KNOWN):
    return PrevalenceEstimator.from_counts(positive, 100, **accuracy)


def imperfect_reference(dependence=None):
    return PartialVerificationModel.from_counts(
        *IMPERFECT_TABLE,
        reference_sensitivity=0.97,
        reference_specificity=0.92,
        dependence=dependence,
    )


def dependent(dependence, truth, *, tests="abcd", right="1", **options):
    """A model with this ``dependence``, of counts drawn with the dependence ``truth``."""
    counts = counted(cohort(1500, 0, tests, dependence=truth)[[*tests, "sex"]])
    options |= {"dependence": dependence, "freq_weights": "count"}
    return build("latent", counts, right, " + ".join(tests), **options)


def paired(dependence, **options):
    return dependent(dependence, Covariance("a", "b", diseased=0.04, healthy=0.05), **options)


def sharing_a_trait(dependence, **options):
    return dependent(dependence, RandomEffect("a", "b", "c", loadings=0.8), **options)


def from_counted_rows(kind, columns):
    return build(kind, counted(table()[columns]), "sex", freq_weights="count")


def from_trials():
    strata = table().groupby(["sex", "site"])["a"].agg(positive="sum", tested="count")
    return PrevalenceEstimator.from_formula(
        "positive ~ sex", strata.reset_index(), trials="tested", **VALIDATED
    )


def from_numpy():
    df = table()
    return LatentClassModel(df[list("abc")].to_numpy(), np.column_stack([np.ones(NOBS), df["x"]]))


def from_columns(model_class, **options):
    df = table()
    return model_class(df["a"], df[["x"]].assign(const=1), **options)


def with_dropped_rows(kind):
    """Some rows lack a covariate, some any result, and some stand for nobody."""
    df = table().reindex(range(NOBS + 3))
    df["x"] = df["x"].mask(df.index % 20 == 1)
    df["count"] = df.index % 4
    return build(kind, df, "x + sex", freq_weights="count")


def with_labels():
    df = table()
    df["a"] = df["a"].map({1: "reactive", 0: "clear"}).fillna("equivocal")
    df["HPV DNA"] = df["b"].map({1: "Pos", 0: "neg"})
    coding = {"a": {"reactive": 1, "clear": 0, "equivocal": None, 1: 1, 0: 0}}
    return build("latent", df, tests='a + Q("HPV DNA") + c', coding=coding)


def separated(kind):
    """Every result of one sex is negative."""
    df = table()
    df.loc[df["sex"] == "m", list("abcd")] = 0
    return build(kind, df, "sex")


def with_a_loading_of_zero():
    results = cohort(400, 1, slope=0)[list("abcd")]
    return LatentClassModel(results, dependence=RandomEffect("a", "b"))


def with_an_infinite_loading():
    results = cohort(600)[list("abcd")]
    return LatentClassModel(results.assign(e=results["a"]), dependence=RandomEffect("a", "e"))


def indexed(index):
    return build("prevalence", table().set_axis(index), "sex", **KNOWN)


def days(zone=None):
    """They span the change to summer time."""
    return pd.date_range("2021-02-01", periods=NOBS, tz=zone, name="day")


ROWS = np.arange(NOBS)
INDEXES = {
    "a range with a step": lambda: pd.RangeIndex(5, 5 + 2 * NOBS, 2, name="row"),
    "repeated numbers": lambda: pd.Index(ROWS % 7),
    "decimals": lambda: pd.Index(ROWS / 4),
    "text": lambda: pd.Index([f"é{row}" for row in ROWS], name="subject"),
    "mixed labels": lambda: pd.Index([row if row % 2 else f"s{row}" for row in range(NOBS)]),
    "two levels": lambda: pd.MultiIndex.from_product(
        [["u", "v"], range(NOBS // 2)], names=["ward", None]
    ),
    "categories": lambda: pd.CategoricalIndex(
        ["v", "u"] * (NOBS // 2), ["v", "u", "w"], ordered=True
    ),
    "days": lambda: days(),
    "days in a named zone": lambda: days("Europe/Paris"),
    "days in a dateutil zone": lambda: days("dateutil/Europe/London"),
    "days at a fixed offset": lambda: days(
        datetime.timezone(datetime.timedelta(hours=5, minutes=30))
    ),
    "dates": lambda: pd.Index(days().date),
    "months": lambda: pd.period_range("2010-01", periods=NOBS, freq="M"),
    "durations": lambda: pd.to_timedelta(ROWS, unit="h"),
}

#: Models that are saved before any fit.
MODELS = {
    "latent model": lambda: latent("bs(x, knots=KNOTS, degree=1) + sex"),
    "latent model of arrays": from_numpy,
    "latent model with a covariance": lambda: paired(Covariance("a", "b")),
    "latent model with a random effect": lambda: sharing_a_trait(RandomEffect("a", "b", "c")),
    "partial model": lambda: partial(sensitivity="~ sex"),
    "partial model of counts": lambda: imperfect_reference(Covariance(diseased=0.01, healthy=0.03)),
    "prevalence model": lambda: prevalence(sample_weights="weight"),
    "prevalence model of one count": lambda: one_count(30, VALIDATED),
}

FORMS_OF_DATA = {
    "latent": lambda: latent().fit(),
    "latent, no covariates": lambda: latent("1").fit(),
    "latent, arrays": lambda: from_numpy().fit(),
    "latent, counted rows": lambda: from_counted_rows("latent", [*"abc", "sex"]).fit(),
    "latent, dropped rows": lambda: with_dropped_rows("latent").fit(),
    "latent, labels": lambda: with_labels().fit(),
    "partial": lambda: partial().fit(),
    "partial, two tests": lambda: PartialVerificationModel.from_formula(
        "a + b ~ x", table(), reference="d"
    ).fit(),
    "partial, arrays": lambda: from_columns(PartialVerificationModel, reference=table()["d"]).fit(),
    "partial, counts": lambda: PartialVerificationModel.from_counts(*GOLD_TABLE).fit(),
    "partial, dropped rows": lambda: with_dropped_rows("partial").fit(),
    "partial, imperfect reference": lambda: imperfect_reference().fit(),
    "prevalence": lambda: prevalence().fit(),
    "prevalence, arrays": lambda: from_columns(PrevalenceEstimator, **KNOWN).fit(),
    "prevalence, one count": lambda: one_count(45).fit(),
    "prevalence, trials": lambda: from_trials().fit(),
    "prevalence, survey weights": lambda: prevalence("sex", sample_weights="weight").fit(),
    "prevalence, dropped rows": lambda: with_dropped_rows("prevalence").fit(),
    "prevalence, subset": lambda: prevalence(subset=ROWS % 5 > 0).fit(),
}

FORMULAS = {
    "splines and contrasts": lambda: partial("bs(x, knots=KNOTS, degree=1) + C(sex, Sum)").fit(),
    "natural splines": lambda: partial("cr(x, df=3) - 1").fit(),
    "functions": lambda: partial("centred(x) + np.exp(standardize(x))").fit(),
    "ordered factor and interaction": lambda: partial("C(grade, Poly) + x:sex").fit(),
    "calendar year": lambda: latent("year + I(year**2)").fit(),
    "calendar year, bootstrap": lambda: partial("year + I(year**2)").fit().bootstrap(20, rng=0),
}

RATES = {
    "known rates": lambda: latent(sensitivity={"a": 0.9}, specificity={"c": 1}).fit(),
    "validated rates": lambda: latent(sensitivity={"b": (40, 50)}, specificity=(54, 60)).fit(),
    "validated reference": lambda: partial(
        reference_sensitivity=(95, 100), reference_specificity=(196, 200)
    ).fit(),
    "formula for one rate": lambda: paired(None, right="sex", sensitivity={"a": "~ sex"}).fit(),
    "formulas for both rates": lambda: partial(sensitivity="~ x", specificity="~ sex").fit(),
}

METHODS = {
    "em": lambda: latent().fit(method="em"),
    "mcem": lambda: latent("1").fit(method="mcem", rng=0),
    "bfgs": lambda: latent().fit(method="bfgs"),
    "amle": lambda: one_count().fit(method="amle"),
    "amle, validated": lambda: one_count(12, VALIDATED).fit(method="amle"),
    "amle, unadjusted": lambda: one_count(45).fit(method="amle"),
    "bayes": lambda: one_count().fit(method="bayes"),
    "bayes, jeffreys": lambda: one_count(30).fit(method="bayes", prior="jeffreys"),
    "bayes, validated": lambda: one_count(30, VALIDATED).fit(method="bayes", prior=(2, 5)),
    "mi, saturated": lambda: PartialVerificationModel.from_counts(*GOLD_TABLE).fit(
        method="mi", n_imputations=20, rng=0
    ),
    "mi, empty cell": lambda: PartialVerificationModel.from_counts(*EMPTY_CELL_TABLE).fit(
        method="mi", n_imputations=20, prior="uniform", rng=0
    ),
    "mi, covariates": lambda: partial().fit(method="mi", n_imputations=10, rng=0),
}

STANDARD_ERRORS = {
    "louis": lambda: partial().fit(method="em", cov_type="louis"),
    "louis, mcem": lambda: partial("1").fit(method="mcem", cov_type="louis", rng=0),
    "sem": lambda: partial().fit(method="em", cov_type="sem"),
    "HC0": lambda: partial().fit(cov_type="HC0"),
    "cluster": lambda: latent().fit(**BY_SITE),
    "cluster, no correction": lambda: from_trials().fit(
        cov_type="cluster", cov_kwds={"groups": "site", "use_correction": False}
    ),
    "cluster, survey weights": lambda: prevalence(sample_weights="weight").fit(**BY_SITE),
    "bootstrap": lambda: latent().fit().bootstrap(30, rng=0),
    "bootstrap of clusters": lambda: prevalence().fit().bootstrap(30, rng=0, groups="site"),
    "bootstrap of a cluster fit": lambda: partial().fit(**BY_SITE).bootstrap(30, rng=0),
    "bootstrap of amle": lambda: one_count().fit(method="amle").bootstrap(30, rng=0),
    "bootstrap with a covariance": lambda: paired(Covariance("a", "b")).fit().bootstrap(20, rng=0),
    "bootstrap with failures": lambda: (
        PartialVerificationModel.from_counts((40, 20, 10), (1, 1, 30)).fit().bootstrap(40, rng=0)
    ),
}

DEPENDENCE = {
    "covariance": lambda: paired(Covariance("a", "b"), right="sex").fit(),
    "covariance, fixed": lambda: paired(Covariance("a", "b", diseased=0.03, healthy=0.04)).fit(),
    "covariance, relative": lambda: paired(
        Covariance("a", "b", diseased=0.4, healthy=0.6, relative=True)
    ).fit(),
    "covariance, diseased only": lambda: paired(Covariance("a", "b", healthy=0)).fit(),
    "covariance, healthy only": lambda: paired(Covariance("b", "a", diseased=0)).fit(),
    "covariance, one fixed": lambda: paired(Covariance("a", "b", diseased=0.03)).fit(),
    "covariance, two pairs": lambda: paired(
        [Covariance("a", "b"), Covariance("d", "c")], tests="abcde"
    ).fit(),
    "covariance, known rate": lambda: paired(Covariance("a", "b"), sensitivity={"a": 0.9}).fit(),
    "covariance, rate at its edge": lambda: imperfect_reference(
        Covariance(diseased=0.01, healthy=0.001)
    ).fit(),
    "covariance at its bound": lambda: dependent(
        Covariance("a", "b"), Covariance("a", "b", diseased=1, healthy=1, relative=True)
    ).fit(),
    "midpoint": lambda: partial(
        reference_sensitivity=0.95, reference_specificity=0.95, dependence="midpoint"
    ).fit(),
    "loading": lambda: sharing_a_trait(RandomEffect()).fit(),
    "loadings per test": lambda: sharing_a_trait(
        RandomEffect("a", "b", "c", loadings="per_test"), tests="abcde"
    ).fit(),
    "loadings by class": lambda: sharing_a_trait(RandomEffect("a", "b", "c", by_class=True)).fit(),
    "loadings per test and class": lambda: sharing_a_trait(
        RandomEffect("a", "b", "c", loadings="per_test", by_class=True), tests="abcde"
    ).fit(),
    "loadings, fixed": lambda: sharing_a_trait(
        RandomEffect("a", "b", "c", loadings={"a": 0.8, "b": (0.5, 1.0), "c": 0.6})
    ).fit(),
    "loading of zero": lambda: with_a_loading_of_zero().fit(),
    "loading at infinity": lambda: with_an_infinite_loading().fit(),
}

AWKWARD_FITS = {
    "rate on the boundary": lambda: LatentClassModel.from_formula(FORMULA, kang_sample(3, 1)).fit(),
    "empty cell": lambda: PartialVerificationModel.from_counts(*EMPTY_CELL_TABLE).fit(),
    "prevalence of zero": lambda: one_count(8).fit(),
    "separation": lambda: separated("latent").fit(),
    "separation, partial": lambda: separated("partial").fit(),
    "rival modes": lambda: imperfect_reference("midpoint").fit(),
    "unconverged": lambda: latent().fit(maxiter=1),
    "unconverged em": lambda: partial().fit(method="em", maxiter=2),
}

ODD_INDEXES = {
    f"index of {name}": lambda make=make: indexed(make()).fit() for name, make in INDEXES.items()
}

SAMPLED = {"method": "bayes", "n_draws": 200, "rng": 1, "progress": False}
POSTERIORS = {
    "bayes, one count and a Beta": lambda: one_count(30, KNOWN | {"sensitivity": Beta(9, 2)}).fit(
        **SAMPLED
    ),
    "bayes, priors alone identify": lambda: build(
        "latent", table(), "1", "a + b", sensitivity=Beta(16, 4), specificity=Beta(18, 2)
    ).fit(**SAMPLED),
    "bayes, priors by level": lambda: prevalence("sex").fit(
        prior={"prevalence": {"f": Beta(2, 3)}}, **SAMPLED
    ),
    "bayes, normal priors": lambda: partial("sex").fit(
        prior={"Intercept": Normal(0, 1), "sex[T.m]": Normal(0.5, 1)}, **SAMPLED
    ),
    "bayes, covariance": lambda: paired(Covariance("a", "b")).fit(**SAMPLED),
}

FITS = (
    FORMS_OF_DATA
    | FORMULAS
    | RATES
    | METHODS
    | STANDARD_ERRORS
    | DEPENDENCE
    | AWKWARD_FITS
    | ODD_INDEXES
    | POSTERIORS
)
