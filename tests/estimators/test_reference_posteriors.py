"""Posteriors of real studies against JAGS, importance sampling and exact answers."""

import json

import numpy as np
import pytest
from helpers import HIV, close, ignoring

from diaglcm import (
    Beta,
    Covariance,
    LatentClassModel,
    Normal,
    PartialVerificationModel,
    PrevalenceEstimator,
    WeakIdentificationWarning,
    datasets,
)

pytestmark = pytest.mark.slow

#: In posterior sds, for a fit with 10,000 effective draws.
TOLERANCES = {"mean": 0.05, "median": 0.05, "sd": 0.08, "q025": 0.2, "q975": 0.2}

CASES = [
    "strongyloides",
    "strongyloides_covariance_positive",
    "hui_walter",
    "cervical_normal_priors",
    "cervical_default_priors",
    "mbita_regression",
    "santa_clara",
    "verification",
    "verification_covariance",
    "mbita_villages",
    "cbpp_herds",
]


@pytest.fixture(scope="module")
def cases(data_folder):
    return json.loads((data_folder / "reference_bayes.json").read_text())["cases"]


def stated(case, kind, key):
    priors = case["priors"].items()
    return {name: kind(*p[key]) for name, p in priors if isinstance(p, dict) and key in p}


def model_of(name, case, study):
    options = {"dependence": Covariance()} if "covariance" in case else {}
    for parameter, beta in stated(case, Beta, "beta").items():
        rate, _, test = parameter.removesuffix("]").partition("[")
        if test == "reference":
            options[f"reference_{rate}"] = beta
        elif test:
            options.setdefault(rate, {})[test] = beta
    if name == "santa_clara":
        return PrevalenceEstimator.from_counts(50, 3330, **options)
    if name.startswith("verification"):
        return PartialVerificationModel.from_counts(*HIV, **options)
    if name == "mbita_regression":
        children = study("mbita_schisto").query("year == 2012").dropna(subset="kato_katz")
        return PrevalenceEstimator.from_formula(case["formula"], children, **options)
    if name == "mbita_villages":
        children = study("mbita_schisto").query("year == 2012")
        return LatentClassModel.from_formula(case["formula"], children, groups="village")
    if name == "cbpp_herds":
        known = {"sensitivity": 0.8, "specificity": 0.99}
        return PrevalenceEstimator.from_formula(
            case["formula"], case["data"]["inline"], trials="size", groups="herd", **known
        )
    if name.startswith("cervical"):
        return LatentClassModel.from_formula(case["formula"], datasets.load_simulated_cervical())
    table = study(case["data"]["file"])
    return LatentClassModel.from_formula(case["formula"], table, freq_weights="count", **options)


def figures(res, name):
    if name in res.params:
        lower, upper = res.conf_int().loc[name]
        found = {"mean": res.params[name], "sd": res.bse[name], "q025": lower, "q975": upper}
        return found | {"median": res.draws[name].median()}
    population = None if name == "prevalence()" else {"population": [int(name[-1])]}
    row = res.prevalence(population)
    middle = res.prevalence(population, alpha=1 - 1e-9)["ci_lower"]
    return dict(zip(["mean", "sd", "q025", "q975", "median"], [*row.iloc[:4], middle], strict=True))


def test_every_posterior_is_a_case(cases):
    assert set(CASES) == set(cases)


@pytest.mark.parametrize("name", CASES)
def test_reference_posterior(name, cases, study):
    case = cases[name]
    has_too_few_priors = name == "verification_covariance"
    model = model_of(name, case, study)
    # The tolerances need 10,000 effective draws, and with groups the default run is shorter.
    n_draws = 16_000 if name in ("mbita_villages", "cbpp_herds") else None
    prior = stated(case, Normal, "normal")
    with ignoring(*[WeakIdentificationWarning] if has_too_few_priors else []):
        res = model.fit(method="bayes", prior=prior, n_draws=n_draws, rng=0, progress=False)
    assert res.converged and res.diagnostics()["ess_bulk"].min() > 10_000
    assert set(res.params.index) <= set(case["posterior"]) or name == "hui_walter"
    for parameter, expected in case["posterior"].items():
        for figure, value in figures(res, parameter).items():
            close(value, expected[figure], TOLERANCES[figure] * expected["sd"])
    assert np.isfinite(res.llf)
