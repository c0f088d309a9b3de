"""Figures. Each function draws on ``ax``, or on a new figure, and returns the figure."""

from .curves import CurveOptions, predictive_values, prevalence
from .likelihood import convergence, profile
from .measures import accuracy, dependence, kappa
from .posterior import posterior, traces
from .roc import roc
from .verification import verification

__all__ = [
    "CurveOptions",
    "accuracy",
    "convergence",
    "dependence",
    "kappa",
    "posterior",
    "predictive_values",
    "prevalence",
    "profile",
    "roc",
    "traces",
    "verification",
]
