"""What is drawn is what the tables say."""

import io
import sys

import numpy as np
import pytest
from helpers import ELISA, HIV, KINDS, LIVER, build, close, laboratory
from matplotlib import pyplot

from diaglcm import DataError, PartialVerificationModel

CLEAN = laboratory()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def res():
    return build("latent", CLEAN, "x + sex").fit()


def extent(band):
    heights = band.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


def test_prevalence_with_the_rest_held(res):
    (axis,) = res.plot_prevalence("x", at={"sex": "m"}).axes
    x, y = axis.lines[0].get_data()
    table = res.get_prediction({"x": x, "sex": "m"}).summary_frame()
    close(y, table["predicted"])
    close(extent(axis.collections[0]), [table["ci_lower"].min(), table["ci_upper"].max()])
    assert axis.get_title() == "at sex = m"


def test_a_factor_on_the_x_axis(res):
    (axis,) = res.plot_prevalence("sex", at={"x": 0.5}).axes
    assert [label.get_text() for label in axis.get_xticklabels()] == ["f", "m"]
    close(axis.lines[0].get_ydata(), res.predict({"sex": ["f", "m"], "x": 0.5}))


def test_predictive_values(res):
    positive, negative = res.plot_predictive_values("x", at={"sex": "f"}, test="b").axes[0].lines
    grid = {"x": positive.get_xdata(), "sex": "f"}
    close(positive.get_ydata(), res.predict(grid, "ppv", "b"))
    close(negative.get_ydata(), 1 - res.predict(grid, "npv", "b"))
    assert positive.get_linestyle() != negative.get_linestyle()
    p, ppv = res.plot_predictive_values(test="a").axes[0].lines[0].get_data()
    se, sp = res.params[["sensitivity[a]", "specificity[a]"]]
    close(ppv, p * se / (p * se + (1 - p) * (1 - sp)))


def test_forest_plot(res):
    (axis,) = res.plot_accuracy().axes
    table = res.accuracy("specificity")
    close(axis.lines[1].get_xdata(), table["estimate"])
    close(np.array(axis.collections[1].get_segments())[..., 0], table[["ci_lower", "ci_upper"]])


def test_kappa():
    curve, first, second = (
        PartialVerificationModel.from_counts(*LIVER).fit().plot_kappa().axes[0].lines
    )
    close(curve.get_ydata()[[0, -1]], [0.603633, 0.519020])
    close([first.get_ydata()[0], second.get_ydata()[0]], [0.580292, 0.538105])


def test_the_profile_crosses_its_limit_at_the_interval(res):
    value, deviance = res.plot_profile("sensitivity[b]").axes[0].lines[0].get_data()
    signed = np.sqrt(deviance) * np.sign(value - res.params["sensitivity[b]"])
    want = res.conf_int(method="profile").loc["sensitivity[b]"]
    close(np.interp([-1.959964, 1.959964], signed, value), want, 2e-4)


def test_convergence(res):
    em = res.model.fit(method="em")
    close(em.plot_convergence().axes[0].lines[0].get_ydata(), em.mle_retvals["history"]["llf"])
    with pytest.raises(DataError, match="method='em'"):
        res.plot_convergence()


def test_dependence():
    (axis,) = PartialVerificationModel.from_counts(*HIV, **ELISA).fit().plot_dependence().axes
    close(list(map(extent, axis.collections)), [(0.3847, 1), (0.9052, 0.9755)], 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_callers_axes_and_awkward_names(kind):
    name = r"_$\bad{$"
    table = CLEAN.assign(sex=CLEAN["sex"] + name).rename(columns={"a": name, "sex": name * 2})
    res = build(kind, table, f"Q({name * 2!r})", f"Q({name!r}) + b + c").fit(method="em")
    plots = [
        (res.plot_prevalence, name * 2),
        (res.plot_predictive_values, name * 2),
        (res.plot_accuracy,),
        (res.plot_kappa,),
        (res.plot_profile, f"sensitivity[{name}]"),
        (res.plot_convergence,),
    ]
    for plot, *arguments in plots:
        figure, axis = pyplot.subplots()
        assert plot(*arguments, ax=axis) is figure
        assert figure.axes == [axis] and axis.get_xlabel() and axis.get_ylabel()
        figure.savefig(io.BytesIO(), dpi=30)  # fails if a name is read as mathematics


def test_without_matplotlib(res, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        res.plot_accuracy()
