"""Simulation-based calibration of posteriors: ``python benchmarks/calibration.py [case ...]``.

Draw the parameters from the prior, simulate a study, fit it, and rank the truth among the draws.
If the posterior is right, the rank is uniform (Talts et al. 2018, arXiv:1804.06788). The
log-likelihood is ranked too, since a fit that ignored the data would pass on the parameters alone
(Modrák et al. 2025, Bayesian Analysis 20:461).

A rank needs only 99 draws, so the chains are cut short after their usual warm-up. That is too short
for R-hat. With ``--full`` each fit is the default one, and the unconverged are counted.

The priors and the probabilities are written out here, and use nothing of diaglcm. ``params`` has a
column for each parameter and a row for each draw. The seeds are fixed.
"""

import argparse
import itertools
import time
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from diaglcm import (
    Beta,
    Covariance,
    DataError,
    IdentificationError,
    LatentClassModel,
    PartialVerificationModel,
    RandomEffect,
)
from diaglcm._fitting import posterior_density
from diaglcm._fitting.mcmc import sampler

#: The truth is ranked among so many draws, evenly spaced, so that they are nearly independent.
N_RANKED = 99
N_BINS = 10

#: A short run. It nearly always fails R-hat, so the sampler goes on to keep twice as many draws.
SHORT_CHAINS = 33
SHORT_LENGTH = 6

#: The default sd of a whitened slope and of a loading, and the scale of the sd of herds.
DEFAULT_SD = 1.5

#: The beta priors of the rates, where a case states them.
SENSITIVITY = (8, 3)
SPECIFICITY = (12, 2)
UNIFORM = (1, 1)
STATED = {"sensitivity": Beta(*SENSITIVITY), "specificity": Beta(*SPECIFICITY)}

#: The covariate has one of these values in each group. The groups are of equal size.
X = np.array([1.0, 2.0, 4.0, 7.0])
N_SUBJECTS = 120

#: Where there are herds, they share the subjects equally.
N_HERDS = 12

#: The size of each validation study.
N_VALIDATED = 20

#: The chance of being verified after a negative and after a positive test.
VERIFIED = np.array([0.3, 0.8])

#: An even grid for the random effect, fine enough for loadings, or an sd of herds, of up to 5.
EFFECTS = np.linspace(-6, 6, 121)

Truth = dict[str, float]


# The priors


def draw_rates(
    rng: np.random.Generator,
    tests: str,
    sensitivity: tuple[float, float] = SENSITIVITY,
    specificity: tuple[float, float] = SPECIFICITY,
) -> Truth:
    truth = {f"sensitivity[{test}]": rng.beta(*sensitivity) for test in tests}
    return truth | {f"specificity[{test}]": rng.beta(*specificity) for test in tests}


def draw_constant(rng: np.random.Generator, tests: str = "abc") -> Truth:
    return {"prevalence": rng.uniform()} | draw_rates(rng, tests)


def draw_flat(rng: np.random.Generator, tests: str = "abc") -> Truth:
    return {"prevalence": rng.uniform()} | draw_rates(rng, tests, UNIFORM, UNIFORM)


def draw_line(rng: np.random.Generator, prefix: str = "") -> Truth:
    """The default for ``~ x``: logistic at the mean of x, and a normal slope per sd of x."""
    slope = rng.normal(0, DEFAULT_SD) / X.std()
    return {f"{prefix}Intercept": rng.logistic() - slope * X.mean(), f"{prefix}x": slope}


def draw_prevalence_formula(rng: np.random.Generator) -> Truth:
    return draw_line(rng) | draw_rates(rng, "abc")


def draw_factor(rng: np.random.Generator) -> Truth:
    """The default for one factor: each group's prevalence is uniform."""
    first, *others = rng.logistic(size=len(X))
    contrasts = {f"C(x)[T.{x}]": logit - first for x, logit in zip(X[1:], others, strict=True)}
    return {"Intercept": first} | contrasts | draw_rates(rng, "ab")


def draw_rate_formulas(rng: np.random.Generator) -> Truth:
    truth = draw_constant(rng)
    for rate in ("sensitivity[a]", "specificity[b]"):
        del truth[rate]
        truth |= draw_line(rng, f"{rate}:")
    return truth


def draw_covariances(rng: np.random.Generator) -> Truth:
    """Each is uniform between 0 and min(r, s) - r s, where r and s are the two tests' rates."""
    truth = draw_constant(rng)
    for status, rate in (("diseased", "sensitivity"), ("healthy", "specificity")):
        r = truth[f"{rate}[a]"]
        s = truth[f"{rate}[b]"]
        truth[f"covariance_{status}[a,b]"] = rng.uniform(0, min(r, s) - r * s)
    return truth


def draw_common_loading(rng: np.random.Generator) -> Truth:
    return draw_constant(rng) | {"loading": abs(rng.normal(0, DEFAULT_SD))}


def draw_loadings(rng: np.random.Generator) -> Truth:
    """Normal, with the effect turned so that they add up to more than 0."""
    loadings = rng.normal(0, DEFAULT_SD, size=3)
    loadings *= np.sign(loadings.sum())
    names = [f"loading[{test}]" for test in "abc"]
    return draw_constant(rng) | dict(zip(names, loadings, strict=True))


def draw_herds(rng: np.random.Generator) -> Truth:
    """The median herd's prevalence is uniform, and the sd half-normal."""
    truth = {"Intercept": rng.logistic(), "sd[herd]": abs(rng.normal(0, DEFAULT_SD))}
    return truth | draw_rates(rng, "abc")


# The probabilities


def probability(params: pd.DataFrame, name: str, x: float) -> np.ndarray:
    """The prevalence, or a rate, at this value of the covariate: (n_draws,)."""
    if name in params:
        return params[name].to_numpy()
    prefix = "" if name == "prevalence" else f"{name}:"
    slope = params.get(f"{prefix}x", 0)
    contrast = params.get(f"{prefix}C(x)[T.{x}]", 0)
    return special.expit(params[f"{prefix}Intercept"] + slope * x + contrast).to_numpy()


def given_status(
    params: pd.DataFrame, results: pd.DataFrame, x: float, is_diseased: bool
) -> np.ndarray:
    """P(a row of results | status): (n_draws, n_rows). A test that was not done drops out.

    Given the effect u, a test of rate r and loading b is right with the probability
    Phi(Phi^-1(r) sqrt(1 + b^2) + b u). Without a random effect, b is 0.
    """
    rate_name = "sensitivity" if is_diseased else "specificity"
    has_effect = params.columns.str.startswith("loading").any()
    effects = EFFECTS if has_effect else np.zeros(1)
    chances = {}  # by test: (n_draws, n_rows, n_effects)
    for test in results:
        rate = probability(params, f"{rate_name}[{test}]", x)[:, None, None]
        loading = np.reshape(params.get(f"loading[{test}]", params.get("loading", 0)), (-1, 1, 1))
        probit = special.ndtri(rate) * np.sqrt(1 + loading**2) + loading * effects
        right = special.ndtr(probit)
        wrong = special.ndtr(-probit)
        result = results[[test]].to_numpy()
        chance = np.where(result == is_diseased, right, wrong)
        chances[test] = np.where(np.isnan(result), 1, chance)

    covariance_name = f"covariance_{'diseased' if is_diseased else 'healthy'}[a,b]"
    if covariance_name in params:
        signs = np.where(results["a"] == results["b"], 1, -1)
        gain = np.outer(params[covariance_name], signs)[:, :, None]
        chances["a and b"] = chances.pop("a") * chances.pop("b") + gain
    return np.prod(list(chances.values()), axis=0) @ special.softmax(-(effects**2) / 2)


def row_probabilities(params: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """P(results | x) of each row of the table, were its tests the ones done: (n_draws, n_rows)."""
    by_group = []
    for x, group in table.groupby("x"):
        results = group.drop(columns=["x", "count"], errors="ignore")
        prevalence = probability(params, "prevalence", x)[:, None]
        diseased = given_status(params, results, x, is_diseased=True)
        healthy = given_status(params, results, x, is_diseased=False)
        by_group.append(prevalence * diseased + (1 - prevalence) * healthy)
    return np.hstack(by_group)


def herd_probabilities(
    params: pd.DataFrame, results: pd.DataFrame, effects: np.ndarray
) -> np.ndarray:
    """P(a row of results | a herd's standard effect): (n_draws, n_effects, n_rows)."""
    logits = params[["Intercept"]].to_numpy() + np.outer(params["sd[herd]"], effects)
    prevalence = special.expit(logits)[:, :, None]
    diseased = given_status(params, results, X[0], is_diseased=True)[:, None]
    healthy = given_status(params, results, X[0], is_diseased=False)[:, None]
    return prevalence * diseased + (1 - prevalence) * healthy


def herd_log_likelihood(params: pd.DataFrame, herd: pd.DataFrame) -> np.ndarray:
    """That of one herd, with its effect summed out."""
    chances = herd_probabilities(params, herd.drop(columns=["herd", "count"]), EFFECTS)
    given_effect = special.xlogy(herd["count"].to_numpy(), chances).sum(axis=2)
    return special.logsumexp(given_effect + special.log_softmax(-(EFFECTS**2) / 2), axis=1)


def log_likelihood(params: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    if "herd" in table:
        return sum(herd_log_likelihood(params, herd) for _, herd in table.groupby("herd"))
    return special.xlogy(table["count"].to_numpy(), row_probabilities(params, table)).sum(axis=1)


# The studies


class Case(NamedTuple):
    """``build`` takes the table, the truth and a generator, and gives the model."""

    draw: Callable[[np.random.Generator], Truth]
    build: Callable[[pd.DataFrame, Truth, np.random.Generator], Any]
    tests: str = "abc"
    has_covariate: bool = False
    is_partly_verified: bool = False  #: whether b is a reference, which some did not get


def draw_labelled(case: Case, rng: np.random.Generator) -> Truth:
    """The prior is cut to a positive sum of Youden indices, at the mean of the covariate."""
    while True:
        truth = case.draw(rng)
        params = pd.DataFrame([truth])
        youden = 0.0
        for test in case.tests:
            sensitivity = probability(params, f"sensitivity[{test}]", X.mean()).item()
            specificity = probability(params, f"specificity[{test}]", X.mean()).item()
            youden += sensitivity + specificity - 1
        if youden > 0:
            return truth


def simulate_herds(tests: str, truth: Truth, rng: np.random.Generator) -> pd.DataFrame:
    """The count of each pattern of results in each herd."""
    patterns = pd.DataFrame(itertools.product([0.0, 1.0], repeat=len(tests)), columns=list(tests))
    (chances,) = herd_probabilities(pd.DataFrame([truth]), patterns, rng.normal(size=N_HERDS))
    table = pd.DataFrame({"herd": range(N_HERDS)}).merge(patterns, how="cross")
    table["count"] = rng.multinomial(N_SUBJECTS // N_HERDS, chances).ravel()
    return table


def simulate(case: Case, truth: Truth, rng: np.random.Generator) -> pd.DataFrame:
    """The count of each pattern of results in each group, in order of x."""
    if "sd[herd]" in truth:
        return simulate_herds(case.tests, truth, rng)
    groups = X if case.has_covariate else X[:1]
    outcomes = {test: [0.0, 1.0] for test in case.tests}
    if case.is_partly_verified:
        outcomes["b"].append(np.nan)
    table = pd.DataFrame(itertools.product(groups, *outcomes.values()), columns=["x", *outcomes])
    (chances,) = row_probabilities(pd.DataFrame([truth]), table)
    if case.is_partly_verified:
        verified = VERIFIED[table["a"].astype(int)]
        chances = chances * np.where(table["b"].isna(), 1 - verified, verified)
    by_group = chances.reshape(len(groups), -1)
    table["count"] = rng.multinomial(N_SUBJECTS // len(groups), by_group).ravel()
    return table


def latent_class(formula: str, **options: Any) -> Callable[..., LatentClassModel]:
    def build(table: pd.DataFrame, truth: Truth, rng: np.random.Generator) -> LatentClassModel:
        return LatentClassModel.from_formula(formula, table, freq_weights="count", **options)

    return build


def validated(table: pd.DataFrame, truth: Truth, rng: np.random.Generator) -> LatentClassModel:
    """Each rate has a validation study, which is simulated too."""
    counts: dict[str, dict[str, tuple[int, int]]] = {"sensitivity": {}, "specificity": {}}
    for rate, test in itertools.product(counts, "ab"):
        counts[rate][test] = (rng.binomial(N_VALIDATED, truth[f"{rate}[{test}]"]), N_VALIDATED)
    return LatentClassModel.from_formula("a + b ~ 1", table, freq_weights="count", **counts)


def verified(
    table: pd.DataFrame, truth: Truth, rng: np.random.Generator
) -> PartialVerificationModel:
    return PartialVerificationModel.from_formula(
        "a ~ 1",
        table,
        reference="b",
        reference_sensitivity=Beta(*SENSITIVITY),
        reference_specificity=Beta(*SPECIFICITY),
        freq_weights="count",
        **STATED,
    )


CASES = {
    "common_loading": Case(
        draw_common_loading, latent_class("a + b + c ~ 1", dependence=RandomEffect(), **STATED)
    ),
    "rate_formulas": Case(
        draw_rate_formulas,
        latent_class(
            "a + b + c ~ 1",
            sensitivity={"a": "~ x", "b": Beta(*SENSITIVITY), "c": Beta(*SENSITIVITY)},
            specificity={"a": Beta(*SPECIFICITY), "b": "~ x", "c": Beta(*SPECIFICITY)},
        ),
        has_covariate=True,
    ),
    "loadings_by_test": Case(
        draw_loadings,
        latent_class("a + b + c ~ 1", dependence=RandomEffect(loadings="per_test"), **STATED),
    ),
    "beta_priors": Case(
        partial(draw_constant, tests="ab"), latent_class("a + b ~ 1", **STATED), tests="ab"
    ),
    "flat_priors": Case(draw_flat, latent_class("a + b + c ~ 1")),
    "prevalence_formula": Case(
        draw_prevalence_formula, latent_class("a + b + c ~ x", **STATED), has_covariate=True
    ),
    "factor": Case(
        draw_factor, latent_class("a + b ~ C(x)", **STATED), tests="ab", has_covariate=True
    ),
    "validation_counts": Case(partial(draw_flat, tests="ab"), validated, tests="ab"),
    "imperfect_reference": Case(
        partial(draw_constant, tests="ab"), verified, tests="ab", is_partly_verified=True
    ),
    "covariances": Case(
        draw_covariances, latent_class("a + b + c ~ 1", dependence=Covariance("a", "b"), **STATED)
    ),
    "herds": Case(draw_herds, latent_class("a + b + c ~ 1", groups="herd", **STATED)),
    # This one must fail: the sensitivities are drawn with a mean of 0.73, and fitted with 0.8.
    "wrong_prior": Case(
        partial(draw_constant, tests="ab"),
        latent_class("a + b ~ 1", sensitivity=Beta(12, 3), specificity=Beta(*SPECIFICITY)),
        tests="ab",
    ),
}


# The check


def replicate(case: Case, rng: np.random.Generator) -> pd.DataFrame | None:
    """By quantity, the rank of the truth and whether the 95% interval holds it. None if refused.

    A refusal depends on the data alone, so the ranks of the other studies are still uniform.
    """
    truth = draw_labelled(case, rng)
    table = simulate(case, truth, rng)
    try:
        res = case.build(table, truth, rng).fit(method="bayes", rng=rng, progress=False)
    except (DataError, IdentificationError):
        return None
    true_params = pd.DataFrame([truth])[res.params.index]
    limits = res.conf_int().to_numpy()
    values = true_params.iloc[0]
    is_covered = (limits[:, 0] <= values) & (values <= limits[:, 1])

    spacing = len(res.draws) // N_RANKED
    draws = res.draws.iloc[::spacing].head(N_RANKED)
    ranks = (draws < values).sum()
    is_lower = log_likelihood(draws, table) < log_likelihood(true_params, table)
    ranks["log-likelihood"] = is_lower.sum()
    converged = res.mle_retvals["converged"]
    return pd.DataFrame({"rank": ranks, "covered": is_covered, "converged": converged})


def uniformity(ranks: pd.Series) -> float:
    """The p-value of the chi-squared test of equal counts in the bins."""
    counts = np.bincount(ranks * N_BINS // (N_RANKED + 1), minlength=N_BINS)
    return stats.chisquare(counts).pvalue


def calibrate(name: str, nrep: int, is_full: bool) -> dict[str, float]:
    """Print a case's table, and return its line of the summary. Unconverged fits are ranked too."""
    start = time.process_time()
    seed = zlib.crc32(name.encode())
    outcomes = [replicate(CASES[name], np.random.default_rng([seed, k])) for k in range(nrep)]
    fitted = [outcome for outcome in outcomes if outcome is not None]
    by_quantity = pd.concat(fitted).groupby(level=0, sort=False)
    table = pd.DataFrame(
        {
            "mean rank": by_quantity["rank"].mean() / N_RANKED,
            "p": by_quantity["rank"].apply(uniformity),
            "coverage": by_quantity["covered"].mean().astype(float),
        }
    )
    n_unconverged = sum(not outcome["converged"].all() for outcome in fitted)
    line = {
        "refused": nrep - len(fitted),
        "unconverged": n_unconverged if is_full else np.nan,
        "least p, Bonferroni": min(table["p"].min() * len(table), 1),
        "coverage": table["coverage"].mean(),
        "least coverage": table["coverage"].min(),
        "CPU seconds": round(time.process_time() - start),
    }
    print(name, table.round(3).to_string(), sep="\n", flush=True)
    print(", ".join(f"{key} {value:.3g}" for key, value in line.items()), end="\n\n", flush=True)
    return line


def shorten_runs() -> None:
    posterior_density._chain_count = lambda likelihood: SHORT_CHAINS
    sampler.DRAWS_PER_CHAIN = SHORT_LENGTH


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"{', '.join(CASES)}, or by default all")
    parser.add_argument("--nrep", type=int, default=100, help="studies in each case")
    parser.add_argument("--full", action="store_true", help="do not cut the chains short")
    options = parser.parse_args()
    if not options.full:
        shorten_runs()
    warnings.simplefilter("ignore")
    lines = {name: calibrate(name, options.nrep, options.full) for name in options.cases or CASES}
    print(pd.DataFrame.from_dict(lines, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()
