"""Fits to resamples of the data."""

import numpy as np
import pytest
from helpers import FORMULA, ignoring, kang_sample

from diaglcm import LatentClassModel, WeakIdentificationWarning
from diaglcm._fitting.climb import climb
from diaglcm._fitting.refit import refit

pytestmark = pytest.mark.newest_only


def test_a_refit_finds_a_higher_maximum_far_from_the_original():
    """How often a refit still falls short is measured by benchmarks/reliability.py."""
    df = kang_sample(0, 2)
    res = LatentClassModel.from_formula(FORMULA, df).fit()
    problem = res.model._problem
    counts = np.random.default_rng(0).multinomial(122, np.full(122, 1 / 122), 30)
    weights = np.array([np.bincount(problem.likelihood.rows.inverse, line) for line in counts])
    modes = res._fit.maximum.modes
    found = refit(problem.likelihood, modes, weights).value
    near = climb(problem.likelihood, np.repeat(modes, 30, axis=0), weights).value
    assert (found > near + 1e-4).sum() >= 4
    with ignoring(WeakIdentificationWarning):
        fresh = [LatentClassModel.from_formula(FORMULA, df, freq_weights=c).fit() for c in counts]
    assert (found > np.array([each.llf for each in fresh]) - 1e-4).all()
