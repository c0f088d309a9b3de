"""The plotting methods of the results."""

from collections.abc import Mapping
from typing import Any

from .._estimators.bayesian import BayesianFit
from .._estimators.fit import Fit
from .._report import plots
from .posterior import require_posterior


class Plots:
    """Each method draws on ``ax``, or on a new figure, and returns the matplotlib Figure.

    Where a figure has one panel per test, ``ax`` may be that many axes, or one to hold them all.
    """

    _fit: Fit

    def plot_prevalence(
        self,
        x: str | None = None,
        *,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        color: Any = None,
        ax: Any = None,
    ) -> Any:
        """Plot the prevalence over a covariate, with its pointwise band.

        Parameters
        ----------
        x : str, optional
            A covariate, numeric or a factor; by default the first. Or the column of ``groups``,
            for each group's own prevalence, from the lowest to the highest.
        by : str, optional
            A factor among the covariates, with a curve for each level.
        at : dict, optional
            Values for the other covariates, which are otherwise held at their median or most
            common level and named in the title. An entry for ``x`` sets the points drawn, and
            one for ``by`` the levels, or the values of a numeric covariate.
        alpha : float
        label : str or list of str, optional
            The curve's name in the legend. With ``by``, a list renames the levels.
        color : colour, optional
            With ``by``, it may be a list with one for each level.
        ax : Axes, optional
            A curve that joins others there gets the next colour and line.

        Examples
        --------
        >>> res.plot_prevalence("age").axes[0].get_xlabel()
        'age'
        """
        return plots.prevalence(self._fit, x, plots.CurveOptions(by, at, alpha, label, color, ax))

    def plot_predictive_values(
        self,
        x: Any = None,
        *,
        test: str | None = None,
        by: str | None = None,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        color: Any = None,
        ax: Any = None,
    ) -> Any:
        """Plot the probability of disease after a positive (PPV) and a negative result (1 - NPV).

        Parameters
        ----------
        x : str or array, optional
            A covariate. Without one, the curves run over assumed prevalences, which may be given.
        test : str, optional
            One test, in place of a panel for each.
        by, at, alpha, label, color, ax
            As in `plot_prevalence`. With ``by``, ``label`` or ``color``, the two curves of a pair
            share a colour and a marker, and that of 1 - NPV is dashed.

        Examples
        --------
        >>> len(res.plot_predictive_values("age").axes)
        3
        """
        options = plots.CurveOptions(by, at, alpha, label, color, ax)
        return plots.predictive_values(self._fit, x, test, options)

    def plot_accuracy(self, measures: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw a forest plot of sensitivity and specificity, or of other ``measures``.

        Examples
        --------
        >>> res.plot_accuracy(["ppv", "npv"]).axes[0].get_ylabel()
        'Test'
        """
        return plots.accuracy(self._fit, measures, alpha, ax)

    def plot_kappa(self, *, test: str | None = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the weighted kappa over its index, with the two average kappas.

        Examples
        --------
        >>> res.plot_kappa(test="caix").axes[0].get_xlabel()
        'Weighting index c'
        """
        return plots.kappa(self._fit, test, alpha, ax)

    def plot_roc(self, *, test: str | None = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot each test's ROC curve, through its cut-offs, with its AUC in the legend.

        A curve that is drawn alone also gets the names and the intervals of its cut-offs.

        Examples
        --------
        >>> res.plot_roc().axes[0].get_ylabel()
        'Sensitivity'
        """
        return plots.roc(self._fit, test, alpha, ax)

    def plot_profile(self, name: str, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot the profile likelihood of a parameter, or of "prevalence", as a deviance.

        Examples
        --------
        >>> res.plot_profile("sensitivity[hpv]").axes[0].get_xlabel()
        'sensitivity[hpv]'
        """
        return plots.profile(self._fit, name, alpha, ax)

    def plot_convergence(self, *, ax: Any = None) -> Any:
        """Plot the trace of EM or Monte Carlo EM: the log-likelihood, and the estimates beside it.

        A single ``ax`` gets the log-likelihood alone. After ``method="bayes"`` it plots the traces
        of the first four chains, in a panel for each parameter.

        Examples
        --------
        >>> res.model.fit(method="em").plot_convergence().axes[0].get_ylabel()
        'Log-likelihood'
        """
        if isinstance(self._fit, BayesianFit):
            return plots.traces(self._fit, ax)
        return plots.convergence(self._fit, ax)

    def plot_posterior(self, names: Any = None, *, ax: Any = None) -> Any:
        """Plot the posterior of each parameter, or of those in ``names``, over its prior.

        Examples
        --------
        >>> posterior = PrevalenceEstimator.from_counts(
        ...     50, 3330, sensitivity=(103, 122), specificity=(399, 401)
        ... ).fit(method="bayes")
        >>> posterior.plot_posterior("prevalence").axes[0].get_xlabel()
        'prevalence'
        """
        return plots.posterior(require_posterior(self._fit, "plot_posterior()"), names, ax)

    def plot_dependence(self, *, test: str | None = None, ax: Any = None) -> Any:
        """Plot sensitivity and specificity over a test's covariance with an imperfect reference.

        With a gold standard the lines are flat, and it warns that there is nothing to see.

        Examples
        --------
        >>> hiv = PartialVerificationModel.from_counts(
        ...     (203, 46, 13), (11, 163, 1714),
        ...     reference_sensitivity=0.98, reference_specificity=0.93,
        ... )
        >>> len(hiv.fit().plot_dependence().axes[0].lines)
        2
        """
        return plots.dependence(self._fit, test, ax)
