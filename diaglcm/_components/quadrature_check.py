"""The check that a component with a quadrature makes of its own grid."""

from collections.abc import Iterator

from .._messages import Concern
from ..exceptions import ConvergenceWarning

#: How far halving the step of a quadrature may move the log-likelihood: absolute, and relative.
_ABSOLUTE = 1e-5
_RELATIVE = 1e-11


def check_quadrature(llf: float, llf_if_finer: float, remedy: str) -> Iterator[Concern]:
    change = llf_if_finer - llf
    if abs(change) > _ABSOLUTE + _RELATIVE * abs(llf):
        yield Concern(
            f"The quadrature has not converged: halving its step moves the log-likelihood by "
            f"{change:.2g}. {remedy}.",
            ConvergenceWarning,
        )
