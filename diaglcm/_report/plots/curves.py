"""Plots of predictions: the prevalence and the predictive values, with pointwise bands."""

from collections.abc import Mapping
from typing import Any

from ..._data.study import Study
from ..._estimands.prediction import build_request
from ..._estimators.fit import Fit
from ..._messages import listing
from ..._types import PREVALENCE
from ...exceptions import DataError
from .. import tables
from .grid import Grid, along_covariate, over_prevalences
from .panels import chosen_tests, open_panels
from .style import (
    Band,
    Style,
    draw_curve,
    draw_levels,
    interval_label,
    line_style,
    literal,
    marker,
    offset,
    style_of_test,
)

#: At a level of a factor, the room for the tests that share an axis, and for a test's two points.
_ROOM_FOR_TESTS = 0.5
_ROOM_FOR_RESULTS = 0.16

#: The names of more groups than this would overlap.
_MOST_NAMED_GROUPS = 45

#: Markers on a shared axis: after a positive result, and after a negative one.
_FILLS = ("full", "none")


def _band(fit: Fit, grid: Grid, which: str, test: str | None, alpha: float) -> Band:
    request = build_request(fit.problem, grid.exog, which, test, grid.prevalence)
    frame = tables.band(fit, request, alpha, "auto")
    return Band(*frame[["predicted", "ci_lower", "ci_upper"]].to_numpy().T)


def _draw(axis: Any, grid: Grid, band: Band, label: str, style: Style, shift: float = 0) -> None:
    if grid.is_factor:
        draw_levels(axis, grid.x, band, label, style, shift)
    else:
        draw_curve(axis, grid.x, band, label, style)
    axis.set_xlabel(literal(grid.label))


def _style(series: int, grid: Grid) -> Style:
    style = line_style(series)
    if grid.is_factor:
        style["marker"] = marker(series)
    return style


def _of_groups(fit: Fit, at: Mapping[str, Any] | None, alpha: float, ax: Any) -> Any:
    """Each group's own prevalence, from the lowest to the highest, and the mean over groups."""
    name = fit.problem.study.group_column
    if at:
        raise DataError(
            f"at= holds {listing(at)} fixed, but each group of {name!r} is drawn with its own "
            f"subjects' covariates. Leave it out, or use prevalence(population, by={name!r})."
        )
    table = tables.prevalence(fit, None, None, name, alpha, "auto")
    table = table.sort_values("estimate", kind="stable")
    band = Band(*table[["estimate", "ci_lower", "ci_upper"]].to_numpy().T)
    (mean,) = fit.estimate(tables.of_one_test(fit.problem, 0, [PREVALENCE]))

    panels = open_panels(ax, 1)
    (axis,) = panels.axes
    style = line_style(0) | {"marker": marker(0), "markersize": 3}
    draw_levels(axis, table.index.to_numpy(), band, "Each group, shrunk", style, 0)
    axis.axhline(mean, color="black", linestyle="--", linewidth=1, label="Mean over groups")
    label = name
    if len(table) > _MOST_NAMED_GROUPS:
        axis.set_xticks([])
        label = f"{name} ({len(table)} groups, in order)"
    elif len(table) > _MOST_NAMED_GROUPS / 3:
        axis.tick_params(axis="x", labelsize="x-small", labelrotation=90)
        for tick in axis.get_xticklabels():
            tick.set_horizontalalignment("center")
    axis.set(xlabel=literal(label), ylabel=f"Prevalence {interval_label(alpha)}", ylim=(0, None))
    panels.add_legend()
    return panels.figure


def prevalence(fit: Fit, x: Any, at: Mapping[str, Any] | None, alpha: float, ax: Any) -> Any:
    study = fit.problem.study
    if study.has_groups and (x == study.group_column or (x is None and not study.columns)):
        return _of_groups(fit, at, alpha, ax)
    grid = along_covariate(study, x, at)
    band = _band(fit, grid, PREVALENCE, None, alpha)
    panels = open_panels(ax, 1)
    (axis,) = panels.axes
    _draw(axis, grid, band, "Prevalence", _style(0, grid))
    axis.set(ylabel=f"Prevalence {interval_label(alpha)}", ylim=(0, None))
    panels.set_title(0, grid.held)
    return panels.figure


def _predictive_value_grid(study: Study, x: Any, at: Mapping[str, Any] | None) -> Grid:
    """``x`` is a covariate, some prevalences, or for all prevalences None or "prevalence"."""
    is_name = isinstance(x, str)
    if is_name and (x != PREVALENCE or x in study.columns):
        return along_covariate(study, x, at)
    if at:
        raise DataError(
            f"at= holds {listing(at)} fixed along a covariate. Name that covariate as x."
        )
    return over_prevalences(None if is_name else x)


def _risks(fit: Fit, grid: Grid, test: str, alpha: float) -> dict[str, Band]:
    """The probability of disease after a positive result and after a negative one, by label."""
    ppv = _band(fit, grid, "ppv", test, alpha)
    npv = _band(fit, grid, "npv", test, alpha)
    return {"PPV": ppv, "1 \N{MINUS SIGN} NPV": npv.complement()}


def predictive_values(
    fit: Fit, x: Any, test: Any, at: Mapping[str, Any] | None, alpha: float, ax: Any
) -> Any:
    study = fit.problem.study
    names = [study.reported[position] for position in chosen_tests(study, test)]
    grid = _predictive_value_grid(study, x, at)
    risks = {name: _risks(fit, grid, name, alpha) for name in names}

    panels = open_panels(ax, len(names))
    for panel, name in enumerate(names):
        axis = panels.axes[panel]
        for series, (label, band) in enumerate(risks[name].items()):
            style = _style(series, grid)
            shift = offset(series, len(risks[name]), _ROOM_FOR_RESULTS)
            if panels.is_shared:
                label = f"{name}: {label}"
                style |= style_of_test(panel)
                style["fillstyle"] = _FILLS[series]
                shift += offset(panel, len(names), _ROOM_FOR_TESTS)
            _draw(axis, grid, band, label, style, shift)
        axis.set_ylim(0, 1.02)  # so that a curve at 1 shows whole
        title = grid.held if panels.is_shared else f"{name} {grid.held}".strip()
        panels.set_title(panel, title, wrap=True)
    panels.label_rows(f"Probability of disease\n{interval_label(alpha)}")
    panels.add_legend()
    return panels.figure
