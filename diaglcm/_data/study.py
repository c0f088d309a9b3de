"""A validated study: all that the likelihood and the report need to know of the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._types import STATUSES, Array, rate_name
from ..exceptions import DataError
from . import whitening
from .design import Design
from .grades import Cutoff, Grades, cutoffs_of
from .rows import Rows
from .selection import IMPUTATION, PROBABILITY, VERIFICATION, Selection, crossed
from .stated import Stated
from .subjects import Subjects


@dataclass(eq=False)
class Study:
    """Only ``data`` says anything of one subject, so the rest outlives ``remove_data()``.

    Its dicts are keyed by the names of the probabilities: `PREVALENCE`, or a `rate_name`.
    """

    tests: list[str]  #: the reference, if there is one, is last
    has_reference: bool
    stated: dict[str, Stated]  #: the known or validated rates: sensitivities, then specificities
    designs: dict[str, Design]  #: for those with covariates: the rates, then the prevalence
    roots: dict[str, Array]  #: each design's `triangular_root`, whose inverse whitens it
    codings: dict[str, dict[Any, int]]  #: by test, the code of each of the user's own labels
    label_columns: list[str]  #: the covariates that are only ever read as categories
    nobs: int
    dropped: dict[str, tuple[int, int]]  #: reason -> (rows, subjects)
    n_missing: list[int]  #: by test, the subjects who have no result
    readings: dict[str, str]  #: by test, how labels other than 0 and 1 were read
    is_weighted: bool  #: whether there are survey weights
    n_positive: float  #: in a study of one test its positives, by weight; otherwise 0
    data: Subjects | None = field(repr=False)  #: None once removed; read it as `subjects`
    #: The names of the columns that gave ``trials``, ``freq_weights`` and ``sample_weights``.
    weight_columns: list[str] = field(default_factory=list)
    group_column: str | None = None  #: the name of the groups that have a random effect
    n_groups: int = 0
    n_members: int = 0  #: in all the pools, if there are any; ``nobs`` then counts the pools
    grades: dict[str, Grades] = field(default_factory=dict)  #: for the tests in ``categories``
    selection: Selection = field(default_factory=Selection)

    @property
    def has_data(self) -> bool:
        return self.data is not None

    @property
    def subjects(self) -> Subjects:
        if self.data is None:
            raise DataError(
                "This needs the subjects' data, which remove_data() removed. The default "
                "summary and predict() on new data still work; refit the model for the rest."
            )
        return self.data

    def without_data(self) -> Study:
        return replace(self, data=None)

    def with_selection(self, names: Sequence[str]) -> Study:
        """The same study, whose rows also have these matrices of `selection`.

        By default imputation has the formula of verification, and that crosses the tests.
        """
        subjects = self.subjects
        formulas = dict(self.selection.formulas)
        matrices = dict(subjects.selection)
        if set(names) - set(matrices):
            if VERIFICATION not in matrices:
                default = crossed(subjects, self.studied, self.grades)
                formulas[VERIFICATION], matrices[VERIFICATION] = default
            if IMPUTATION in names:
                formulas.setdefault(IMPUTATION, formulas[VERIFICATION])
                matrices.setdefault(IMPUTATION, matrices[VERIFICATION])
        chosen = {name: matrices[name] for name in names}
        subjects = replace(subjects, matrices=subjects.matrices | chosen, selection=matrices)
        rows = subjects.distinct_rows()
        roots = dict(self.roots)
        for name in names:
            root = whitening.triangular_root(rows.designs[name], rows.weights_of(name))
            roots[name] = np.eye(1) if name == PROBABILITY else root
        selection = replace(self.selection, formulas=formulas)
        study = replace(self, data=subjects, roots=roots, selection=selection)
        study.rows = study.whiten_rows(rows)
        return study

    @property
    def has_verification_term(self) -> bool:
        """Whether who was verified is part of the likelihood."""
        return VERIFICATION in self.roots

    def terms_of(self, name: str) -> tuple[str | None, list[str]]:
        """The text of a formula, and the names of its matrix's columns."""
        formula = self.designs[name] if name in self.designs else self.selection.formulas[name]
        return formula.text, list(formula.names)

    @property
    def studied(self) -> list[str]:
        """The tests under study: all but a reference."""
        return self.tests[:-1] if self.has_reference else self.tests

    @cached_property
    def cutoffs(self) -> list[Cutoff]:
        """Every binary test, and every cut-off of a graded one. These are a mixture's tests."""
        return cutoffs_of(self.tests, self.grades)

    @property
    def reported(self) -> list[str]:
        """The names of the cut-offs under study, by which their measures are reported."""
        names = [cutoff.name for cutoff in self.cutoffs]
        return names[:-1] if self.has_reference else names

    @property
    def graded(self) -> list[str]:
        """The tests that were given more than two categories."""
        return [test for test in self.tests if test in self.grades and self.grades[test].is_graded]

    @property
    def columns(self) -> list[str]:
        """The covariates that any of the formulas reads."""
        names = (name for design in self.designs.values() for name in design.columns)
        return list(dict.fromkeys(names))

    @property
    def has_groups(self) -> bool:
        return self.group_column is not None

    @property
    def is_pooled(self) -> bool:
        return self.n_members > 0

    @property
    def units(self) -> str:
        """What ``nobs`` counts."""
        return "pools" if self.is_pooled else "subjects"

    @property
    def has_gold_standard(self) -> bool:
        """Whether there is a reference that is known never to be wrong."""
        if not self.has_reference:
            return False
        reference = self.tests[-1]
        return all(self.stated[rate_name(status, reference)].known == 1 for status in STATUSES)

    @property
    def is_single_count(self) -> bool:
        """Whether the data are no more than one test's positives out of those tested."""
        return len(self.tests) == 1 and not self.designs and not self.is_pooled

    @cached_property
    def whiteners(self) -> dict[str, Array]:
        """Each design's W. The solver works on ``design @ W``, and the user's beta is W @ its."""
        return {name: whitening.whitener(root) for name, root in self.roots.items()}

    def whiten(self, matrices: Mapping[str, Array]) -> dict[str, Array]:
        """Design matrices on the user's scale, carried to the solver's."""
        return {
            name: whitening.whiten(matrix, self.whiteners[name])
            for name, matrix in matrices.items()
        }

    def whiten_rows(self, rows: Rows) -> Rows:
        """``rows`` must be newly collapsed, since their designs may be overwritten."""
        designs = {
            name: whitening.whiten_in_place(design, self.whiteners[name])
            for name, design in rows.designs.items()
        }
        return replace(rows, designs=designs)

    @cached_property
    def rows(self) -> Rows:
        """The distinct rows, with whitened designs. Their weights include any survey weights."""
        return self.whiten_rows(self.subjects.distinct_rows())

    @cached_property
    def membership(self) -> sparse.coo_array:
        """(n_kept, n_rows): how many subjects of each kept row are in each distinct row.

        There is one entry for each set of `Subjects.alike`, in that order, so that ``.col`` equals
        ``rows.inverse``. The entries count subjects, or like pools, without `row_factors`.
        """
        n_kept = len(self.subjects.results)
        rows, results, sizes = self.subjects.alike()
        if sizes is None:
            sizes = np.ones(len(results))
        positions = (np.arange(n_kept)[rows], self.rows.inverse)
        # A copy, because some of SciPy's methods sort the entries in place.
        return sparse.coo_array((sizes, positions), shape=(n_kept, len(self.rows)), copy=True)

    def totals_by_kept_row(self, per_subject: Array) -> Array:
        """From one subject of each distinct row to the weighted total of each kept row."""
        totals = self.membership @ per_subject
        return totals if self.row_factors is None else (totals.T * self.row_factors).T

    @cached_property
    def row_factors(self) -> Array | None:
        return self.subjects.row_factors()

    @cached_property
    def survey_weights(self) -> Array | None:
        """(n_kept,): each row's weight per subject, with a mean of 1 over subjects."""
        return self.subjects.survey_weights() if self.is_weighted else None

    @cached_property
    def kish_effect(self) -> float:
        """Kish's design effect of the weights: the mean of their squares over subjects."""
        if self.survey_weights is None:
            return 1.0
        rows, _, sizes = self.subjects.alike()
        return float(np.average(self.survey_weights[rows] ** 2, weights=sizes))
