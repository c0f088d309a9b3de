"""What holds for either kind of dependence, and the combinations that are refused."""

import numpy as np
import pytest
from helpers import STRUCTURES, close, cohort, text_of

from diaglcm import Covariance, DataError, LatentClassModel, RandomEffect

pytestmark = pytest.mark.newest_only


@pytest.mark.parametrize("name", ["pairs", "common", "some"])
def test_zero_dependence_is_independence(name):
    df = cohort(gaps=0.2)
    plain = LatentClassModel.from_formula("a + b + c + d ~ x", df).fit()
    model = LatentClassModel.from_formula("a + b + c + d ~ x", df, **STRUCTURES[name])
    close(
        model.loglike(plain.params.reindex(model.data.param_names, fill_value=0)), plain.llf, 1e-8
    )


@pytest.mark.parametrize(
    ("truth", "dependence", "values"),
    [
        (Covariance("a", "b", diseased=0.06, healthy=0.08), Covariance("a", "b"), [0.06, 0.08]),
        (
            RandomEffect("a", "b", "c", loadings=(0.6, 1.2)),
            RandomEffect("a", "b", "c", by_class=True),
            [0.6, 1.2],
        ),
    ],
)
@pytest.mark.slow
def test_the_truth_is_recovered_where_independence_is_biased(truth, dependence, values):
    df = cohort(25_000, 7, tests="abcde", gaps=0.15, dependence=truth)
    want = np.array([-0.5, 0.8, *np.linspace(0.9, 0.7, 5), *np.linspace(0.8, 0.93, 5), *values])
    res = LatentClassModel.from_formula("a + b + c + d + e ~ x", df, dependence=dependence).fit()
    assert abs((res.params - want) / res.bse).max() < 3
    joined = getattr(truth, "pair", "abc")
    naive = LatentClassModel.from_formula("a + b + c + d + e ~ x", df).fit()
    assert abs((naive.params - want[:12]) / naive.bse).max() > 10
    check = naive.goodness_of_fit(nrep=20, rng=0, progress=False)
    assert (check.method, check.pvalue) == ("bootstrap", 1 / 21)
    assert res.goodness_of_fit(method="chi2").pvalue > 0.01
    assert naive.residual_correlations().loc[tuple(joined[:2]), "z"] > 4
    assert "Poor fit" in text_of(naive) and "Poor fit" not in text_of(res)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dependence": [Covariance("a", "b"), Covariance("b", "c")]}, "disjoint"),
        ({"dependence": [Covariance("a", "b"), RandomEffect("c", "d")]}, "not supported"),
        ({"dependence": RandomEffect(), "sensitivity": {"a": "~ x"}}, "not supported"),
        ({"dependence": Covariance()}, "names no tests"),
        ({"dependence": Covariance("a", "z")}, "'z', not a test"),
        ({"dependence": RandomEffect("a")}, "two or more"),
        ({"dependence": "midpoint"}, "PartialVerificationModel"),
    ],
)
def test_unsupported_structures(options, words):
    with pytest.raises(DataError, match=words):
        LatentClassModel.from_formula("a + b + c + d ~ x", cohort(), **options)
