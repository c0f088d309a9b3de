"""What the planning functions say of a design, against their definitions."""

import numpy as np
import pandas as pd
from helpers import close

from diaglcm import monte_carlo, prevalence_sample_size, simulate


def test_each_column_against_its_definition():
    """The estimates are biased, and the intervals miss on both sides."""
    drawn = []

    def generate(rng):
        drawn.append(rng.normal(1.5, 1))
        return drawn[-1]

    def estimate(x):
        return pd.Series({"estimate": x, "se": x**2, "ci_lower": x - 0.5, "ci_upper": x + 0.7})

    row = monte_carlo(generate, estimate, 1.0, nrep=40, rng=0, progress=False).iloc[0]
    x = np.array(drawn)
    assert (x < 0.3).any() and (x > 1.5).any()
    squares = (x - 1) ** 2
    rmse = np.sqrt(squares.mean())
    coverage = np.mean((x >= 0.3) & (x <= 1.5))
    want = {
        "mean": x.mean(),
        "mean_se": np.mean(x**2),
        "bias": x.mean() - 1,
        "bias_mcse": x.std(ddof=1) / np.sqrt(40),
        "sd": x.std(ddof=1),
        "sd_mcse": x.std(ddof=1) / np.sqrt(78),
        "rmse": rmse,
        "rmse_mcse": squares.std(ddof=1) / np.sqrt(40) / (2 * rmse),
        "coverage": coverage,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / 39),
        "length": 1.2,
    }
    close(row[list(want)], list(want.values()), 1e-12)


def test_the_sample_size_follows_alpha():
    assert prevalence_sample_size(0.5, 0.05, alpha=[0.1, 0.01]).tolist() == [271, 664]


def test_verification_does_not_look_at_the_reference_that_it_withholds():
    df = simulate(0.3, {"a": 0.7, "reference": 0.9}, 0.8, nobs=200, verification=(1, 0), rng=0)
    assert df["reference"].notna().equals(df["a"] == 1)
