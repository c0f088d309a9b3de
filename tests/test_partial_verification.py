import numpy as np
import pandas as pd
import pytest
from helpers import ELISA, HIV, LIVER, close, cohort, expanded, ignoring, limits, text_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from statsmodels.stats.inter_rater import cohens_kappa

from diaglcm import (
    Covariance,
    DataError,
    IdentificationError,
    PartialVerificationModel,
    WeakIdentificationWarning,
    datasets,
)

from_counts = PartialVerificationModel.from_counts
EMPTY_CELL = (40, 20, 10), (0, 30, 300)


@pytest.fixture(scope="module")
def liver():
    return from_counts(*LIVER).fit()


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


def test_counts_rows_arrays_and_the_general_solver_agree(liver):
    rows = expanded(datasets.load_liver_scans())
    models = [
        PartialVerificationModel.from_formula("scan ~ 1", rows, reference="biopsy"),
        PartialVerificationModel(rows["scan"].to_numpy(), reference=rows["biopsy"].to_numpy()),
        PartialVerificationModel(rows, reference="biopsy"),
    ]
    for model in models:
        res = model.fit([0.3, 0.6, 0.6])
        close([*res.params, *res.bse, res.llf], [*liver.params, *liver.bse, liver.llf], 1e-8)
    assert list(res.predict(which="ppv")) == ["scan"]
    close(res.predict({"scan": [1, 1, 1], "biopsy": [1, 0, None]}, "posterior"), [1, 0, 231 / 263])


def test_the_summary_shows_what_the_correction_did(liver):
    for phrase in (
        "positive 231 32 166 61.3%",
        "Sensitivity 0.8953 0.8365",
        "missing at random",
        "gold standard",
    ):
        assert phrase in text_of(liver)


@given(st.lists(st.integers(1, 300), min_size=4, max_size=4))
def test_a_complete_table(cells):
    tp, fp, fn, tn = cells
    with ignoring(WeakIdentificationWarning):
        res = from_counts((tp, fp, 0), (fn, tn, 0)).fit()
    table, kappa = res.accuracy(), cohens_kappa(np.reshape(cells, (2, 2)))
    rates, sizes = np.array([tp, tn, tp, tn]), np.array([tp + fn, tn + fp, tp + fp, tn + fn])
    close(table["estimate"], rates / sizes)
    close(table["se"], np.sqrt(rates * (sizes - rates) / sizes**3))
    close(res.accuracy("kappa").iloc[0, :2], [kappa.kappa, kappa.std_kappa])
    means = [
        2
        * integrate.fixed_quad(
            lambda c: res.weighted_kappa(c, method="wald")["estimate"].to_numpy(), a, a + 0.5, n=80
        )[0]
        for a in (0, 0.5)
    ]
    close(res.average_kappa()["estimate"], means)


def test_average_kappas_are_continuous_where_prevalence_equals_the_positive_share():
    tables = [
        from_counts((400_000, 100_000 + d), (100_000, 900_000)).fit().average_kappa()
        for d in (-1, 0, 1)
    ]
    columns = ["estimate", "se", "weighting_index"]
    close(tables[1][["estimate", "weighting_index"]], [[0.7, 0.25], [0.7, 0.75]], 1e-12)
    close(tables[1][columns], (tables[0][columns] + tables[2][columns]) / 2, 1e-10)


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


@given(
    st.lists(st.sampled_from([0, 0, 1, 4, 50]), min_size=6, max_size=6),
    st.sampled_from(["ml", "mi"]),
)
def test_sparse_tables_give_a_real_interval_or_a_refusal(cells, method):
    try:
        with ignoring(WeakIdentificationWarning):
            res = from_counts(cells[:3], cells[3:]).fit(method=method, rng=0)
    except (IdentificationError, DataError):
        table = np.reshape(cells, (2, 3))
        assert min(*table[:, :2].sum(0), *table[:, :2].sum(1)) == 0
        return
    lower, upper = limits(res.accuracy()).T
    assert ((lower >= 0) & (lower < upper) & (upper <= 1)).all()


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


def test_a_covariate_does_not_rescue_unverified_negatives():
    df = cohort().assign(d=lambda d: d["disease"].where(d["a"] == 1))
    with pytest.raises(IdentificationError, match="no verified test-negatives"):
        PartialVerificationModel.from_formula("a ~ x", df, reference="d").fit()


def test_bounds_cover_every_completion_of_a_small_table():
    bounds = from_counts((6, 2, 5), (1, 7, 4)).bounds(measures="all")
    with ignoring(WeakIdentificationWarning):
        fits = [
            from_counts((6 + i, 7 - i), (1 + j, 11 - j)).fit() for i in range(6) for j in range(5)
        ]
    values = np.array([fit.accuracy("all", method="wald")["estimate"] for fit in fits])
    close(bounds.T, [values.min(0), values.max(0)], 1e-3)


def test_many_imputations_approach_maximum_likelihood(liver):
    res = liver.model.fit(method="mi", n_imputations=2000, rng=0)
    for method in ("auto", "logit", "arcsine"):
        table, want = res.average_kappa(method=method), liver.average_kappa(method=method)
        close(table["estimate"], want["estimate"], 0.005)
        close(table["se"], want["se"], 0, rtol=0.05)
        close(limits(table), limits(want), 0.01)
    # The share of the PPV's information that is missing is that of the unverified positives.
    close(res.accuracy("ppv")["fmi"], 166 / 429, 0.03)
    assert res.params.equals(liver.model.fit(method="mi", n_imputations=2000, rng=0).params)
    assert not res.params.equals(liver.model.fit(method="mi", n_imputations=2000).params)


@pytest.mark.parametrize(
    ("left", "options"), [("a", {}), ("a + b", {}), ("a", {"sensitivity": "~ x"})]
)
def test_imputation_with_covariates_and_several_tests(left, options):
    df = cohort(
        3000,
        5,
        gaps=0.1,
        verification=lambda d: np.where(d["a"] == 1, 0.8, 0.3 + 0.2 * (d["x"] > 0)),
    )
    model = PartialVerificationModel.from_formula(
        f"{left} ~ x", df, reference="reference", **options
    )
    exact, res = model.fit(), model.fit(method="mi", rng=0)
    assert abs((res.params - exact.params) / exact.bse).max() < 0.75
    close(res.bse, exact.bse, 0, rtol=0.2)
    band = res.get_prediction({"x": [0, 1]}).summary_frame()
    close(band, exact.get_prediction({"x": [0, 1]}).summary_frame(), 0.01)
    close(band["predicted"], res.predict({"x": [0, 1]}), 1e-12)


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


@pytest.mark.parametrize(
    ("dependence", "params", "bse", "llf"),
    [
        (None, (0.099800, 1, 0.975494), None, -957.051708),
        ("midpoint", (0.093256, 0.804894, 0.948387), (0.15939, 0.00788), -956.988316),
        (
            Covariance(diseased=0.0071129, healthy=0.0328566),
            (0.093256, 0.71129, 0.93876),
            (0.1323, 0.00392),
            -956.988316,
        ),
    ],
)
@pytest.mark.parametrize("options", [{}, {"method": "em", "cov_type": "sem"}])
def test_hiv(dependence, params, bse, llf, options):
    res = from_counts(*HIV, **ELISA, dependence=dependence).fit(**options)
    close([*res.params, res.llf], [*params, llf], 6e-6)
    if bse:
        close(res.bse[1:], bse, 0, rtol=1.5e-3)  # the values are given to three figures


def test_hiv_range_over_dependence():
    res = from_counts(*HIV, **ELISA).fit()
    close(res.bounds("dependence").iloc[:2], [[0.3847, 1], [0.9052, 0.9755]], 5e-5)
    assert "Sensitivity 0.3847 1.0000" in text_of(res)


def test_the_midpoint_is_biased_when_the_tests_are_independent():
    p, se, sp = 0.1, np.array([0.85, 0.98]), np.array([0.75, 0.95])
    ill, well = (np.outer([r[0], 1 - r[0]], [r[1], 1 - r[1]]) for r in (se, 1 - sp))
    counts = np.round(1e9 * (p * ill + (1 - p) * well))
    accuracy = {"reference_sensitivity": 0.98, "reference_specificity": 0.95}
    close(from_counts(*counts, **accuracy).fit().params, [0.1, 0.85, 0.75])
    close(from_counts(*counts, **accuracy, dependence="midpoint").fit().params.iloc[1], 0.666, 5e-4)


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
