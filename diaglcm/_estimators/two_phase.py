"""From a problem and a weighting method to its fit: which models it needs, and its errors."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import TINY
from .._checks.concerns import worse_than_chance
from .._checks.identification import check_formulas, check_results_verified
from .._checks.selection import check_both_classes, check_strata_verified, concerns_of_weighting
from .._data.grades import at_cutoffs
from .._data.selection import IMPUTATION, PROBABILITY, VERIFICATION
from .._data.study import Study
from .._data.survey import Clusters
from .._fitting.logistic_regression import is_moved
from .._fitting.sampling import Units, sampling_units
from .._fitting.weighting import (
    USE_WEIGHTS,
    Weighting,
    by_grade,
    gradients_of_params,
    params_of,
)
from .._intervals.sandwich import corrected_counts
from .._likelihood.problem import Problem
from .._messages import NOT_CONVERGED, Concern
from .._types import POSITIVE, Array, Saved
from .weighted import WeightedFit

#: A smaller variance is 0 but for rounding error.
_NO_VARIANCE = 1e-20


def _models_of(study: Study, method: str) -> list[str]:
    """The matrices that a method needs, and those of verification that the summary shows.

    "fi" and "msi" do without the default model of verification if they have a formula of their own,
    since the crossed tests may have a stratum in which nobody was verified.
    """
    stated = study.selection.formulas
    of_disease = [] if method == "ipw" else [IMPUTATION]
    if study.selection.probability_name is not None:
        return [PROBABILITY, *of_disease]
    if method in USE_WEIGHTS or VERIFICATION in stated or IMPUTATION not in stated:
        return [VERIFICATION, *of_disease]
    return of_disease


class TwoPhase:
    """One method on one study, with the design of the first phase."""

    def __init__(
        self, problem: Problem, method: str, survey: Clusters, use_correction: bool
    ) -> None:
        self.problem = problem
        self.survey = survey
        self.use_correction = use_correction
        #: The same subjects, whose distinct rows keep apart whatever the models do.
        self.study = problem.study.with_selection(_models_of(problem.study, method))
        self.weighting = Weighting(self.study.rows, method)

    @classmethod
    def of(cls, fit: WeightedFit) -> TwoPhase:
        return cls(fit.problem, fit.method, fit.survey, fit.use_correction)

    @cached_property
    def units(self) -> Units:
        return sampling_units(self.study, self.survey.codes, self.survey.strata)

    @cached_property
    def _subjects(self) -> Units:
        return sampling_units(self.study, None)

    @cached_property
    def counts(self) -> Array:
        """The diseased and the healthy of each row: (2, n_rows)."""
        return self.weighting.solved.shares[0] * self.study.rows.weights

    @cached_property
    def influences(self) -> Array:
        """That of one subject of each row on the params: (n_rows, n_params)."""
        binary = at_cutoffs(self.study.rows.results, self.problem.mixture.n_grades)
        gradients = gradients_of_params(binary[:, :-1] == POSITIVE, self.counts)
        return self.weighting.influences(gradients)

    def by_unit(self, influences: Array) -> Array:
        return self.units.within_strata(self.units.totals(influences))

    def _cov_root(self, influences: Array) -> Array:
        """The covariance is the sum of the squares of the units' influences."""
        counts = corrected_counts(self.units, self.units.counts, self.survey, self.use_correction)
        weighted = self.by_unit(influences) * np.sqrt(counts)[:, None]
        padding = np.zeros((influences.shape[1], influences.shape[1]))  # keeps the root square
        return np.linalg.qr(np.vstack([weighted, padding]), mode="r").T

    def _cluster_effect(self, cov_root: Array) -> float:
        plain = self._subjects.counts @ self._subjects.totals(self.influences) ** 2
        varies = plain > _NO_VARIANCE
        effects = (cov_root**2).sum(axis=1)[varies] / plain[varies]
        return max(float(effects.mean()), 1.0)

    def _n_verified(self, column: int, weights: Array) -> Array:
        """Kish's (sum of w)^2 / sum of w^2, by a test's result. ``weights`` is by row."""
        rows = self.study.rows
        has_grade = np.equal.outer(rows.results[:, column], np.arange(rows.n_grades[column]))
        squares = self._subjects.counts @ self._subjects.totals(weights[:, None] * has_grade) ** 2
        return by_grade(rows, weights * rows.weights, column) ** 2 / (squares + TINY)

    def _coefficients(self, name: str) -> Saved:
        """An infinite coefficient is NaN."""
        model = self.weighting.solved.models[name]
        whitener = self.study.whiteners[name]
        is_infinite = is_moved(whitener, model.endless[0])
        root = self._cov_root(self.weighting.influence_on_model(name) @ whitener.T)
        formula = self.study.selection.formulas[name]
        return {
            "text": formula.text,
            "names": formula.names,
            "params": np.where(is_infinite, np.nan, whitener @ model.coefficients[0]),
            "bse": np.where(is_infinite, np.nan, np.linalg.norm(root, axis=1)),
        }

    def fit(self) -> tuple[WeightedFit, list[Concern]]:
        """The fit, and what to warn of."""
        study = self.study
        weighting = self.weighting
        check_formulas(study)
        check_results_verified(self.problem, offer_priors=False)
        check_strata_verified(study, weighting)
        check_both_classes(study, weighting)

        models, (pi,), _, _ = weighting.solved
        converged = all(model.converged[0] for model in models.values())
        concerns = list(concerns_of_weighting(study, weighting)) if converged else [NOT_CONVERGED]
        weights = weighting.is_verified / pi
        has_weights = bool({VERIFICATION, PROBABILITY} & set(weighting.designs))
        cov_root = self._cov_root(self.influences)
        fit = WeightedFit(
            self.problem,
            weighting.method,
            params=params_of(study.rows, self.counts[None])[0],
            cov_root=cov_root,
            cov_type="cluster" if self.survey.count else "HC0",
            retvals={"converged": converged, "iterations": 0},
            concerns=[],
            sandwich_clusters=self.survey,
            use_correction=self.use_correction,
            models={name: self._coefficients(name) for name in models},
            largest_weight=float(weights.max()) if has_weights else np.nan,
            n_verified=[self._n_verified(column, weights) for column in range(len(study.studied))],
            cluster_effect=self._cluster_effect(cov_root),
        )
        concerns += worse_than_chance(self.problem, fit.theta, fit.uninformed)
        fit.concerns = [concern.text for concern in concerns]
        return fit, concerns
