"""Plots of the tests' accuracy in the sample as a whole."""

from typing import Any

import numpy as np

from ..._estimands.bounds import FRACTIONS, over_dependence
from ..._estimands.measures import AVERAGE_KAPPAS, MEASURES, read_measures
from ..._estimators.fit import Fit
from ..._messages import listing, warn
from ..._types import CLASS_NAMES, RATE_NAMES, Array
from ...exceptions import DataError
from .. import tables
from .panels import chosen_tests, open_panels
from .style import (
    Band,
    colour,
    colour_and_marker,
    draw_curve,
    interval_label,
    line_style,
    marker,
    offset,
    wrapped,
)

#: A forest plot's height in inches: for its labels and legend, and for each estimate.
_FOREST_MARGIN = 1.5
_FOREST_LINE = 0.24

#: A test's name is broken into lines of so many characters. The figure has room for a short one,
#: and gains this many inches for each further character.
_NAME_CHARACTERS = 28
_SHORT_NAME = 10
_INCHES_PER_CHARACTER = 0.075

#: The share of the room between two tests that their measures take.
_ROOM_FOR_MEASURES = 0.6

#: A ratio's upper limit may be infinite, which cannot be drawn.
_LARGEST_RATIO = 1e4

_WEIGHTING_INDICES = np.linspace(0, 1, 21)

#: For each average kappa: its label, the indices that it averages over, and its line.
_AVERAGES = {
    "kappa_confirmatory": ("Average, confirmatory", (0, 0.5), "--"),
    "kappa_screening": ("Average, screening", (0.5, 1), ":"),
}


def _mark_as_known(axis: Any, x: Array, y: Array) -> None:
    """A point without a bar would otherwise pass for a very precise estimate."""
    options = {"textcoords": "offset points", "va": "center", "fontsize": "x-small"}
    for point in zip(x, y, strict=True):
        axis.annotate("known", point, (6, 0), **options)


def accuracy(fit: Fit, measures: Any, alpha: float, ax: Any) -> Any:
    """A forest plot, with the first test at the top."""
    names = read_measures(measures, RATE_NAMES)
    is_ratio = [MEASURES[name].is_ratio for name in names]
    if any(is_ratio) and not all(is_ratio):
        raise DataError(
            f"{listing(names, len(names))} mixes ratios with bounded measures. Plot them apart."
        )
    table = tables.accuracy(fit, names, alpha, "auto")
    tests = fit.problem.study.reported
    ticks = np.arange(len(tests))

    labels = [wrapped(test, _NAME_CHARACTERS) for test in tests]
    lines = [label.split("\n") for label in labels]
    height = _FOREST_MARGIN + _FOREST_LINE * len(tests) * max(len(names), *map(len, lines))
    longest = max(len(line) for each in lines for line in each)

    panels = open_panels(ax, 1, height, _INCHES_PER_CHARACTER * max(longest - _SHORT_NAME, 0))
    (axis,) = panels.axes
    for series, name in enumerate(names):
        rows = table.iloc[series :: len(names)]  # this measure of each test
        y = ticks + offset(series, len(names), _ROOM_FOR_MEASURES)
        upper = rows["ci_upper"].clip(upper=_LARGEST_RATIO)
        is_hollow = series % 2 == 1
        axis.hlines(y, rows["ci_lower"], upper, color=colour(series))
        axis.plot(
            rows["estimate"],
            y,
            marker(series),
            color=colour(series),
            markerfacecolor="white" if is_hollow else colour(series),
            label=MEASURES[name].label,
        )
        is_known = (rows["method"] == "known").to_numpy()
        _mark_as_known(axis, rows["estimate"][is_known], y[is_known])
    axis.set_yticks(ticks, labels)
    axis.set_ylim(len(tests) - 0.5, -0.5)
    axis.set(xlabel=f"Estimate {interval_label(alpha)}", ylabel="Test")
    axis.set_xscale("log" if all(is_ratio) else "linear")
    axis.grid(axis="x", color="0.9")
    for tick in ticks[1::2]:  # to show which points belong to one test
        axis.axhspan(tick - 0.5, tick + 0.5, color="0.96", linewidth=0, zorder=0)
    if all(is_ratio):  # that of a useless test
        axis.axvline(1, color="grey", linewidth=0.8)
    panels.add_legend()
    return panels.figure


def _kappas(fit: Fit, test: int, alpha: float) -> tuple[Band, dict[str, float]]:
    """A test's weighted kappa at each index, and its average kappas by name."""
    estimands = tables.of_one_test(fit.problem, test, [*_WEIGHTING_INDICES, *AVERAGE_KAPPAS])
    table = fit.table(estimands, alpha, "auto")
    n = len(_WEIGHTING_INDICES)
    band = Band(table.estimate[:n], table.lower[:n], table.upper[:n])
    return band, dict(zip(AVERAGE_KAPPAS, table.estimate[n:], strict=True))


def _draw_averages(axis: Any, averages: dict[str, float], in_legend: bool) -> None:
    for name, value in averages.items():
        label, span, line = _AVERAGES[name]
        shown_label = label if in_legend else ""
        axis.plot(span, [value, value], label=shown_label, color="black", linestyle=line)


def kappa(fit: Fit, test: Any, alpha: float, ax: Any) -> Any:
    study = fit.problem.study
    kappas = {study.reported[k]: _kappas(fit, k, alpha) for k in chosen_tests(study, test)}

    panels = open_panels(ax, len(kappas))
    for panel, (name, (band, averages)) in enumerate(kappas.items()):
        axis = panels.axes[panel]
        if panels.is_shared:
            draw_curve(
                axis, _WEIGHTING_INDICES, band, name, line_style(0) | colour_and_marker(panel)
            )
        else:
            draw_curve(axis, _WEIGHTING_INDICES, band, "Weighted kappa", line_style(0))
        _draw_averages(axis, averages, in_legend=panel == 0 or not panels.is_shared)
        lowest, _ = axis.get_ylim()
        axis.set(xlabel="Weighting index c", xlim=(0, 1), ylim=(min(0, lowest), 1))
        panels.set_title(panel, "" if panels.is_shared else name)
    panels.label_rows(f"Kappa {interval_label(alpha)}")
    panels.add_legend()
    return panels.figure


def _range_over_columns(values: Array) -> Band:
    """By row, the middle column, and the least and the greatest that are not NaN."""
    middle = values[:, values.shape[1] // 2]
    return Band(middle, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))


def dependence(fit: Fit, test: Any, ax: Any) -> Any:
    """The covariance that moves the estimates more goes on the axis. The other makes the band."""
    problem = fit.problem
    if not problem.study.has_reference:
        raise DataError(
            "plot_dependence varies a test's covariance with the reference, so it needs a "
            "PartialVerificationModel. For other models see residual_correlations()."
        )
    tests = chosen_tests(problem.study, test)
    if problem.study.has_gold_standard:
        warn(
            f"There is nothing to see: {problem.study.tests[-1]!r} is a gold standard, which makes "
            "no errors that a test could share, so the lines are flat. If it is imperfect, give "
            "reference_sensitivity= and reference_specificity=."
        )
    mle = fit.maximum_for("plot_dependence()").theta
    # (test, covariance among the diseased, covariance among the healthy, rate)
    rates = np.array([over_dependence(problem, mle, k, RATE_NAMES) for k in tests])
    moved_by_diseased = np.nansum(np.ptp(rates, axis=1))
    moved_by_healthy = np.nansum(np.ptp(rates, axis=2))
    on_axis, in_band = CLASS_NAMES
    if moved_by_healthy > moved_by_diseased:
        in_band, on_axis = CLASS_NAMES
        rates = rates.swapaxes(1, 2)

    panels = open_panels(ax, len(tests))
    for panel, position in enumerate(tests):
        axis = panels.axes[panel]
        name = problem.study.reported[position]
        for status, rate in enumerate(RATE_NAMES):
            band = _range_over_columns(rates[panel, :, :, status])
            label = MEASURES[rate].label
            series = status
            if panels.is_shared:
                label = f"{name}: {label}"
                series += panel * len(RATE_NAMES)
            draw_curve(axis, FRACTIONS, band, label, line_style(series))
        axis.set(
            xlabel=f"Covariance among the {on_axis},\nas a fraction of its upper bound",
            ylabel=f"Estimate (band: any covariance\namong the {in_band})",
            xlim=(0, 1),
        )
        panels.set_title(panel, "" if panels.is_shared else name)
    panels.add_legend()
    return panels.figure
