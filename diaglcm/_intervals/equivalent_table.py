"""Profile intervals for a weighted estimate, which has no likelihood of its own.

A sandwich takes an empty cell as known to be empty. So each test gets an *equivalent table*: its
results by disease and verification, with the same estimates, and with as many verified subjects of
each result as their weights are worth (Kish's effective number). That table has a likelihood. If
verification depended on the one test alone, it is the study's own table.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import TINY
from .._data.subjects import Subjects
from .._fitting.maximum import Maximum
from .._fitting.newton import Solution
from .._fitting.verification import REFERENCE_RESULTS
from .._likelihood.problem import Problem
from .._types import DISEASED, HEALTHY, MISSING, Array
from .likelihood_based import LikelihoodIntervals, SamplingDesign

#: With fewer verified subjects than this in a cell, a normal interval is too short.
_SPARSE = 3.0

#: Fewer unverified subjects than this are rounding error.
_NOBODY = 1e-6


class EquivalentTable:
    """That of the test in one ``column``.

    n_verified : (n_grades,), the effective number with each result
    """

    def __init__(self, problem: Problem, theta: Array, column: int, n_verified: Array) -> None:
        self._problem = problem
        self._theta = theta
        self._column = column
        mixture = problem.mixture
        (rates,) = mixture.typical_rates(theta[None])[..., mixture.scales[column].cutoffs]
        (prevalence,) = mixture.typical_prevalence(theta[None])
        shares = np.array(
            [
                prevalence * -np.diff(rates[DISEASED], prepend=1, append=0),
                (1 - prevalence) * np.diff(rates[HEALTHY], prepend=0, append=1),
            ]
        )
        subjects = shares.sum(axis=0) * problem.study.nobs / problem.study.kish_effect
        verified = np.minimum(n_verified, subjects)
        #: The diseased, the healthy and the unverified: (3, n_grades).
        self.counts = np.vstack(
            [verified * shares / (shares.sum(axis=0) + TINY), subjects - verified]
        )

    @property
    def is_sparse(self) -> bool:
        return bool(self.counts[[DISEASED, HEALTHY]].min() < _SPARSE)

    @cached_property
    def _maximum(self) -> Maximum:
        """In the table's study the other tests were never done."""
        study = self._problem.study
        status, grade = np.nonzero(self.counts > _NOBODY)
        results = np.full((len(grade), len(study.tests)), MISSING, dtype=np.int8)
        results[:, self._column] = grade
        results[:, -1] = np.array(REFERENCE_RESULTS)[status]
        subjects = Subjects(
            results=results,
            matrices={},
            covariates={},
            counts=self.counts[status, grade],
            positives=None,
            sample_weights=None,
            index=pd.RangeIndex(len(grade)),
            kept=None,
        )
        problem = Problem(replace(study, data=subjects, is_weighted=False), self._problem.mixture)
        return Maximum.from_solution(problem, Solution.unsolved(self._theta[None]))

    def intervals(self, cov: Array, cluster_effect: float, df: float) -> LikelihoodIntervals:
        """A profile is widened where the estimate's own variance, by ``cov``, is the larger."""
        design = SamplingDesign(np.full(len(cov), cluster_effect), lambda members: cov, df)
        return LikelihoodIntervals(self._maximum, self._theta, cov, design)
