"""The methods of the results that vary the effect of disease on verification."""

from typing import Any

import pandas as pd

from .._estimators.fit import Fit
from .._report import plots, tables


class Verification:
    _fit: Fit

    def verification_curve(
        self,
        effects: Any = None,
        *,
        measures: Any = None,
        alpha: float = 0.05,
        method: str = "auto",
    ) -> pd.DataFrame:
        """The accuracy if verification also depended on disease itself, by each of some amounts.

        The data cannot say which amount is right, so the table shows how far the conclusion rests
        on it. The model is fitted by maximum likelihood at each, with its ``verification`` formula.

        Parameters
        ----------
        effects : list of float, optional
            Log odds ratios of being verified, diseased against healthy. By default -3 to 3 in steps
            of 0.5. At 0 verification is missing at random.
        measures, alpha, method
            As in `accuracy`.

        Returns
        -------
        DataFrame
            A table of estimates by (effect, test, measure).

        References
        ----------
        Kosinski and Barnhart (2003), in full in the manual's references.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140)).fit()
        >>> curve = liver.verification_curve([0, 1], measures="sensitivity")
        >>> curve["estimate"].round(3).tolist()
        [0.836, 0.878]
        """
        return tables.verification_curve(self._fit, effects, measures, alpha, method)

    def plot_verification(
        self,
        effects: Any = None,
        *,
        measures: Any = None,
        test: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Any:
        """Plot `verification_curve`: sensitivity and specificity, or other ``measures``.

        Examples
        --------
        >>> liver = PartialVerificationModel.from_counts((231, 32, 166), (27, 54, 140)).fit()
        >>> liver.plot_verification([-1, 0, 1]).axes[0].get_ylabel()
        'Estimate (95% interval)'
        """
        return plots.verification(self._fit, effects, measures, test, alpha, ax)
