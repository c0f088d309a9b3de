"""Plots of the likelihood: its profile around the maximum, and the climb to it."""

from typing import Any

import numpy as np
from scipy import special

from ..._data.arguments import check_alpha
from ..._estimands import overall
from ..._estimands.estimands import Estimands
from ..._estimands.prediction import sample_of
from ..._estimators.fit import Fit
from ..._intervals import normal
from ..._likelihood.problem import Problem
from ..._messages import suggestion
from ..._types import PREVALENCE
from ...exceptions import DataError
from ..content import confidence_level
from .panels import open_panels
from .style import line_style, literal, space_ticks

#: An even number, so that as many lie on either side of the maximum.
_N_PROFILE_POINTS = 48

#: More traces of probabilities than this cannot be told apart.
_MOST_TRACES = 14


def _find_estimand(problem: Problem, name: str) -> Estimands:
    """A parameter, or the prevalence averaged over the sample."""
    mixture = problem.mixture
    if name in mixture.names:
        position = mixture.names.index(name)
        return overall.parameters(mixture)[np.array([position])]
    if name == PREVALENCE:
        return overall.prevalence(mixture, sample_of(problem))
    raise DataError(f"{name!r} is not a parameter. {suggestion(name, mixture.names, 'parameters')}")


def profile(fit: Fit, name: str, alpha: float, ax: Any) -> Any:
    """The deviance, which crosses the chi-squared quantile at the limits of the interval."""
    check_alpha(alpha)
    quantile = float(special.chdtri(1, alpha))
    height = 2 * quantile
    intervals = fit.by_likelihood
    estimand = _find_estimand(fit.problem, name)
    for_few_clusters = (normal.quantile(alpha, intervals.df) / normal.normal_quantile(alpha)) ** 2
    values, deviances = intervals.profile_curve(
        estimand, height * for_few_clusters, _N_PROFILE_POINTS
    )
    deviances = deviances / for_few_clusters

    panels = open_panels(ax, 1)
    (axis,) = panels.axes
    axis.plot(values, deviances, label="Profile", **line_style(0))
    limit_label = f"{confidence_level(alpha)} limit"
    axis.axhline(quantile, color="black", linestyle="--", linewidth=1, label=limit_label)
    ylabel = "Deviance / design effect" if intervals.is_robust else "Deviance from the maximum"
    axis.set(ylabel=ylabel, ylim=(0, height))
    panels.set_xlabel(0, name)
    space_ticks(axis)
    panels.add_legend()
    return panels.figure


def convergence(fit: Fit, ax: Any) -> Any:
    """The log-likelihood by iteration and, if there is a second axis, the estimates."""
    history = fit.retvals.get("history")
    if history is None:
        raise DataError(
            f"A fit by method={fit.method!r} keeps no trace. Fit with method='em', 'mcem' "
            "or 'bayes'."
        )
    iterations = 1 + np.arange(len(history["llf"]))
    panels = open_panels(ax, 2)
    llf_axis, params_axis = panels.axes
    llf_axis.plot(iterations, history["llf"], color="black")
    llf_axis.set(xlabel="Iteration", ylabel="Log-likelihood", xscale="log")
    if panels.is_shared:
        return panels.figure

    mixture = fit.problem.mixture
    traced = np.arange(mixture.size)
    if mixture.is_probability.any():  # they share a scale, which coefficients would swamp
        traced = traced[mixture.is_probability][:_MOST_TRACES]
    for series, position in enumerate(traced):
        trace = history["params"][:, position]
        label = literal(mixture.names[position])
        params_axis.plot(iterations, trace, label=label, **line_style(series))
    params_axis.set(xlabel="Iteration", ylabel="Estimate", xscale="log")
    panels.add_legend(panel=1)
    return panels.figure
