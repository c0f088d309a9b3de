"""The score and the Hessian, and the probabilities that they come from."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import STRUCTURES, close, cohort
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.numdiff import approx_fprime

from diaglcm import LatentClassModel

pytestmark = pytest.mark.newest_only


def generic_params(model, rng):
    ranges = {
        "covariance": (0.002, 0.012),
        "loading": (0.2, 2.0),
        "s": (0.65, 0.9),
        "": (-0.6, 0.6),
    }
    names = model.data.param_names
    kinds = ["" if ":" in name else next(k for k in ranges if name.startswith(k)) for name in names]
    return pd.Series([rng.uniform(*ranges[kind]) for kind in kinds], names)


@pytest.mark.parametrize("name", STRUCTURES)
def test_derivatives_match_numerical_ones(name):
    model = LatentClassModel.from_formula(
        "a + b + c + d ~ x", cohort(150, gaps=0.2), **STRUCTURES[name]
    )
    params = generic_params(model, np.random.default_rng(1)).to_numpy()
    close(
        model.score(params),
        approx_fprime(params, model.loglike, 1e-6, centered=True),
        1e-5,
        rtol=1e-6,
    )
    close(
        model.hessian(params),
        approx_fprime(params, model.score, 1e-6, centered=True),
        1e-4,
        rtol=1e-6,
    )


@given(name=st.sampled_from(list(STRUCTURES)), seed=st.integers(0, 10**6))
def test_pattern_probabilities_add_up_to_one(name, seed):
    patterns = pd.DataFrame(itertools.product((0, 1), repeat=4), columns=list("abcd"))
    df = pd.concat([patterns.assign(x=0.3, sex="f"), patterns.assign(x=-1, sex="m")])
    model = LatentClassModel.from_formula("a + b + c + d ~ x", df, **STRUCTURES[name])
    chances = np.exp(model.loglikeobs(generic_params(model, np.random.default_rng(seed))))
    close(chances.reshape(2, -1).sum(1), 1, 1e-9)
