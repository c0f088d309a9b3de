"""The rows of benchmarks/combinations.py: each of the DESIGNS, under each of its ANALYSES.

A new situation is a line in DESIGNS. A new way of fitting is a line in ANALYSES.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import diaglcm
from diaglcm import LatentClassModel, PartialVerificationModel, PrevalenceEstimator

N_CLUSTERS = 50
N_STRATA = 5
N_RESAMPLES = 200

#: The intraclass correlation of disease, and that of a test's errors.
ICC_OF_DISEASE = 0.1
ICC_OF_ERRORS = 0.03

#: The concentration of the Dirichlet from which a cluster draws its mixture of levels.
MIXING = 3

#: The sd of the logits of herds, and an even grid of standard normal effects to average over them.
HERD_SD = 0.8
EFFECTS = np.linspace(-8, 8, 161)

Rate = float | tuple[float, ...]  # a graded test has one for each cut-off; its grades count from 0
Rule = Callable[[pd.DataFrame, np.random.Generator], None]  # it blanks the tests that are not done


def complete(df: pd.DataFrame, rng: np.random.Generator) -> None:
    """Nothing is blanked."""


def stop_if_negative(df: pd.DataFrame, rng: np.random.Generator) -> None:
    """Four in five of those who are negative on a and b get no c."""
    stops = (df["a"] + df["b"] == 0) & (rng.random(len(df)) < 0.8)
    df["c"] = df["c"].mask(stops)


def verify(*chances: float) -> Rule:
    """The gold standard is done with these chances, by the result of a from highest to lowest."""

    def rule(df: pd.DataFrame, rng: np.random.Generator) -> None:
        chance = np.take(chances[::-1], df["a"])
        df["reference"] = df["disease"].where(rng.random(len(df)) < chance)

    return rule


def verify_by(column: str, effect: float) -> Rule:
    """The chance is 0.8 if a is positive and 0.3 if not, and the column adds to its logit."""

    def rule(df: pd.DataFrame, rng: np.random.Generator) -> None:
        logit = special.logit(np.where(df["a"] == 1, 0.8, 0.3)) + effect * df[column]
        df["reference"] = df["disease"].where(rng.random(len(df)) < special.expit(logit))

    return rule


def second_test_then_verify(df: pd.DataFrame, rng: np.random.Generator) -> None:
    """A third of those who are negative on a get b. A positive result mostly leads to biopsy."""
    df["b"] = df["b"].where((df["a"] == 1) | (rng.random(len(df)) < 1 / 3))
    chance = np.where((df["a"] == 1) | (df["b"] == 1), 0.9, 0.2)
    df["reference"] = df["disease"].where(rng.random(len(df)) < chance)


class Design(NamedTuple):
    """A population, and how it is studied. The one covariate is the factor ``level``."""

    model: Any
    nobs: int
    prevalence: tuple[float, ...]  #: by level
    shares: tuple[float, ...]  #: of the levels
    sensitivity: tuple[Rate, ...]  #: of the tests a, b, ...
    specificity: tuple[Rate, ...]
    rule: Rule = complete
    #: How many diseased and healthy subjects validate a lone test. Without, its rates are known.
    validation: tuple[int, int] | None = None
    #: If given, a row is a pool of one of these sizes, and the prevalence is that of its members.
    pool_sizes: tuple[int, ...] | None = None
    method: str = "ml"  #: or one that weights the verified, whose two models then have the level
    disease_effect: float | None = None

    @property
    def is_weighting(self) -> bool:
        return self.method != "ml"

    @property
    def has_coefficients(self) -> bool:
        """Whether the prevalence has a formula."""
        return len(self.shares) > 1 and not self.is_weighting

    @property
    def allows_groups(self) -> bool:
        return not self.is_weighting and self.disease_effect is None

    @property
    def tests(self) -> list[str]:
        return list("abcdef"[: len(self.sensitivity)])

    @property
    def categories(self) -> dict[str, range]:
        rates = zip(self.tests, self.sensitivity, strict=True)
        return {test: range(len(rate) + 1) for test, rate in rates if isinstance(rate, tuple)}

    def by_cutoff(self, measure: str) -> dict[str, float]:
        """The "sensitivity" or "specificity" of each binary test, and of each cut-off."""
        named = {}
        for test, rate in zip(self.tests, getattr(self, measure), strict=True):
            if isinstance(rate, tuple):
                named |= {f"{test}>={grade}": each for grade, each in enumerate(rate, start=1)}
            else:
                named[test] = rate
        return named


E = PrevalenceEstimator
L = LatentClassModel
V = PartialVerificationModel
ALL = (1.0,)
HALVES = (0.5, 0.5)
ONE_SMALL = (0.45, 0.45, 0.1)

# fmt: off
DESIGNS = {
    "prevalence, interior":
        Design(E, 1000, (0.2, 0.35), HALVES, (0.85,), (0.93,), validation=(200, 400)),
    "prevalence, boundary":
        Design(E, 3000, (0.012, 0.047), HALVES, (0.86,), (0.99,), validation=(50, 100)),
    "prevalence, boundary, ~ 1":
        Design(E, 3000, (0.012,), ALL, (0.86,), (0.992,), validation=(50, 100)),
    "prevalence, separated":
        Design(E, 400, (0.2, 0.35, 0.03), ONE_SMALL, (0.9,), (0.98,)),
    "prevalence, pools":
        Design(E, 500, (0.015, 0.035), HALVES, (0.9,), (0.98,), validation=(100, 200),
               pool_sizes=(5, 10, 25)),
    "latent, interior":
        Design(L, 1000, (0.25, 0.5), HALVES, (0.85, 0.8, 0.75), (0.9, 0.85, 0.9)),
    "latent, boundary":
        Design(L, 300, (0.25, 0.5), HALVES, (0.98, 0.85, 0.8), (0.9, 0.99, 0.9)),
    "latent, separated":
        Design(L, 400, (0.3, 0.5, 0.03), ONE_SMALL, (0.9, 0.85, 0.8), (0.9, 0.93, 0.9)),
    "latent, serial":
        Design(L, 1000, (0.25, 0.5), HALVES, (0.85, 0.8, 0.75), (0.9, 0.85, 0.9), stop_if_negative),
    "latent, graded":
        Design(L, 600, (0.25, 0.5), HALVES,
               ((0.95, 0.8), (0.9, 0.7, 0.4), 0.75), ((0.8, 0.95), (0.6, 0.85, 0.98), 0.9)),
    "verification, interior":
        Design(V, 1000, (0.25, 0.5), HALVES, (0.8,), (0.85,), verify(0.9, 0.3)),
    "verification, boundary":
        Design(V, 250, (0.12,), ALL, (0.9,), (0.96,), verify(0.92, 0.09)),
    "verification, separated":
        Design(V, 400, (0.3, 0.5, 0.03), ONE_SMALL, (0.8,), (0.85,), verify(0.9, 0.4)),
    "verification, serial":
        Design(V, 600, (0.25, 0.5), HALVES, (0.8, 0.85), (0.85, 0.9), second_test_then_verify),
    "verification, graded":
        Design(V, 600, (0.25, 0.5), HALVES, ((0.9, 0.7),), ((0.7, 0.92),), verify(0.9, 0.6, 0.3)),
    "verification, spe":
        Design(V, 1000, (0.25, 0.5), HALVES, (0.8,), (0.85,), verify_by("level", 1), method="spe"),
    "verification, disease effect":
        Design(V, 1000, (0.25, 0.5), HALVES, (0.8,), (0.85,), verify_by("disease", 1),
               disease_effect=1),
}
# fmt: on


def under_null(design: Design) -> Design:
    """Every level has the prevalence of the last, and b is as accurate as a.

    That is at least 0.05, so that there is something to compare a level without positives with.
    """
    n_levels = len(design.shares)
    changes = {"prevalence": (max(design.prevalence[-1], 0.05),) * n_levels}
    if len(design.tests) > 1:
        for rate in ("sensitivity", "specificity"):
            of_a, _, *others = getattr(design, rate)
            changes[rate] = (of_a, of_a, *others)
    return design._replace(**changes)


# Ways of sampling. In each, the design's figures are the marginal truths of the population.


def _rows(
    design: Design, level: np.ndarray, prevalence: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The covariates, and each row's risk. That of a pool is the chance of any diseased member."""
    if design.pool_sizes is None:
        return {"level": level}, prevalence
    size = rng.choice(design.pool_sizes, len(level))
    return {"level": level, "size": size}, 1 - (1 - prevalence) ** size


def _tested(
    design: Design, covariates: Any, risk: Any, rng: np.random.Generator, vary: Callable = np.array
) -> pd.DataFrame:
    """``vary`` turns a rate of the design into that of each subject, on a last axis."""
    sensitivity = dict(zip(design.tests, map(vary, design.sensitivity), strict=True))
    specificity = dict(zip(design.tests, map(vary, design.specificity), strict=True))
    options = {"covariates": covariates, "categories": design.categories, "rng": rng}
    df = diaglcm.simulate(risk, sensitivity, specificity, **options)
    design.rule(df, rng)
    return df


def simple_sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    level = rng.choice(len(design.shares), design.nobs, p=design.shares)
    covariates, risk = _rows(design, level, np.take(design.prevalence, level), rng)
    return _tested(design, covariates, risk, rng)


def _beta_quantile(mean: Any, icc: float, rank: np.ndarray) -> np.ndarray:
    size = 1 / icc - 1
    return special.betaincinv(mean * size, (1 - mean) * size, rank)


def _clusters_and_levels(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    size = design.nobs // N_CLUSTERS
    cluster = np.repeat(np.arange(N_CLUSTERS), size)
    mixtures = rng.dirichlet(MIXING * np.array(design.shares), N_CLUSTERS)
    level = np.concatenate([rng.choice(len(shares), size, p=shares) for shares in mixtures])
    return cluster, level


def cluster_sample(design: Design, rng: np.random.Generator, n_strata: int = 1) -> pd.DataFrame:
    """Clusters differ in their levels, their risk and each test's accuracy, all independently.

    The strata are equal shares of the population's clusters, in order of risk.
    """
    cluster, level = _clusters_and_levels(design, rng)
    strata = np.arange(N_CLUSTERS) % n_strata
    ranks = (strata + rng.random(N_CLUSTERS)) / n_strata
    covariates, mean_risk = _rows(design, level, np.take(design.prevalence, level), rng)
    risk = _beta_quantile(mean_risk, ICC_OF_DISEASE, ranks[cluster])

    def vary(rate: Rate) -> np.ndarray:
        """The cut-offs of a test share a cluster's rank, which keeps them in order."""
        means = np.array(rate)[..., None]
        return _beta_quantile(means, ICC_OF_ERRORS, rng.random(N_CLUSTERS))[..., cluster]

    covariates |= {"cluster": cluster, "stratum": strata[cluster]}
    return _tested(design, covariates, risk, rng, vary)


def stratified_sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    return cluster_sample(design, rng, N_STRATA)


def median_logits(design: Design) -> np.ndarray:
    """By level, the logit in the median herd that gives the design's mean over herds."""
    weights = special.softmax(-(EFFECTS**2) / 2)

    def excess(logit: float, mean: float) -> float:
        return special.expit(logit + HERD_SD * EFFECTS) @ weights - mean

    return np.array([optimize.brentq(excess, -20, 20, args=(p,)) for p in design.prevalence])


def herd_sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """Herds differ in their levels and by a normal effect, but the tests are alike in all."""
    herd, level = _clusters_and_levels(design, rng)
    effects = rng.normal(0, HERD_SD, N_CLUSTERS)
    prevalence = special.expit(median_logits(design)[level] + effects[herd])
    covariates, risk = _rows(design, level, prevalence, rng)
    return _tested(design, covariates | {"herd": herd}, risk, rng)


def weighted_sample(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    """The model omits an exposure, which half of the population have, but a fifth of the sample.

    The first level is also sampled at twice the rate of the others.
    """
    shares = np.array(design.shares)
    sampled_shares = shares * np.where(np.arange(len(shares)) == 0, 2, 1)
    sampled_shares /= sampled_shares.sum()
    level = rng.choice(len(shares), design.nobs, p=sampled_shares)
    is_exposed = rng.random(design.nobs) < 0.2
    weight = (shares / sampled_shares)[level] * np.where(is_exposed, 0.5 / 0.2, 0.5 / 0.8)
    covariates, mean_risk = _rows(design, level, np.take(design.prevalence, level), rng)
    risk = mean_risk * np.where(is_exposed, 1.4, 0.6)
    return _tested(design, covariates | {"weight": weight}, risk, rng)


# Ways of fitting


def _stated_accuracy(design: Design, rng: np.random.Generator) -> dict[str, Any]:
    rates = {"sensitivity": design.sensitivity[0], "specificity": design.specificity[0]}
    if design.validation is None:
        return rates
    totals = zip(rates.items(), design.validation, strict=True)
    return {name: (rng.binomial(total, rate), total) for (name, rate), total in totals}


def build(design: Design, df: pd.DataFrame, rng: np.random.Generator) -> Any:
    formula = f"{' + '.join(design.tests)} ~ {'C(level)' if design.has_coefficients else '1'}"
    options = {}
    if design.model is PrevalenceEstimator:
        options = _stated_accuracy(design, rng)
    if design.categories:
        options["categories"] = design.categories
    if design.pool_sizes:
        options["pool_size"] = "size"
    if design.is_weighting:
        options["verification"] = "~ a + C(level)"
    if design.disease_effect is not None:
        options["disease_effect"] = design.disease_effect
    if "reference" in df:
        options["reference"] = "reference"
    if "weight" in df:
        options["sample_weights"] = "weight"
    if "herd" in df:
        options["groups"] = "herd"
    return design.model.from_formula(formula, df, **options)


Fitter = Callable[..., Any]  # a model's fit, with the design's method


def plain(fit: Fitter, rng: np.random.Generator) -> Any:
    return fit()


def clustered(fit: Fitter, rng: np.random.Generator) -> Any:
    return fit(cov_type="cluster", cov_kwds={"groups": "cluster"})


def stratified(fit: Fitter, rng: np.random.Generator) -> Any:
    return fit(cov_type="cluster", cov_kwds={"groups": "cluster", "strata": "stratum"})


def clustered_by_herd(fit: Fitter, rng: np.random.Generator) -> Any:
    return fit(cov_type="cluster", cov_kwds={"groups": "herd"})


def resampled(fit: Fitter, rng: np.random.Generator) -> Any:
    return fit().bootstrap(N_RESAMPLES, rng=rng, progress=False)


def resampled_by_cluster(fit: Fitter, rng: np.random.Generator) -> Any:
    return fit().bootstrap(N_RESAMPLES, groups="cluster", rng=rng, progress=False)


class Analysis(NamedTuple):
    sample: Callable[[Design, np.random.Generator], pd.DataFrame]
    fit: Callable[[Fitter, np.random.Generator], Any]
    #: Whether an average over the sample stands for the population's, or for the sample's own.
    is_of_population: bool

    def suits(self, design: Design) -> bool:
        return design.allows_groups or self.sample is not herd_sample


# Groups with survey weights are refused, and so have no line.
ANALYSES = {
    "default": Analysis(simple_sample, plain, False),
    "sandwich": Analysis(cluster_sample, clustered, True),
    "weights": Analysis(weighted_sample, plain, True),
    "bootstrap": Analysis(simple_sample, resampled, False),
    "cluster bootstrap": Analysis(cluster_sample, resampled_by_cluster, True),
    "strata": Analysis(stratified_sample, stratified, True),
    "groups": Analysis(herd_sample, plain, False),
    "groups, sandwich": Analysis(herd_sample, clustered_by_herd, True),
    "groups, bootstrap": Analysis(herd_sample, resampled, True),
}
