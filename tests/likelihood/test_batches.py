"""A batch that is too large for memory is evaluated in parts."""

import numpy as np
from helpers import close, cohort, plain_loglike

from diaglcm import LatentClassModel


def test_each_part_keeps_its_own_weights():
    likelihood = LatentClassModel(cohort()[list("abc")])._problem.likelihood
    likelihood.batch_size = 2
    rng = np.random.default_rng(0)
    points = rng.uniform(0.2, 0.9, (5, 7))
    weights = rng.uniform(1, 50, (5, 8))
    want = [
        plain_loglike(likelihood.rows.results, v[0], v[1:4], v[4:], own)
        for v, own in zip(points, weights, strict=True)
    ]
    close(likelihood.evaluate(points, weights).value, want, 1e-9)
