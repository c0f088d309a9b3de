"""EM, Monte Carlo EM and statsmodels' optimisers."""

import numpy as np
import pytest
from helpers import FORMULA, close, cohort, estimate, kang_sample

from diaglcm import LatentClassModel, datasets


@pytest.mark.parametrize("method", ["em", "newton", "bfgs", "lbfgs", "ncg", "cg", "powell", "nm"])
def test_other_methods_find_the_same_maximum(method):
    model = LatentClassModel.from_formula(
        "histology + caix + hpv ~ age", datasets.load_simulated_cervical()
    )
    res, other = model.fit(), model.fit(method=method)
    assert other.converged and other.boundary == res.boundary != []
    close(other.params, res.params, 1e-5)


def test_em_history_climbs():
    history = (
        LatentClassModel.from_formula(FORMULA, kang_sample(0, 1))
        .fit(method="em")
        .mle_retvals["history"]
    )
    assert len(history) > 10 and (np.diff(history["llf"]) > -1e-10).all()


def test_mcem_is_seeded_and_close_to_the_maximum():
    model = LatentClassModel.from_formula(FORMULA, kang_sample(0, 1))
    exact = model.fit()
    first, again, other = (model.fit(method="mcem", rng=s, cov_type="louis") for s in (1, 1, 2))
    assert (
        first.converged
        and first.params.equals(again.params)
        and not first.params.equals(other.params)
    )
    assert abs((first.params - exact.params) / exact.bse).max() < 0.02
    close(first.bse, exact.bse, 0, rtol=0.02)
    draws = first.mle_retvals["history"]["n_draws"]
    assert draws.iloc[0] == 10_000 < draws.iloc[-1]


def test_mcem_recovers_from_a_single_draw():
    model = LatentClassModel(kang_sample(1, 2)[list("abc")])
    close(model.fit(method="mcem", n_draws=1, rng=0).params, model.fit().params, 2e-3)


@pytest.mark.parametrize("method", ["em", "bfgs"])
@pytest.mark.parametrize("x", [10, 45, 99])
def test_closed_form_matches_the_general_solver(method, x):
    close(estimate(x, 100, 0.9, 0.8, method=method), np.clip((x / 100 - 0.2) / 0.7, 0, 1), 1e-9)


@pytest.mark.parametrize("method", ["em", "newton", "bfgs", "lbfgs", "ncg", "cg", "powell", "nm"])
def test_each_method_returns_its_own_values(method):
    model = LatentClassModel.from_formula(
        "histology + caix + hpv ~ age", datasets.load_simulated_cervical()
    )
    res, loose = model.fit(), model.fit(method=method, tol=0.05)
    assert (
        loose.converged and loose.boundary == res.boundary and not loose.params.equals(res.params)
    )
    assert res.llf - 1 < loose.llf < res.llf + 1e-12
    close(loose.llf, model.loglike(loose.params), 1e-9)


def test_em_takes_the_steps_of_a_plain_em():
    y = cohort()[list("abcd")].to_numpy()
    start = np.r_[0.4, [0.8] * 8]
    res = LatentClassModel(y).fit(start, "em", tol=0.01)
    p, se, sp = start[0], start[1:5], start[5:]
    for _ in range(res.mle_retvals["iterations"]):
        ill = p * np.where(y, se, 1 - se).prod(axis=1)
        t = ill / (ill + (1 - p) * np.where(y, 1 - sp, sp).prod(axis=1))
        p, se, sp = t.mean(), t @ y / t.sum(), (1 - t) @ (1 - y) / (1 - t).sum()
    close(res.params, np.r_[p, se, sp], 1e-12)
    assert abs(res.params - res.model.fit().params).max() > 1e-4
