"""Figures. Series differ in line style and marker as well as colour, so they survive in grey."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._inference import bounds
from .._inference.analysis import Analysis, read_measures
from .._inference.prediction import build_request, find_test
from .._inputs.accuracy import check_alpha
from .._inputs.table import listing, suggestion
from .._measures import AVERAGE_KAPPAS, MEASURES
from .._types import CLASS_NAMES, RATE_NAMES, Array
from ..exceptions import DataError

#: Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_POINTS = 41


def _text(name: Any) -> str:
    """matplotlib would read dollars as mathematics, and hide a legend entry that starts with _."""
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def _style(i: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _LINES[i % len(_LINES)]}


def _panels(ax: Any, count: int, height: float = 3.8) -> tuple[Any, list[Any]]:
    """A figure and ``count`` axes: new ones, the caller's, or the caller's one repeated."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) not in (1, count):
            raise DataError(f"ax holds {len(axes)} axes. Give one, or {count}.")
        return axes[0].figure, axes * (count // len(axes))
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, diaglcm's extra 'plot'. Install it with "
            "`pip install matplotlib`, or `pip install '.[plot]'` in a clone."
        ) from error
    columns = min(count, 3)
    rows = -(-count // columns)
    size = (5.6 if count == 1 else 3.3 * columns + 0.4, height * rows)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.flat[count:]:
        spare.remove()
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def _legend(figure: Any, axes: Sequence[Any], own: bool) -> None:
    """Below a figure of ours, where it hides nothing; inside the caller's axes."""
    handles, labels = axes[0].get_legend_handles_labels()
    if own:
        long = max(map(len, labels)) * min(len(labels), 3) > 11 * figure.get_figwidth()
        figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=2 if long else 3,
            frameon=False,
            fontsize="small",
        )
    else:
        axes[0].legend(frameon=False, fontsize="small")


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _grid(
    analysis: Analysis, x: Any, at: Mapping[str, Any] | None
) -> tuple[str, pd.DataFrame, bool, str]:
    """Rows along ``x`` with the other covariates held; whether x is a factor; what was held."""
    spec, subjects, at = analysis.problem.spec, analysis.problem.subjects, dict(at or {})
    if not spec.columns:
        raise DataError(
            f"The model has no covariates, so there is no curve over {x!r}. Add one to the formula."
        )
    x = spec.columns[0] if x is None else x
    for name in (name for name in (x, *at) if name not in spec.columns):
        raise DataError(
            f"{name!r} is not a covariate. {suggestion(name, spec.columns, 'covariates')}"
        )
    counts = np.ones(len(subjects.results)) if subjects.counts is None else subjects.counts
    columns, held, is_factor = {}, [], False
    for name in spec.columns:
        totals = pd.Series(counts).groupby(subjects.covariates[name], observed=True).sum()
        totals = totals[totals > 0]
        factor = name in spec.labels or totals.index.dtype.kind not in "iuf" or len(totals) <= 2
        if name == x:
            is_factor = factor
            columns[name] = (
                totals.index.tolist()
                if factor
                else np.linspace(totals.index[0], totals.index[-1], _POINTS)
            )
            columns[name] = np.atleast_1d(at[name]).tolist() if name in at else columns[name]
        else:
            usual = totals.idxmax() if factor else (totals.cumsum() >= totals.sum() / 2).idxmax()
            value = columns[name] = at.get(name, usual)
            held.append(
                f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
            )
    return x, pd.DataFrame(columns), is_factor, f"at {', '.join(held)}" if held else ""


def _band(analysis: Analysis, alpha: float, *arguments: Any) -> tuple[Array, ...]:
    request = build_request(analysis.problem, *arguments)
    (wanted,) = request.columns.values()
    table = analysis.inference.table(wanted, alpha, "auto")
    return tuple(request.spread(column) for column in (table.estimate, table.lower, table.upper))


def _draw(
    axis: Any, x: Any, band: Sequence[Array], label: str, shift: float | None, **style: Any
) -> None:
    """A line with a band, or with a ``shift`` points with bars at the levels of a factor."""
    value, lower, upper = band
    if shift is None:
        axis.plot(x, value, label=label, markevery=8, markersize=4, **style)
        axis.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
        return
    places = np.arange(len(x))
    axis.vlines(places + shift, lower, upper, color=style["color"])
    axis.plot(
        places + shift,
        value,
        label=label,
        clip_on=False,
        **({"marker": "o"} | style | {"linestyle": ""}),
    )
    crowded = sum(len(str(level)) for level in x) > 30
    axis.set_xticks(
        places, list(map(_text, x)), **({"rotation": 45, "ha": "right"} if crowded else {})
    )
    axis.set_xlim(-0.5, len(x) - 0.5)


def prevalence(
    analysis: Analysis, x: Any, at: Mapping[str, Any] | None, alpha: float, ax: Any
) -> Any:
    x, grid, is_factor, held = _grid(analysis, x, at)
    band = _band(analysis, alpha, grid, "prevalence", None, None)
    figure, (axis,) = _panels(ax, 1)
    _draw(axis, grid[x].to_numpy(), band, "Prevalence", 0 if is_factor else None, **_style(0))
    axis.set(xlabel=_text(x), ylabel=f"Prevalence ({_level(alpha)} interval)", ylim=(0, None))
    axis.set_title(_text(held), fontsize="medium")
    return figure


def predictive_values(
    analysis: Analysis, x: Any, test: Any, at: Mapping[str, Any] | None, alpha: float, ax: Any
) -> Any:
    spec = analysis.problem.spec
    tests = spec.studied if test is None else [spec.tests[find_test(analysis.problem, test)]]
    grid, assumed, is_factor, held = None, None, False, ""
    if isinstance(x, str) and (x != "prevalence" or x in spec.columns):
        label, grid, is_factor, held = _grid(analysis, x, at)
        places = grid[x].to_numpy()
    elif at:
        raise DataError(
            f"at= holds {listing(at)} fixed along a covariate. Name that covariate as x."
        )
    else:
        given = x is not None and not isinstance(x, str)
        label = "Assumed prevalence"
        places = assumed = (
            np.asarray(x) if given else np.sin(np.linspace(0.02, np.pi / 2 - 0.02, _POINTS)) ** 2
        )
    bands = [
        [_band(analysis, alpha, grid, which, name, assumed) for which in ("ppv", "npv")]
        for name in tests
    ]
    figure, axes = _panels(ax, len(tests))
    shared = len(set(axes)) < len(tests)
    for i, (axis, name, (ppv, npv)) in enumerate(zip(axes, tests, bands, strict=True)):
        curves = {"PPV": ppv, "1 \u2212 NPV": (1 - npv[0], 1 - npv[2], 1 - npv[1])}
        for j, (measure, band) in enumerate(curves.items()):
            style = _style(j) | ({"marker": _MARKERS[j]} if is_factor else {})
            if shared:
                measure = _text(f"{name}: {measure}")
                style |= {
                    "color": _style(i)["color"],
                    "marker": _MARKERS[i % 7],
                    "fillstyle": ("full", "none")[j],
                }
            shift = 0.5 * ((i + 0.5) / len(tests) - 0.5) * shared + 0.04 * (2 * j - 1)
            _draw(axis, places, band, measure, shift if is_factor else None, **style)
        axis.set(xlabel=_text(label), ylim=(0, 1.02))
        axis.set_title(
            _text(held if shared else f"{name} {held}".strip()), fontsize="medium", wrap=True
        )
        if i % 3 == 0:
            axis.set_ylabel(f"Probability of disease\n({_level(alpha)} interval)")
    _legend(figure, axes, ax is None)
    return figure


def accuracy(analysis: Analysis, measures: Any, alpha: float, ax: Any) -> Any:
    names, tests = read_measures(measures, RATE_NAMES), analysis.problem.spec.studied
    ratios = {MEASURES[name].is_ratio for name in names}
    if len(ratios) > 1:
        raise DataError(
            f"{listing(names, 20)} mixes ratios with bounded measures. Plot them apart."
        )
    table = analysis.each_test(names, alpha, "auto")
    figure, (axis,) = _panels(ax, 1, 1.5 + 0.24 * len(table))
    for j, name in enumerate(names):
        part, colour = table.iloc[j :: len(names)], _style(j)["color"]
        places = np.arange(len(tests)) + 0.6 * ((j + 0.5) / len(names) - 0.5)
        axis.hlines(places, part["ci_lower"], part["ci_upper"].clip(upper=1e4), color=colour)
        axis.plot(
            part["estimate"],
            places,
            _MARKERS[j % 7],
            color=colour,
            label=MEASURES[name].label,
            markerfacecolor="white" if j % 2 else colour,
        )
    axis.set_yticks(range(len(tests)), list(map(_text, tests)))
    axis.set(
        ylim=(len(tests) - 0.5, -0.5), ylabel="Test", xlabel=f"Estimate ({_level(alpha)} interval)"
    )
    axis.set_xscale("log" if True in ratios else "linear")
    axis.grid(axis="x", color="0.9")
    _legend(figure, [axis], ax is None)
    return figure


def kappa(analysis: Analysis, test: Any, alpha: float, ax: Any) -> Any:
    spec, c = analysis.problem.spec, np.linspace(0, 1, 21)
    tests = range(len(spec.studied)) if test is None else [find_test(analysis.problem, test)]
    tables = [
        analysis.measures([(k, m) for m in (*c, *AVERAGE_KAPPAS)], alpha, "auto") for k in tests
    ]
    figure, axes = _panels(ax, len(tests))
    shared = len(set(axes)) < len(tests)
    for i, (axis, k, table) in enumerate(zip(axes, tests, tables, strict=True)):
        band = [column[:-2] for column in (table.estimate, table.lower, table.upper)]
        style = _style(0) | (
            {"color": _style(i)["color"], "marker": _MARKERS[i % 7]} if shared else {}
        )
        _draw(axis, c, band, _text(spec.tests[k]) if shared else "Weighted kappa", None, **style)
        for j, (name, span) in enumerate((("confirmatory", (0, 0.5)), ("screening", (0.5, 1)))):
            label = "" if shared and i else f"Average, {name}"
            axis.plot(
                span,
                [table.estimate[j - 2]] * 2,
                label=label,
                color="black",
                linestyle=("--", ":")[j],
            )
        axis.set(xlabel="Weighting index c", xlim=(0, 1), ylim=(min(0, axis.get_ylim()[0]), 1))
        axis.set_title("" if shared else _text(spec.tests[k]), fontsize="medium")
        if i % 3 == 0:
            axis.set_ylabel(f"Kappa ({_level(alpha)} interval)")
    _legend(figure, axes, ax is None)
    return figure


def profile(analysis: Analysis, name: str, alpha: float, ax: Any) -> Any:
    check_alpha(alpha)
    cut = float(special.chdtri(1, alpha))
    effects = analysis.fit.design_effects
    values, deviance = analysis.profile_curve(
        name, 2 * cut * (1 if effects is None else effects.max())
    )
    figure, (axis,) = _panels(ax, 1)
    axis.plot(values, deviance, label="Profile", **_style(0))
    axis.axhline(cut, color="black", linestyle="--", linewidth=1, label=f"{_level(alpha)} limit")
    label = "Deviance from the maximum" if effects is None else "Deviance / design effect"
    axis.set(xlabel=_text(name), ylabel=label, ylim=(0, 2 * cut))
    _legend(figure, [axis], ax is None)
    return figure


def convergence(analysis: Analysis, ax: Any) -> Any:
    history, problem = analysis.fit.retvals.get("history"), analysis.problem
    if history is None:
        raise DataError(
            f"A fit by method={analysis.fit.method!r} keeps no trace. Fit with method='em' or "
            "'mcem'."
        )
    figure, axes = _panels(ax, 2)
    steps = np.arange(len(history["llf"])) + 1
    axes[0].plot(steps, history["llf"], color="black")
    axes[0].set(xlabel="Iteration", ylabel="Log-likelihood", xscale="log")
    if axes[1] is not axes[0]:
        shown = np.flatnonzero(analysis.layout.kinds == "probability")[:14]
        for i, j in enumerate(shown if len(shown) else range(analysis.layout.size)):
            axes[1].plot(steps, history["params"][:, j], label=_text(problem.names[j]), **_style(i))
        axes[1].set(xlabel="Iteration", ylabel="Estimate", xscale="log")
        _legend(figure, axes[1:], ax is None)
    return figure


def dependence(analysis: Analysis, test: Any, ax: Any) -> Any:
    problem = analysis.problem
    if not problem.spec.has_reference:
        raise DataError(
            "plot_dependence varies a test's covariance with the reference, so it needs a "
            "PartialVerificationModel. For other models see residual_correlations()."
        )
    tests = range(len(problem.spec.studied)) if test is None else [find_test(problem, test)]
    grids = [bounds.over_dependence(problem, analysis.fit.mle, k, RATE_NAMES) for k in tests]
    figure, axes = _panels(ax, len(tests))
    shared = len(set(axes)) < len(tests)
    # The covariance that moves the estimates more goes on the axis, and the other makes the band.
    cls = int(np.argmax([np.nansum(np.ptp(grids, axis=1 + c)) for c in range(2)]))
    for i, (axis, k, grid) in enumerate(zip(axes, tests, grids, strict=True)):
        for j, name in enumerate(RATE_NAMES):
            own = grid[..., j].swapaxes(0, cls)
            band = own[:, len(own) // 2], np.fmin.reduce(own, 1), np.fmax.reduce(own, 1)
            label = _text(f"{problem.spec.tests[k]}: " * shared + MEASURES[name].label)
            _draw(axis, bounds.FRACTIONS, band, label, None, **_style(j + 2 * i * shared))
        axis.set(
            xlabel=f"Covariance among the {CLASS_NAMES[cls]},\nas a fraction of its upper bound",
            ylabel=f"Estimate (band: any covariance\namong the {CLASS_NAMES[1 - cls]})",
            xlim=(0, 1),
        )
        axis.set_title("" if shared else _text(problem.spec.tests[k]), fontsize="medium")
    _legend(figure, axes, ax is None)
    return figure
