"""Plots of predictions: the prevalence and the predictive values, with pointwise bands."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..._data.study import Study
from ..._estimands.prediction import build_request
from ..._estimators.fit import Fit
from ..._messages import listing
from ..._progress import waiting
from ..._types import PREVALENCE
from ...exceptions import DataError
from .. import tables
from . import overlay
from .grid import Grid, along_covariate, over_prevalences
from .overlay import Series
from .panels import chosen_tests, open_panels
from .style import Band, Style, colour_and_marker, interval_label, line_style, marker, read_colours

#: The names of more groups than this would overlap.
_MOST_NAMED_GROUPS = 45

#: Markers where the colour tells curves apart: after a positive result, and after a negative one.
_FILLS = ("full", "none")


class CurveOptions(NamedTuple):
    """The keywords of the results' methods."""

    by: Any
    at: Mapping[str, Any] | None
    alpha: float
    label: Any
    color: Any
    ax: Any

    @property
    def text(self) -> str | None:
        """The label that all the curves share."""
        return None if self.label is None or self._labels_levels else str(self.label)

    @property
    def _labels_levels(self) -> bool:
        return isinstance(self.label, list | tuple)

    def renamed(self, grids: list[Grid]) -> list[Grid]:
        """A list of labels takes the place of the levels' own names."""
        if not self._labels_levels:
            return grids
        if len(self.label) != len(grids):
            raise DataError(
                f"label is {self.label!r}. Give one name, or a list of {len(grids)}: one for each "
                "level of by=."
            )
        pairs = zip(grids, self.label, strict=True)
        return [replace(grid, level=str(name)) for grid, name in pairs]


def _band(fit: Fit, grid: Grid, which: str, test: str | None, alpha: float) -> Band:
    request = build_request(fit.problem, grid.exog, which, test, grid.prevalence)
    frame = tables.band(fit, request, alpha, "auto")
    return Band(*frame[["predicted", "ci_lower", "ci_upper"]].to_numpy().T)


def _style(number: int, grid: Grid) -> Style:
    style = line_style(number)
    if grid.is_factor:
        style["marker"] = marker(number)
    return style


def _name_groups(axis: Any) -> None:
    """In small type if they are many, and not at all if they are too many."""
    n_groups = len(axis.get_xticks())
    if n_groups > _MOST_NAMED_GROUPS:
        axis.set_xticks([])
        axis.set_xlabel(f"{axis.get_xlabel()} ({n_groups} groups, in order)")
    elif n_groups > _MOST_NAMED_GROUPS / 3:
        axis.tick_params(axis="x", labelsize="x-small", labelrotation=90)
        for tick in axis.get_xticklabels():
            tick.set(horizontalalignment="center", rotation_mode="default")


def _of_groups(fit: Fit, options: CurveOptions) -> Any:
    """Each group's own prevalence, from the lowest to the highest, and the mean over groups."""
    name = str(fit.problem.study.group_column)
    if options.at or options.by is not None:
        asked = (
            f"at= holds {listing(options.at)} fixed"
            if options.at
            else f"by={options.by!r} asks for curves"
        )
        raise DataError(
            f"{asked}, but each group of {name!r} is drawn with its own subjects' covariates. "
            f"Leave it out, or use prevalence(population, by={name!r})."
        )
    (chosen,) = read_colours(options.color, 1)
    table = tables.prevalence(fit, None, None, name, options.alpha, "auto")
    table = table.sort_values("estimate", kind="stable")
    band = Band(*table[["estimate", "ci_lower", "ci_upper"]].to_numpy().T)
    (grid,) = options.renamed([Grid(name, table.index.to_numpy(), is_factor=True)])
    (mean,) = fit.estimate(tables.of_one_test(fit.problem, 0, [PREVALENCE]))

    panels = open_panels(options.ax, 1)
    (axis,) = panels.axes
    number = overlay.next_number(axis)
    style = _style(number, grid) | {"markersize": 3} | chosen
    overlay.add(axis, Series(number, grid, band, "Each group, shrunk", label=options.text), style)
    overlay.arrange(axis)
    overlay.start_at_zero(axis)
    axis.axhline(mean, color=style["color"], linestyle="--", linewidth=1, label="Mean over groups")
    _name_groups(axis)
    axis.set_ylabel(f"Prevalence {interval_label(options.alpha)}")
    panels.add_legend()
    return panels.figure


def _check_moves_prevalence(study: Study, by: Any) -> None:
    own = study.designs[PREVALENCE].columns if PREVALENCE in study.designs else []
    if by is not None and by not in own:
        raise DataError(
            f"by={by!r} is not in the formula for the prevalence, so its levels would all have "
            "the same curve. Add it to that formula."
        )


def prevalence(fit: Fit, x: Any, options: CurveOptions) -> Any:
    study = fit.problem.study
    if study.has_groups and (x == study.group_column or (x is None and not study.columns)):
        return _of_groups(fit, options)
    grids = options.renamed(along_covariate(study, x, options.at, options.by))
    _check_moves_prevalence(study, options.by)
    colours = read_colours(options.color, len(grids))
    with waiting("Bands"):
        bands = [_band(fit, grid, PREVALENCE, None, options.alpha) for grid in grids]

    panels = open_panels(options.ax, 1)
    (axis,) = panels.axes
    for grid, band, chosen in zip(grids, bands, colours, strict=True):
        number = overlay.next_number(axis)
        series = Series(number, grid, band, "Prevalence", label=options.text)
        overlay.add(axis, series, _style(number, grid) | chosen)
    panels.set_title(0, overlay.arrange(axis))
    overlay.start_at_zero(axis)
    axis.set_ylabel(f"Prevalence {interval_label(options.alpha)}")
    if overlay.needs_legend(axis):
        panels.add_legend()
    return panels.figure


def _predictive_value_grids(study: Study, x: Any, options: CurveOptions) -> list[Grid]:
    """``x`` is a covariate, some prevalences, or for all prevalences None or "prevalence"."""
    is_name = isinstance(x, str)
    if is_name and (x != PREVALENCE or x in study.columns):
        return along_covariate(study, x, options.at, options.by)
    if options.by is not None:
        raise DataError(
            f"by={options.by!r} gives a curve for each level along a covariate. Name that "
            "covariate as x."
        )
    if options.at:
        raise DataError(
            f"at= holds {listing(options.at)} fixed along a covariate. Name that covariate as x."
        )
    return [over_prevalences(None if is_name else x)]


def _risks(fit: Fit, grid: Grid, test: str, alpha: float) -> dict[str, Band]:
    """The probability of disease after a positive result and after a negative one, by label."""
    ppv = _band(fit, grid, "ppv", test, alpha)
    npv = _band(fit, grid, "npv", test, alpha)
    return {"PPV": ppv, "1 \N{MINUS SIGN} NPV": npv.complement()}


def _styles_of_pair(first: int, grid: Grid, is_one_of_several: bool) -> list[tuple[int, Style]]:
    """The number and the look of each of the two curves of `_risks`.

    A pair that is one of several has one colour and marker, and two kinds of line.
    """
    if not is_one_of_several:
        return [(number, _style(number, grid)) for number in (first, first + 1)]
    return [
        (first, line_style(result) | colour_and_marker(first) | {"fillstyle": fill})
        for result, fill in enumerate(_FILLS)
    ]


def predictive_values(fit: Fit, x: Any, test: Any, options: CurveOptions) -> Any:
    study = fit.problem.study
    names = [study.reported[position] for position in chosen_tests(study, test)]
    grids = options.renamed(_predictive_value_grids(study, x, options))
    colours = read_colours(options.color, len(grids))
    with waiting("Bands"):
        risks = {name: [_risks(fit, grid, name, options.alpha) for grid in grids] for name in names}

    panels = open_panels(options.ax, len(names))
    is_named = any(each is not None for each in (options.by, options.label, options.color))
    for panel, (axis, name) in enumerate(zip(panels.axes, names, strict=True)):
        own_test = name if panels.is_shared else ""
        for grid, pair, chosen in zip(grids, risks[name], colours, strict=True):
            styles = _styles_of_pair(overlay.next_number(axis), grid, is_named or panels.is_shared)
            for (measure, band), (number, style) in zip(pair.items(), styles, strict=True):
                series = Series(number, grid, band, measure, own_test, options.text)
                overlay.add(axis, series, style | chosen)
        held = overlay.arrange(axis)
        panels.set_title(panel, held if panels.is_shared else f"{name} {held}".strip())
        axis.set_ylim(0, 1.02)  # so that a curve at 1 shows whole
    panels.label_rows(f"Probability of disease\n{interval_label(options.alpha)}")
    panels.add_legend()
    return panels.figure
