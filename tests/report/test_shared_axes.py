"""Several curves on one axis, and figures whose text must leave room for the data."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import ELISA, HIV, LIVER, close, cohort, herd_study
from matplotlib import pyplot
from scipy import special

from diaglcm import DataError, LatentClassModel, PartialVerificationModel, PrevalenceEstimator

PERFECT = {"sensitivity": 1, "specificity": 1}
LONG = "Enzyme-linked immunosorbent assay, second generation IgG"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def df():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 60, 2000).round()
    region = rng.choice(["north", "south"], 2000)
    risk = special.expit(-4 + 0.04 * age + 2.5 * (region == "south"))
    sick = rng.random(2000) < risk
    a = rng.random(2000) < np.where(sick, 0.9, 0.02)
    return pd.DataFrame({"a": a * 1, "age": age, "region": region})


@pytest.fixture(scope="module")
def res(df):
    accuracy = {"sensitivity": 0.9, "specificity": 0.98}
    return PrevalenceEstimator.from_formula("a ~ age + region", df, **accuracy).fit()


def by_hand(res, age, is_south):
    intercept, south, slope = res.params[["Intercept", "region[T.south]", "age"]]
    return special.expit(intercept + south * is_south + slope * np.asarray(age))


def legend_of(figure):
    (legend,) = [*figure.legends, *filter(None, (axis.get_legend() for axis in figure.axes))]
    return [text.get_text() for text in legend.get_texts()]


def looks(axis):
    return [(line.get_color(), line.get_linestyle()) for line in axis.lines]


def test_a_curve_for_each_level(res):
    figure = res.plot_prevalence(by="region")
    assert legend_of(figure) == ["region = north", "region = south"]
    for is_south, line in enumerate(figure.axes[0].lines):
        close(line.get_ydata(), by_hand(res, line.get_xdata(), is_south))
    assert figure.axes[0].get_title() == ""


def test_predictive_values_for_each_level(res):
    figure = res.plot_predictive_values("age", by="region", color=["red", "black"])
    lines = figure.axes[0].lines
    assert legend_of(figure)[2] == "region = south: PPV"
    assert looks(figure.axes[0]) == list(itertools.product(["red", "black"], ["-", "--"]))
    for is_south in (0, 1):
        p = by_hand(res, lines[0].get_xdata(), is_south)
        close(lines[2 * is_south].get_ydata(), 0.9 * p / (0.9 * p + 0.02 * (1 - p)))
        close(lines[2 * is_south + 1].get_ydata(), 0.1 * p / (0.1 * p + 0.98 * (1 - p)))


def test_by_chosen_values_of_a_measurement(res):
    figure = res.plot_prevalence("region", by="age", at={"age": [30, 50]}, label="2020")
    young, old = figure.axes[0].lines
    assert legend_of(figure) == ["2020, age = 30", "2020, age = 50"]
    close(old.get_ydata(), by_hand(res, 50, np.array([0, 1])))
    assert (young.get_xdata() < old.get_xdata()).all()


@pytest.mark.parametrize("is_own", [False, True])
def test_a_second_call_joins_the_first(res, is_own):
    ax = pyplot.subplots()[1] if is_own else None
    (axis,) = res.plot_prevalence("age", at={"region": "north"}, ax=ax).axes
    assert axis.get_title() == "at region = north" and axis.get_ylim()[1] < 0.4
    res.plot_prevalence("age", at={"region": "south"}, ax=axis)
    first, second = looks(axis)
    assert first[0] != second[0] and first[1] != second[1]
    highest = axis.collections[1].get_paths()[0].vertices[:, 1].max()
    assert axis.get_ylim()[0] == 0 and 0.6 < highest < axis.get_ylim()[1]
    assert axis.get_title() == ""
    assert legend_of(axis.figure) == ["region = north", "region = south"]


def test_a_second_call_of_predictive_values(res):
    (axis,) = res.plot_predictive_values("age", at={"region": "north"}).axes
    res.plot_predictive_values("age", at={"region": "south"}, ax=axis)
    assert len({colour for colour, _ in looks(axis)}) == len({line for _, line in looks(axis)}) == 4
    assert legend_of(axis.figure)[::2] == ["region = north: PPV", "region = south: PPV"]


def test_the_users_label_colour_title_and_limits(res):
    figure, axis = pyplot.subplots()
    axis.set(title="Panel A", ylim=(0, 2))
    res.plot_prevalence("age", label=r"_$\bad{$", color="purple", ax=axis)
    figure.canvas.draw()  # fails if the label is read as mathematics
    assert legend_of(figure) == [r" _\$\bad{\$"] and axis.lines[0].get_color() == "purple"
    assert (axis.get_title(), axis.get_ylim()) == ("Panel A", (0, 2))


def test_a_subfigure_and_the_users_ticks(res):
    left, right = (part.subplots() for part in pyplot.figure().subfigures(1, 2))
    res.plot_prevalence("age", by="region", ax=left)
    assert len(left.get_legend().get_texts()) == 2
    right.set_xticks([0.03, 0.05], ["low", "high"])
    res.plot_profile("age", ax=right)
    assert [label.get_text() for label in right.get_xticklabels()] == ["low", "high"]


def test_fits_with_different_levels_keep_their_ticks(df):
    df = df.assign(band=pd.cut(df["age"], [15, 30, 45, 60]))
    _, axis = pyplot.subplots()
    parts = [df[df["age"] <= 45], df[df["age"] > 30]]
    for part in parts:
        PrevalenceEstimator.from_formula("a ~ band", part, **PERFECT).fit().plot_prevalence(ax=axis)
    ticks = [label.get_text() for label in axis.get_xticklabels()]
    assert ticks == ["(15, 30]", "(30, 45]", "(45, 60]"]
    shares = df.groupby("band", observed=True)["a"].mean().to_numpy()
    for line, bars, positions in zip(axis.lines, axis.collections, [[0, 1], [1, 2]], strict=True):
        close(line.get_xdata(), positions, 0.1)
        close(line.get_ydata(), shares[positions])
        close(np.array(bars.get_segments())[:, 0, 0], line.get_xdata())


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ("age", {"by": "regoin"}, "Did you mean 'region'"),
        ("age", {"by": "age"}, "both x and by"),
        ("age", {"by": ["region"]}, "name of one covariate"),
        ("region", {"by": "age"}, "'age' is numeric"),
        ("region", {"by": "age", "at": {"age": range(20, 60)}}, "40 curves"),
        ("age", {"by": "region", "at": {"region": "west"}}, "'west'"),
        ("age", {"by": "region", "color": ["red"]}, "a list of 2"),
        ("age", {"color": "rde"}, "color is 'rde'"),
    ],
)
def test_bad_options_open_no_figure(res, x, options, message):
    for plot in (res.plot_prevalence, res.plot_predictive_values):
        with pytest.raises(DataError, match=message):
            plot(x, **options)
    assert not pyplot.get_fignums()


def test_where_by_has_no_meaning(res):
    with pytest.raises(DataError, match="Name that covariate as x"):
        res.plot_predictive_values(by="region")
    herds = PrevalenceEstimator.from_formula("a ~ x", herd_study(), groups="herd", **PERFECT).fit()
    with pytest.raises(DataError, match="each group of 'herd'"):
        herds.plot_prevalence("herd", by="x")
    model = LatentClassModel.from_formula("a + b + c ~ x", cohort(), specificity={"a": "~ sex"})
    with pytest.raises(DataError, match="not in the formula for the prevalence"):
        model.fit().plot_prevalence("x", by="sex")


def boxes(artists):
    return [each.get_window_extent() for each in artists]


def test_long_names_leave_room_for_the_data():
    names = {"a": LONG, "b": LONG.replace("IgG", "IgM")}
    data = cohort().rename(columns=names)
    res = LatentClassModel.from_formula("~ 1", data, tests=[*names.values(), "c"]).fit(method="em")
    figures = [
        res.plot_accuracy(),
        res.plot_kappa(),
        res.plot_predictive_values([0.1, 0.5]),
        res.plot_profile(f"sensitivity[{LONG}]"),
        res.plot_convergence(),
        res.plot_roc(),
    ]
    for figure in figures:
        figure.canvas.draw()
        whole = figure.get_tightbbox()
        assert whole.x0 >= 0 and whole.x1 <= figure.get_figwidth()
        for box in boxes(figure.axes):
            assert min(box.width, box.height) / figure.dpi > 2
        titles = boxes(axis.title for axis in figure.axes if axis.get_title())
        assert not any(a.overlaps(b) for a, b in itertools.combinations(titles, 2))
    (forest,) = figures[0].axes
    assert forest.get_window_extent().width / figures[0].dpi > 4
    assert forest.get_yticklabels()[0].get_text().split() == LONG.split()


@pytest.mark.parametrize("pool_size", [10, 100, 1000])
def test_the_ticks_of_a_rare_prevalence_stay_apart(pool_size):
    res = PrevalenceEstimator.from_counts(5, 500, pool_size=pool_size, **PERFECT).fit()
    figure = res.plot_profile("prevalence")
    figure.canvas.draw()
    labels = boxes(figure.axes[0].get_xticklabels())
    assert len(labels) > 2 and all(a.x1 + 5 < b.x0 for a, b in itertools.pairwise(labels))


def test_the_forest_marks_what_is_known():
    res = PrevalenceEstimator.from_counts(30, 100, sensitivity=(45, 50), specificity=0.8).fit()
    (mark,) = res.plot_accuracy().axes[0].texts
    assert (mark.get_text(), mark.xy[0]) == ("known", 0.8)


def test_a_gold_standard_has_no_dependence_to_show():
    with pytest.warns(UserWarning, match="nothing to see: 'reference' is a gold standard"):
        figure = PartialVerificationModel.from_counts(*LIVER).fit().plot_dependence()
    close(np.ptp(figure.axes[0].lines[0].get_ydata()), 0)
    PartialVerificationModel.from_counts(*HIV, **ELISA).fit().plot_dependence()  # no warning


def test_a_list_of_labels_renames_the_levels(res):
    figure = res.plot_prevalence("age", by="region", label=["North", "South"])
    assert legend_of(figure) == ["North", "South"]
    with pytest.raises(DataError, match="a list of 2"):
        res.plot_predictive_values("age", by="region", label=["North"])


def test_several_values_of_a_held_covariate_point_to_by(res):
    with pytest.raises(DataError, match="by='region'"):
        res.plot_prevalence("age", at={"region": ["north", "south"]})


def test_chosen_points_are_drawn_in_order(res):
    (line,) = res.plot_prevalence("age", at={"age": [50, 20, 40], "region": "north"}).axes[0].lines
    assert line.get_xdata().tolist() == [20, 40, 50]
    close(line.get_ydata(), by_hand(res, [20, 40, 50], False), 1e-9)


def test_twelve_levels_all_look_different(res):
    figure = res.plot_prevalence("region", by="age", at={"age": list(range(20, 56, 3))})
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines}) == 12
