"""Plots of a posterior: each parameter over its prior, and the traces of the chains."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._estimators.bayesian import BayesianFit
from ..._messages import suggestion
from ..._types import Array
from ...exceptions import DataError
from .panels import open_panels
from .style import colour, line_style, literal, space_ticks, wrapped

#: More panels than this make no figure, so the user must choose.
_MOST_PANELS = 36
_PANEL_HEIGHT = 2.4

_N_BINS = 40

#: The longest line of a label beside a panel.
_LABEL_CHARACTERS = 22

#: An axis leaves out this share of the draws at either end.
_TAIL = 0.001

#: An axis spans the prior too, but no more than so many widths of the posterior on either side.
_MOST_WIDTHS_ASIDE = 2

#: More chains than this hide each other.
_MOST_CHAINS = 4


def _positions(fit: BayesianFit, names: Any) -> list[int]:
    known = list(fit.problem.mixture.names)
    if names is None:
        names = known
    elif isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    names = list(names)
    for name in names:
        if name not in known:
            raise DataError(f"{name!r} is not a parameter. {suggestion(name, known, 'parameters')}")
    if not 0 < len(names) <= _MOST_PANELS:
        raise DataError(
            f"That would be {len(names)} panels. Give 1 to {_MOST_PANELS} parameters in names=."
        )
    return [known.index(name) for name in names]


def _central_range(draws: Array) -> Array:
    return np.quantile(draws, [_TAIL, 1 - _TAIL])


def _axis_range(posterior: Array, prior: Array) -> tuple[float, float]:
    low, high = _central_range(posterior)
    aside = _MOST_WIDTHS_ASIDE * (high - low)
    prior_low, prior_high = _central_range(prior)
    return np.clip(prior_low, low - aside, low), np.clip(prior_high, high, high + aside)


def _histogram(draws: Array, limits: Any) -> tuple[Array, Array]:
    """The density in each bin, with the draws outside the limits counted too; and the edges."""
    counts, edges = np.histogram(draws, _N_BINS, tuple(limits))
    return counts / (len(draws) * np.diff(edges)), edges


def posterior(fit: BayesianFit, names: Any, ax: Any) -> Any:
    positions = _positions(fit, names)
    pooled = fit.draws.reshape(-1, len(fit.params))
    panels = open_panels(ax, len(positions), _PANEL_HEIGHT)
    for panel, (axis, position) in enumerate(zip(panels.axes, positions, strict=True)):
        name = fit.problem.mixture.names[position]
        draws = pooled[:, position]
        prior_draws = fit.stated_priors.draws[:, position]
        series = panel if panels.is_shared else 0
        of_what = f" of {literal(name)}" if panels.is_shared else ""

        density, edges = _histogram(draws, _central_range(draws))
        shading = {"fill": True, "alpha": 0.5, "color": colour(series)}
        axis.stairs(density, edges, label=f"Posterior{of_what}", **shading)
        density, edges = _histogram(prior_draws, _axis_range(draws, prior_draws))
        middles = (edges[:-1] + edges[1:]) / 2
        prior_colour = colour(series) if panels.is_shared else "black"
        axis.plot(middles, density, "--", color=prior_colour, label=f"Prior{of_what}")
        panels.set_xlabel(panel, "Value" if panels.is_shared else name)
        space_ticks(axis)
    panels.label_rows("Density")
    panels.add_legend()
    return panels.figure


def traces(fit: BayesianFit, ax: Any) -> Any:
    """The first few chains of each parameter; of many parameters, those with the worst R-hat."""
    positions = np.sort(np.argsort(-fit.mixing.r_hat, kind="stable")[:_MOST_PANELS])
    panels = open_panels(ax, len(positions), _PANEL_HEIGHT)
    for panel, (axis, position) in enumerate(zip(panels.axes, positions, strict=True)):
        name = fit.problem.mixture.names[position]
        chains = fit.draws[:_MOST_CHAINS, :, position]
        if panels.is_shared:
            axis.plot(chains[0], linewidth=0.6, label=literal(name), **line_style(panel))
            axis.set(xlabel="Draw", ylabel="Value in chain 0")
            continue
        for chain, trace in enumerate(chains):
            axis.plot(trace, linewidth=0.6, color=colour(chain), label=f"Chain {chain}")
        axis.set(xlabel="Draw", ylabel=wrapped(name, _LABEL_CHARACTERS))
        panels.set_title(panel, f"R-hat {fit.mixing.r_hat[position]:.3f}")
    panels.add_legend()
    return panels.figure
