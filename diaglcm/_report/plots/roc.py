"""ROC curves: the sensitivity against 1 less the specificity, through a test's cut-offs."""

from typing import Any

import numpy as np

from ..._components.mixture import Scale
from ..._data.arguments import check_alpha
from ..._estimands.estimands import Estimands
from ..._estimands.prediction import sample_of
from ..._estimands.roc import areas
from ..._estimators.fit import Fit
from ..._types import RATE_NAMES
from .. import tables
from .panels import open_panels
from .style import colour, interval_label, line_style, literal, marker

_HEIGHT = 5.4

#: The axes reach this far past 0 and 1, so that a point on an edge shows whole.
_MARGIN = 0.02


def _rates(fit: Fit, scale: Scale) -> Estimands:
    """The sensitivities of a test's cut-offs, and then their specificities."""
    wanted = [(int(cutoff), name) for name in RATE_NAMES for cutoff in scale.cutoffs]
    return tables.in_sample(fit.problem, wanted)


def _add_cutoffs(fit: Fit, scale: Scale, alpha: float, axis: Any, series: int) -> None:
    """Each one's name, and a cross of its two intervals."""
    table = fit.table(_rates(fit, scale), alpha, "auto")
    (se, sp), (se_lower, sp_lower), (se_upper, sp_upper) = (
        np.split(column, 2) for column in (table.estimate, table.lower, table.upper)
    )
    style = {"color": colour(series), "alpha": 0.4, "linewidth": 1}
    axis.vlines(1 - sp, se_lower, se_upper, **style)
    axis.hlines(se, 1 - sp_upper, 1 - sp_lower, **style)
    names = [fit.problem.mixture.tests[cutoff].removeprefix(scale.name) for cutoff in scale.cutoffs]
    for name, x, y in zip(names, 1 - sp, se, strict=True):
        text = literal(name.replace(">=", "\N{GREATER-THAN OR EQUAL TO} ", 1))
        axis.annotate(text, (x, y), (6, -12), textcoords="offset points", fontsize="small")


def roc(fit: Fit, test: Any, alpha: float, ax: Any) -> Any:
    check_alpha(alpha)
    problem = fit.problem
    scales = tables.studied_scales(problem) if test is None else [tables.find_scale(problem, test)]
    under = fit.estimate(areas(problem.mixture, scales, sample_of(problem)))

    panels = open_panels(ax, 1, height=_HEIGHT)
    (axis,) = panels.axes
    n_drawn = len(axis.get_legend_handles_labels()[0])
    for series, (scale, area) in enumerate(zip(scales, under, strict=True), start=n_drawn):
        se, sp = np.split(fit.estimate(_rates(fit, scale)), 2)
        axis.plot(
            [0, *(1 - sp[::-1]), 1],
            [0, *se[::-1], 1],
            label=literal(f"{scale.name} (AUC {area:.3f})"),
            marker=marker(series),
            markersize=4,
            markevery=slice(1, -1),
            **line_style(series),
        )
        if len(scales) == 1:
            _add_cutoffs(fit, scale, alpha, axis, series)
            panels.set_title(0, f"Cut-offs {interval_label(alpha)}")
    axis.plot([0, 1], [0, 1], color="0.7", linewidth=0.8, zorder=0)
    ends = (-_MARGIN, 1 + _MARGIN)
    axis.set(xlabel="1 \N{MINUS SIGN} specificity", ylabel="Sensitivity", xlim=ends, ylim=ends)
    axis.set_aspect("equal")
    panels.add_legend(loc="lower right")
    return panels.figure
