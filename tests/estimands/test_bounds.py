"""The range of an estimate when an assumption is dropped."""

import numpy as np
import pytest
from helpers import ELISA, HIV, close, ignoring, text_of

from diaglcm import IdentificationError, PartialVerificationModel, WeakIdentificationWarning

from_counts = PartialVerificationModel.from_counts


@pytest.mark.parametrize(
    ("counts", "kind"),
    [(((40, 20, 0), (0, 0, 300)), "negatives"), (((0, 0, 60), (5, 90, 0)), "positives")],
)
def test_without_verified_negatives_or_positives_only_bounds_remain(counts, kind):
    model = from_counts(*counts)
    for method in ("ml", "em", "mi"):
        with pytest.raises(IdentificationError, match=f"no verified test-{kind}"):
            model.fit(method=method)
    close(model.bounds().iloc[0], {"negatives": [40 / 340, 1], "positives": [0, 60 / 65]}[kind])


def test_bounds_cover_every_completion_of_a_small_table():
    bounds = from_counts((6, 2, 5), (1, 7, 4)).bounds(measures="all")
    with ignoring(WeakIdentificationWarning):
        fits = [
            from_counts((6 + i, 7 - i), (1 + j, 11 - j)).fit() for i in range(6) for j in range(5)
        ]
    values = np.array([fit.accuracy("all", method="wald")["estimate"] for fit in fits])
    close(bounds.T, [values.min(0), values.max(0)], 1e-3)


def test_hiv_range_over_dependence():
    res = from_counts(*HIV, **ELISA).fit()
    close(res.bounds("dependence").iloc[:2], [[0.3847, 1], [0.9052, 0.9755]], 5e-5)
    assert "Sensitivity 0.3847 1.0000" in text_of(res)
