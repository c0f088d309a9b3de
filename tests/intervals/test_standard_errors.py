"""Standard errors from the information and from sandwiches."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, limits, three_models
from statsmodels.tools.numdiff import approx_fprime

from diaglcm import LatentClassModel, datasets


@pytest.mark.parametrize("name", ["latent", "partial", "prevalence"])
@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize("cov_type", ["louis", "sem"])
def test_louis_and_sem_equal_the_observed_information(name, right, cov_type):
    model = three_models(right=right)[name]
    res = model.fit()
    close(res.cov_params(), np.linalg.inv(-model.hessian(res.params)), 1e-12, rtol=1e-6)
    scale = np.outer(res.bse, res.bse)
    close(
        model.fit(method="em", cov_type=cov_type).cov_params() / scale,
        res.cov_params() / scale,
        1e-3,
    )


def test_sandwiches_against_row_scores(df, res):
    scores = approx_fprime(res.params.to_numpy(), res.model.loglikeobs, centered=True)
    close(res.model.score_obs(res.params), scores, 1e-5)
    bread, totals = (
        res.cov_params().to_numpy(),
        pd.DataFrame(scores).groupby(df["site"]).sum().to_numpy(),
    )
    close(res.model.fit(cov_type="HC0").cov_params(), bread @ scores.T @ scores @ bread, 1e-8)
    shuffled = df["site"].sample(frac=1, random_state=0)  # a Series is matched by its index
    for groups in ("site", df["site"].to_numpy(), shuffled):
        cluster = res.model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        close(cluster.cov_params(), bread @ totals.T @ totals @ bread * 30 / 29 * 399 / 390, 1e-8)


def test_intervals_follow_the_clusters(study):
    model = LatentClassModel.from_formula("sea + sm25 + kato_katz ~ age", study("mbita_schisto"))
    plain, robust = model.fit(), model.fit(cov_type="cluster", cov_kwds={"groups": "village"})
    close([plain.prevalence()["se"], robust.prevalence()["se"]], [0.015, 0.040], 1e-3)
    close(np.diff(limits(robust.prevalence())), 2 * 1.96 * 0.040, 5e-3)
    assert set(robust.accuracy()["method"]) == {"logit", "scaled profile"}


def test_copies_within_clusters_add_no_information_even_on_the_boundary(edge):
    df = datasets.load_simulated_cervical().reset_index()
    model = LatentClassModel.from_formula("histology + caix + hpv ~ age", pd.concat([df] * 6))
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "index"}).conf_int()
    close(robust.loc["sensitivity[hpv]"], edge.conf_int().loc["sensitivity[hpv]"], 0.03)
    assert model.fit().conf_int().loc["sensitivity[hpv]", 0] > 0.95
