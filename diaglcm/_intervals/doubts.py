"""What a set of profiles met that the user should hear of, once."""

from dataclasses import dataclass

from .._messages import warn
from ..exceptions import ConvergenceWarning


@dataclass
class Doubts:
    n_unconverged: int = 0
    is_beaten: bool = False  #: whether any point was more likely than the estimate

    def warn(self) -> None:
        if self.n_unconverged:
            warn(
                f"{self.n_unconverged} profile-likelihood limits did not converge, and may be "
                "inexact. See plot_profile(), or simplify the model.",
                ConvergenceWarning,
            )
        if self.is_beaten:
            warn(
                "A profile met parameters that are more likely than the estimate, so the estimate "
                "and its intervals are in doubt. Often the prevalence there steps from 0 to 1 "
                "along a covariate, which even a larger n_starts can miss. Simplify the model, or "
                "fit it with method='bayes', whose priors keep the slope finite.",
                ConvergenceWarning,
            )
