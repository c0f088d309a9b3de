"""Rahme and Joseph's adjusted estimate of a prevalence."""

import numpy as np
import pytest
from helpers import close, estimate, fit
from scipy import stats


@pytest.mark.parametrize(
    ("case", "want"),
    [
        ((16, 100, 0.9, 0.8), (0.027602, 0.032835, 0.018135, 0.073493)),
        ((704, 483619, 0.993, 0.9982), (1.0288e-5, 1.0401e-5, 5.257e-6, 2.0427e-5)),
        ((279, 773, 0.55, 0.63), (0.055121, 0.062026, 0.036239, 0.146785)),
        ((8, 96, 0.89, 0.74), (0.012503, 0.016916, 0.008655, 0.033480)),
    ],
)
def test_rahme_and_josephs_examples(case, want):
    x, n, se, sp = case
    options = [{"method": "amle"}, {"method": "bayes"}, {"method": "bayes", "prior": "jeffreys"}]
    found = [estimate(*case, **o) for o in options]
    close([*found, fit(*case).conf_int().iloc[0, 1]], want, 0, rtol=1e-4)
    close([1 - estimate(n - x, n, sp, se, **o) for o in options], found, 1e-10)
    assert fit(*case).params.iloc[0] == 0 and fit(*case).boundary == ["prevalence"]


def test_the_threshold_is_on_the_adjusted_side():
    close([estimate(x, 100, 0.9, 0.8, method="amle") for x in (20, 21)], [0.0436, 0.0143], 5e-5)
    assert estimate(20, 100, 0.9, 0.8) == 0


def test_table_4_by_enumeration():
    both = np.array(
        [[estimate(x, 100, 0.9, 0.8, method=m) for m in ("ml", "amle")] for x in range(60)]
    )
    for p, want in ((0.05, [0.0515, 0.0459]), (0.02, [0.0442, 0.0435])):
        close(
            np.sqrt(stats.binom.pmf(np.arange(60), 100, 0.2 + 0.7 * p) @ (both - p) ** 2),
            want,
            5e-5,
        )
