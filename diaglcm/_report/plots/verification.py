"""How the estimates move with the effect of disease on verification."""

from typing import Any

from ..._estimands.measures import MEASURES, read_measures
from ..._estimators.curve import read_effects
from ..._estimators.fit import Fit
from ..._types import RATE_NAMES
from ...exceptions import DataError
from ..tables import verification_curve
from .panels import chosen_tests, open_panels
from .style import Band, draw_curve, interval_label, line_style


def verification(fit: Fit, effects: Any, measures: Any, test: Any, alpha: float, ax: Any) -> Any:
    names = read_measures(measures, RATE_NAMES)
    study = fit.problem.study
    tests = [study.reported[position] for position in chosen_tests(study, test)]
    values = sorted(read_effects(effects))
    if len(values) < 2:
        raise DataError(f"effects is {effects!r}. A curve needs at least two.")
    table = verification_curve(fit, values, names, alpha, "auto")
    panels = open_panels(ax, len(tests))
    for panel, (axis, name) in enumerate(zip(panels.axes, tests, strict=True)):
        axis.axvline(0, color="grey", linewidth=0.8)
        for series, measure in enumerate(names):
            own = table.xs((name, measure), level=("test", "measure"))
            band = Band(*own[["estimate", "ci_lower", "ci_upper"]].to_numpy().T)
            label = MEASURES[measure].label
            if panels.is_shared:
                label = f"{name}: {label}"
                series += panel * len(names)
            draw_curve(axis, own.index.to_numpy(), band, label, line_style(series))
        axis.set_xlabel("Log odds ratio of being verified,\ndiseased against healthy")
        axis.margins(x=0)
        panels.set_title(panel, "" if panels.is_shared else name)
    panels.label_rows(f"Estimate {interval_label(alpha)}")
    panels.add_legend()
    return panels.figure
