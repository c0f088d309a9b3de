"""The summary and the plots of a posterior."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort, text_of
from matplotlib import pyplot
from scipy import stats

from diaglcm import Beta, Covariance, DataError, LatentClassModel, PrevalenceEstimator

PRIORS = {
    "sensitivity[stool]": (4.44, 13.31),
    "sensitivity[serology]": (21.96, 5.49),
    "specificity[stool]": (71.25, 3.75),
    "specificity[serology]": (4.1, 1.76),
}


@pytest.fixture(scope="module")
def two_tests():
    """The study of Joseph, Gyorkos and Coupal (1995)."""
    table = pd.DataFrame({"stool": [1, 1, 0, 0], "serology": [1, 0, 1, 0], "n": [38, 2, 87, 35]})
    accuracy = {
        rate: {test: Beta(*PRIORS[f"{rate}[{test}]"]) for test in ("stool", "serology")}
        for rate in ("sensitivity", "specificity")
    }
    model = LatentClassModel.from_formula(
        "stool + serology ~ 1", table, freq_weights="n", **accuracy
    )
    return model.fit(method="bayes", rng=7, progress=False)


@pytest.fixture(scope="module")
def with_covariate():
    df = cohort(200, tests="abc").assign(x=lambda df: df["x"].round())
    df = df.rename(columns={"c": "$c_1$"})
    model = LatentClassModel.from_formula(
        "~ x", df, tests=["a", "b", "$c_1$"], dependence=Covariance("a", "b")
    )
    return model.fit(method="bayes", n_draws=6000, rng=1, progress=False)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def numbers_after(start, text):
    return [float(word) for word in re.search(re.escape(start) + r"([-\d. ]+)", text)[1].split()]


def test_the_summary_describes_each_posterior(two_tests):
    text = text_of(two_tests)
    diagnostics = two_tests.diagnostics()
    for name, draws in two_tests.draws.items():
        *shown, size, r_hat = numbers_after(name, text)
        close(shown, [draws.mean(), draws.std(), *draws.quantile([0.5, 0.025, 0.975])], 1e-4)
        close(size, diagnostics.loc[name, ["ess_bulk", "ess_tail"]].min(), 0.5)
        close(r_hat, diagnostics.loc[name, "r_hat"], 5e-4)


def test_the_summary_describes_each_prior(two_tests):
    text = text_of(two_tests)
    for name, (a, b) in PRIORS.items():
        *limits, ratio = numbers_after(f"{name} Beta({a}, {b})", text)[:3]
        close(limits, stats.beta(a, b).interval(0.95), 1e-4)
        close(ratio, two_tests.bse[name] / stats.beta(a, b).std(), 0.006)
    assert "prevalence Beta(1, 1), default 0.0250 0.9750" in text


def test_the_summary_says_what_the_priors_decide(two_tests, with_covariate):
    text = text_of(two_tests)
    assert "do not identify this model" in text
    assert "for specificity[stool], specificity[serology]: there the prior decides" in text
    assert "128 chains of 200 draws, after 70 iterations of warm-up, with rng=7" in text
    assert "Class labels" in text
    assert "can identify the model without the priors" in text_of(with_covariate)


def test_the_summary_has_no_pvalues(with_covariate, recwarn):
    text = text_of(with_covariate)
    assert "P>|z|" not in text and "AIC" not in text and not recwarn
    assert "Intercept [1], default" in text and "Prior [1]: Beta(1, 1) on the prevalence" in text


def test_one_count_has_no_chains_to_judge():
    model = PrevalenceEstimator.from_counts(16, 100, sensitivity=0.9, specificity=0.8)
    text = text_of(model.fit(method="bayes", prior="jeffreys"))
    assert "R-hat" not in text and "SD ratio" in text and "Class labels" not in text


def test_the_posterior_is_drawn_over_its_prior(two_tests):
    figure = two_tests.plot_posterior()
    assert [axis.get_xlabel() for axis in figure.axes] == list(two_tests.params.index)
    name = "sensitivity[stool]"
    (axis,) = two_tests.plot_posterior(name).axes
    x, density = axis.lines[0].get_data()
    close(density, stats.beta(*PRIORS[name]).pdf(x), 0.03)
    heights, edges, _ = axis.patches[0].get_data()
    masses = heights * np.diff(edges)
    close(masses @ (edges[:-1] + edges[1:]) / 2, two_tests.params[name], 0.002)


def test_the_traces_are_the_draws(two_tests):
    axis = two_tests.plot_convergence().axes[0]
    close(axis.lines[1].get_ydata(), two_tests.draws.loc[1, "prevalence"], 0)


@pytest.mark.parametrize("plot", ["plot_posterior", "plot_convergence"])
def test_plots_on_one_axis_and_without_data(with_covariate, plot):
    stripped = pickle.loads(pickle.dumps(with_covariate))
    stripped.remove_data()
    figure, axis = pyplot.subplots()
    assert getattr(stripped, plot)(ax=axis) is figure
    figure.canvas.draw()
    assert any(r"\$c_1\$" in text.get_text() for text in axis.get_legend().get_texts())


def test_bad_calls_of_plot_posterior(two_tests, res):
    with pytest.raises(DataError, match="'sensitivity.stol.' is not a parameter"):
        two_tests.plot_posterior("sensitivity[stol]")
    with pytest.raises(DataError, match="0 panels"):
        two_tests.plot_posterior([])
    with pytest.raises(DataError, match=r"plot_posterior\(\) describes a posterior"):
        res.plot_posterior()
