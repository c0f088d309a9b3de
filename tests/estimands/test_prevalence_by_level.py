"""``prevalence(by=)``, each group's own prevalence, and post-stratification."""

import numpy as np
import pandas as pd
import pytest
from helpers import KINDS, build, close, cohort, herd_study, limits, text_of, three_models
from matplotlib import pyplot
from scipy import special, stats

from diaglcm import DataError, PrevalenceEstimator

STUDY = cohort().assign(
    band=lambda df: pd.cut(df["x"], [-9, -0.5, 0.5, 9]), w=np.arange(600) % 3 + 1
)
HERDS = herd_study(np.arange(2, 42, 2), slope=0.6)
KNOWN = {"sensitivity": 0.9, "specificity": 0.85}


@pytest.mark.parametrize("kind", KINDS)
def test_a_level_is_the_population_of_its_rows(kind):
    res = three_models(STUDY, "sex + x")[kind].fit()
    table = res.prevalence(by=["sex", "band"])
    assert table.index.names == ["sex", "band"] and len(table) == 6
    close(
        table["estimate"],
        res.predict().groupby([STUDY["sex"], STUDY["band"]], observed=True).mean(),
    )
    level = STUDY[(STUDY["sex"] == "m") & (STUDY["x"] > 0.5)]
    close(table.iloc[-1, :4], res.prevalence(level[["sex", "x"]]).iloc[:4], 1e-9)


def test_levels_are_averaged_with_the_weights():
    res = build("prevalence", STUDY, "sex + x", sample_weights="w").fit()
    want = (res.predict() * STUDY["w"]).groupby(STUDY["sex"]).sum()
    want /= STUDY.groupby("sex")["w"].sum()
    close(res.prevalence(by="sex")["estimate"], want)
    close(res.prevalence(STUDY, "w", by="sex")["estimate"], want)
    boot = res.bootstrap(20, rng=0)
    close(limits(boot.prevalence(by="sex")), limits(res.prevalence(by="sex")), 0)
    with pytest.raises(DataError, match="covariates vary"):
        boot.prevalence(by="sex", method="percentile")


@pytest.mark.parametrize("right", ["x", "1", "C(site)"])
def test_a_column_that_the_model_lacks_gets_a_warning(right):
    res = build("prevalence", STUDY, right, sensitivity=1, specificity=1).fit()
    with pytest.warns(UserWarning, match="'sex' is not in the formula"):
        assert list(res.prevalence(by="sex").index) == ["f", "m"]


def test_a_column_derived_from_a_covariate_gets_none():
    df = STUDY.assign(region=STUDY["site"] % 3, extreme=STUDY["x"].abs() > 1)
    res = build("prevalence", df, "C(site) + bs(x, df=3)", sensitivity=1, specificity=1).fit()
    assert [len(res.prevalence(by=name)) for name in ("region", "extreme", "band")] == [3, 2, 3]


def test_blank_levels_are_counted_and_unknown_columns_refused():
    res = build("prevalence", STUDY, "sex").fit()
    with pytest.warns(UserWarning, match="5 rows lack a value"):
        res.prevalence(by=STUDY["sex"].mask(STUDY.index < 5).rename("gender"))
    with pytest.raises(DataError, match="no column 'gender'"):
        res.prevalence(by="gender")


def test_the_summary_of_one_factor_shows_each_level():
    res = build("latent", STUDY, "sex").fit()
    estimate, se, lower, upper, _ = res.prevalence(by="sex").loc["m"]
    assert f"m {estimate:.4f} {se:.4f} {lower:.4f} {upper:.4f}" in text_of(res)
    assert "Prevalence by" not in text_of(build("latent", STUDY, "sex + x").fit())


@pytest.fixture(scope="module")
def herds():
    return PrevalenceEstimator.from_formula("a ~ x", HERDS, groups="herd", **KNOWN).fit()


def by_grid(params, name):
    """The posterior of one herd's effect: the effects, and their chances."""
    b0, b1, sd = params
    z = np.linspace(-8, 8, 1601)
    herd = HERDS[HERDS["herd"] == name]
    apparent = 0.15 + 0.75 * special.expit(b0 + b1 * herd[["x"]].to_numpy() + sd * z)
    loglik = stats.bernoulli.logpmf(herd[["a"]].to_numpy(), apparent).sum(axis=0)
    return sd * z, special.softmax(loglik - z**2 / 2)


def own_prevalence(params, name, x):
    effects, chances = by_grid(params, name)
    return special.expit(params[0] + params[1] * np.c_[x] + effects).mean(axis=0), chances


def test_each_group_has_its_own_shrunk_prevalence(herds):
    table = herds.prevalence(by="herd")
    for name, herd in HERDS.groupby("herd"):
        values, chances = own_prevalence(herds.params.to_numpy(), name, herd["x"])
        close(table.loc[name, "estimate"], values @ chances, 1e-7)
    assert table.equals(herds.prevalence(by="herd"))
    with pytest.raises(DataError, match="one kind of interval"):
        herds.prevalence(by="herd", method="wald")


@pytest.mark.slow
def test_the_interval_of_a_group_is_that_of_the_posterior(herds):
    bayes = herds.model.fit(method="bayes", rng=1, progress=False)
    x = HERDS.loc[HERDS["herd"] == "h15", "x"]
    parts = [own_prevalence(draw, "h15", x) for draw in bayes.draws.to_numpy()[::16]]
    values, chances = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(values)
    want = np.interp([0.025, 0.975], chances[order].cumsum() / len(parts), values[order])
    for res in (bayes, herds):
        close(limits(res.prevalence(by="herd"))[15], want, 0.015)


def test_a_population_uses_the_effects_of_the_sampled_groups_that_it_names(herds):
    population = pd.DataFrame({"herd": ["h19", "h02", "new", None], "x": [1, 0, 1, -1]})
    population["n"] = [50, 30, 15, 5]
    own = [
        np.dot(*own_prevalence(herds.params.to_numpy(), name, [x]))
        for name, x in (("h19", 1), ("h02", 0))
    ]
    each = [*own, *herds.predict(population[2:])]
    close(herds.prevalence(population, "n")["estimate"], np.average(each, weights=population["n"]))
    others = population[2:]
    assert herds.prevalence(others, "n").equals(herds.prevalence(others[["x", "n"]], "n"))
    new = herds.prevalence(population[:3], by="herd").loc["new"]
    assert new["se"] > 2 * herds.prevalence({"x": [1]})["se"]
    with pytest.warns(UserWarning, match="'H19'.*case"):
        herds.prevalence({"herd": ["H19"], "x": [0]})


def test_the_plot_draws_the_groups_in_order(herds):
    table = herds.prevalence(by="herd").sort_values("estimate")
    (axis,) = herds.plot_prevalence("herd").axes
    assert [label.get_text() for label in axis.get_xticklabels()] == list(table.index)
    close(axis.lines[0].get_ydata(), table["estimate"], 0)
    pyplot.close("all")


@pytest.mark.parametrize("by", ["region", "site"])
def test_a_measurement_of_the_site_does_not_make_its_other_columns_derived(by):
    altitude = np.random.default_rng(0).random(30)[STUDY["site"]]
    df = STUDY.assign(altitude=altitude, region=STUDY["site"] % 2)
    res = build("prevalence", df, "altitude").fit()
    assert len(res.prevalence(by="altitude")) == 30
    with pytest.warns(UserWarning, match=f"'{by}' is not in the formula"):
        res.prevalence(by=by)


def test_columns_go_by_their_contents_and_not_their_names():
    res = build("prevalence", STUDY, "sex + x").fit()
    assert len(res.prevalence(by=[STUDY["x"] > 0, STUDY["x"] > 1])) == 3
    with pytest.warns(UserWarning, match="'sex' is not in the formula"):
        res.prevalence(by=STUDY["sex"].where(STUDY["site"] < 10, "other"))
