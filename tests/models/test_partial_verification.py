"""`PartialVerificationModel` on published studies, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from helpers import ELISA, HIV, close, cohort, limits, text_of

from diaglcm import Covariance, DataError, IdentificationError, PartialVerificationModel

from_counts = PartialVerificationModel.from_counts

EMPTY_CELL = (40, 20, 10), (0, 30, 300)


def test_liver_scans(liver):
    table = pd.concat(
        [liver.weighted_kappa([0, 1]), liver.accuracy("kappa"), liver.average_kappa()]
    )
    close(liver.params, [0.693029, 0.836467, 0.738398])
    close(liver.bse, [0.024427, 0.024498, 0.038863])
    close(table["estimate"], [0.603633, 0.519020, 0.558138, 0.580292, 0.538105])
    close(table["se"], [0.055235, 0.064275, 0.053228, 0.051447, 0.057965])
    close(table["weighting_index"][-2:], [0.246735, 0.746973])
    close(table["loss_ratio"][-2:], [0.32755, 2.95214], 1e-5)
    close(liver.conf_int().iloc[1], [0.78648, 0.88181], 1e-5)
    close(liver.bounds().iloc[:2], [[0.580402, 0.936321], [0.214286, 0.858407]])
    want = {
        "wald": (0.479457, 0.681126),
        "logit": (0.477505, 0.676555),
        "arcsine": (0.478487, 0.678755),
    }
    for method, values in want.items():
        close(limits(liver.average_kappa(method=method))[0], values)


def test_an_empty_cell_is_ordinary_data():
    model = from_counts(*EMPTY_CELL)
    res = model.fit()
    assert res.params.iloc[1] == 1 and res.boundary == ["sensitivity[test]"]
    close(res.conf_int().iloc[1], [0.68972, 1], 1e-5)
    imputed = model.fit(method="mi", rng=1)
    close(imputed.params.iloc[1], 0.92, 0.015)
    assert "prior matters" in text_of(imputed)
    for method in ("auto", "wald", "logit", "arcsine"):
        assert np.isfinite(imputed.accuracy("all", method=method).drop(columns="method")).all(
            axis=None
        )


def test_coronary_disease(study):
    def fit(right, **options):
        return PartialVerificationModel.from_formula(
            f"test ~ {right}", study("cad_pvb"), reference="disease", **options
        ).fit()

    close(fit("1").params["sensitivity[test]"], 0.818863)
    res = fit("male + dipyridamole + age60")
    close([res.params["sensitivity[test]"], res.llf], [0.918291, -2068.12245], 1e-5)
    res = fit("age60", sensitivity="~ age60", specificity="~ age60")
    close(res.accuracy()["estimate"][:2], [0.840049, 0.591202])


def test_refusals():
    with pytest.raises(DataError, match="no better than chance"):
        from_counts(*HIV, reference_sensitivity=0.5, reference_specificity=0.5)
    with pytest.raises(DataError, match="bound is 0.0196"):
        from_counts(*HIV, **ELISA, dependence=Covariance(diseased=0.05, healthy=0))
    with pytest.raises(DataError, match="gold standard"):
        from_counts(*HIV, **ELISA).fit(method="mi")
    with pytest.raises(IdentificationError, match="cannot be estimated"):
        from_counts(*HIV, **ELISA, dependence=Covariance()).fit()
    with pytest.raises(DataError, match="three counts"):
        from_counts((1, 2, 3, 4), (1, 2, 3))
    with pytest.raises(DataError, match="test_negative holds -1"):
        from_counts((1, 2, 3), (1, -1, 3))
    with pytest.raises(DataError, match="reference= is required"):
        PartialVerificationModel.from_formula("a ~ 1", cohort())
