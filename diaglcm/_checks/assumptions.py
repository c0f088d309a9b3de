"""Assumptions that an answer rests on, and that the data contradict or cannot check."""

from collections.abc import Iterator

from .._fitting.maximum import Maximum
from .._likelihood.problem import Problem
from .._messages import Concern
from .._types import Array


def doubtful_assumptions(maximum: Maximum, clusters: Array | None) -> Iterator[Concern]:
    """``clusters`` numbers the cluster of each of the user's rows."""
    return iter(())


def equivalent_models(problem: Problem) -> Iterator[str]:
    """Notes on other models that the data cannot tell from this one."""
    return iter(())
