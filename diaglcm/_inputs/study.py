"""A user's table and options, validated and reduced to arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._spec import Effect, Pair, Rate
from .._types import MISSING, PREVALENCE, RATE_NAMES, Array, Key
from ..exceptions import DataError
from . import accuracy, columns
from .coding import Coding, codings_by_test, read_results
from .dependence import Dependence, read_dependence
from .design import Design
from .formula import RightSide
from .source import Source
from .table import Table, listing

MOST_TESTS = 1000


@dataclass
class Specification:
    """All that defines a model apart from the subjects. The reference, if any, is the last test."""

    tests: list[str]
    has_reference: bool
    rates: dict[Key, Rate]
    designs: dict[Key, Design]
    pairs: list[Pair]
    effect: Effect | None
    codings: dict[str, dict[Any, int]]
    labels: list[str]  #: the covariates that are only ever read as categories

    @property
    def studied(self) -> list[str]:
        """The tests under study."""
        return self.tests[:-1] if self.has_reference else self.tests

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for d in self.designs.values() for name in d.columns))


@dataclass
class Tally:
    """What became of the input, for the summary. It says nothing of any one subject."""

    nobs: int
    dropped: dict[str, tuple[int, int]]  #: reason -> (rows, subjects)
    missing: list[int]  #: results missing, by test
    readings: dict[str, str]  #: how each test's labels were read
    weighted: bool
    positive: float = 0.0  #: positive on the first test, by weight; set for one-test models


class Lines(NamedTuple):
    """Groups of identical subjects: rows, or the positives and the negatives of a row."""

    row: Array | slice
    results: Array
    counts: Array | None  #: None means one each


@dataclass
class Subjects:
    """The rows that were kept."""

    results: Array
    matrices: dict[Key, Array]
    covariates: dict[str, pd.Series]
    counts: Array | None
    positives: Array | None  #: with `trials=`, how many of each row's count were positive
    sample_weights: Array | None
    index: pd.Index  #: of all the rows that were offered
    kept: Array | None  #: positions in ``index``, unless all were kept
    table: Table | None = field(default=None, repr=False)  #: for clusters named later; not saved

    @property
    def row_labels(self) -> pd.Index:
        return self.index if self.kept is None else self.index[self.kept]

    def lines(self) -> Lines:
        """The lines that stand for at least one subject."""
        results, counts, row = self.results, self.counts, np.arange(0)
        if counts is None or (self.positives is None and counts.all()):
            return Lines(slice(None), results, counts)
        row = np.arange(len(results))
        if self.positives is not None:
            results = np.repeat(np.array([[1], [0]], dtype=np.int8), len(row), axis=0)
            row, counts = np.tile(row, 2), np.append(self.positives, counts - self.positives)
        return Lines(row[counts > 0], results[counts > 0], counts[counts > 0])

    def groups(self, given: Any) -> Array:
        """Cluster codes for the kept rows, from a column name or from values."""
        table = self.table or Table(pd.DataFrame(index=self.index))
        if isinstance(given, str) and self.table is None:
            raise DataError(
                f"Saved results keep only the columns that the model used, so {given!r} cannot "
                "be looked up. Pass the cluster labels themselves."
            )
        kept = self.kept
        if not isinstance(given, pd.Series) and np.shape(given) == (len(self.results),):
            table, kept = Table(pd.DataFrame(index=self.row_labels)), None
        column, label = table.lookup(given, "groups")
        used = np.ones(len(self.results), bool) if self.counts is None else self.counts > 0
        return columns.read_groups(column if kept is None else column.iloc[kept], label, used)


def _read_rates(
    tests: Sequence[str], stated: tuple[Any, Any], reference: tuple[Any, Any] | None
) -> dict[Key, Rate | str]:
    rates: dict[Key, Rate | str] = {}
    for cls, name in enumerate(RATE_NAMES):
        given = accuracy.by_test(stated[cls], tests[:-1] if reference else tests, name)
        rates |= {(cls, k): accuracy.read_rate(*pair) for k, pair in enumerate(given)}
        if reference:
            rates[cls, len(tests) - 1] = stated_rate(reference[cls], f"reference_{name}")
    for k, test in enumerate(tests):
        se, sp = (getattr(rates[cls, k], "stated", None) for cls in range(2))
        if se is not None and sp is not None:
            accuracy.check_informative(se, sp, repr(test))
    return rates


def stated_rate(value: Any, argument: str) -> Rate:
    """An accuracy that the data at hand cannot estimate."""
    rate = accuracy.read_rate(value, argument)
    if isinstance(rate, str) or rate.stated is None:
        raise DataError(
            f"{argument} is {value!r}, but these data can neither estimate it nor a formula for "
            "it. Give a number (1 for a perfect test) or validation counts (correct, total)."
        )
    return rate


def _check_tests(tests: Sequence[str], table: Table) -> None:
    for name in {name for name in tests if tests.count(name) > 1}:
        raise DataError(f"The test {name!r} is named twice. Name each test once.")
    if not 1 <= len(tests) <= MOST_TESTS:
        raise DataError(
            f"There are {len(tests)} tests; give between 1 and {MOST_TESTS}. Subjects go in "
            "rows and tests in columns."
        )
    if not len(table):
        raise DataError("The data are empty: they have no rows. Check the frame and any subset.")


def _read_trials(table: Table, test: str, trials: Any) -> tuple[Array, Array]:
    """Positives and totals; NaN where either is missing."""
    positives = columns.read_amounts(
        table.column(test), f"Column {test!r}", whole=True, blanks=True
    )
    if np.ndim(trials) == 0 and not isinstance(trials, str):
        trials = np.full(len(table), trials)
    column, label = table.lookup(trials, "trials")
    totals = columns.read_amounts(column, label, whole=True, blanks=True)
    for row in np.flatnonzero(~(positives <= totals) & ~np.isnan(positives))[:1]:
        raise DataError(
            f"Column {test!r} has {positives[row]:g} positive out of {totals[row]:g} tested in "
            f"row {listing(table.index[[row]])}. Positives cannot outnumber the tested; check "
            f"that column and {label[0].lower()}{label[1:]}."
        )
    return positives, totals


def _dropped(
    untested: Array, covariates: Mapping[str, pd.Series], missing: str, index: pd.Index
) -> dict[str, Array]:
    """The rows to leave out, by reason."""
    if missing not in ("drop", "raise"):
        raise DataError(f"missing is {missing!r}. Give 'drop' or 'raise'.")
    gaps = {name: column.isna().to_numpy() & ~untested for name, column in covariates.items()}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    for name, gap in gaps.items():
        if missing == "raise" or gap[~untested].all():
            raise DataError(
                f"Column {name!r} is missing in {gap.sum()} of {(~untested).sum()} rows, such as "
                f"row {listing(index[gap][:1])}. Fill it in, take it out of the formula, or leave "
                "those rows out with missing='drop'."
            )
    reasons = {"no test result": untested} if untested.any() else {}
    if gaps:
        reasons[f"missing {' or '.join(gaps)}"] = np.logical_or.reduce(list(gaps.values()))
    return reasons


def read_study(
    source: Source,
    *,
    stated: tuple[Any, Any],
    reference: tuple[Any, Any] | None = None,
    dependence: Dependence = None,
    freq_weights: Any = None,
    trials: Any = None,
    sample_weights: Any = None,
    coding: Coding | None = None,
    missing: str = "drop",
) -> tuple[Specification, Tally, Subjects]:
    """Validate everything. ``stated`` and ``reference`` are (sensitivity, specificity)."""
    table, tests = source.table, source.tests
    _check_tests(tests, table)
    codings = codings_by_test(coding, tests)
    given = _read_rates(tests, stated, reference)
    texts = {key: text for key, text in given.items() if isinstance(text, str)}
    as_given = [] if isinstance(source.covariates, str) else source.covariates
    if isinstance(source.covariates, str):
        texts[PREVALENCE] = source.covariates
    parsed = {text: RightSide(text, table, source.scope) for text in set(texts.values())}
    formulas = {key: parsed[text] for key, text in texts.items() if parsed[text].factors}
    names = list(dict.fromkeys([*as_given, *(c for f in formulas.values() for c in f.columns)]))
    numeric = set(as_given).union(*(formula.numeric for formula in formulas.values()))
    for name in set(names) & set(tests):
        raise DataError(f"{name!r} is both a test and a covariate. Use it as one or the other.")

    results = np.empty((len(table), len(tests)), dtype=np.int8, order="F")
    readings, positives, counts = {}, None, None
    if trials is None:
        for k, test in enumerate(tests):
            results[:, k], readings[test] = read_results(table.column(test), test, codings[test])
    else:
        positives, counts = _read_trials(table, tests[0], trials)
        results[:, 0] = np.where(np.isnan(positives), MISSING, positives > 0)
    covariates = {c: columns.read_covariate(table.column(c), c, c not in numeric) for c in names}
    untested = results.max(1) == MISSING
    reasons = _dropped(untested, covariates, missing, table.index)
    keep = ~np.logical_or.reduce([untested, *reasons.values()])

    def amounts(values: Any, argument: str, whole: bool) -> Array:
        """A row that is left out anyway needs no weight."""
        column, label = table.lookup(values, argument)
        columns.read_amounts(column[keep], label, whole=whole)
        return columns.read_amounts(column, label, whole=whole, blanks=True)

    if freq_weights is None and trials is None and sample_weights is None:
        columns.warn_of_unused_counts(table, results, covariates)
    if freq_weights is not None:
        repeats = amounts(freq_weights, "freq_weights", True)
        counts = repeats if counts is None else counts * repeats
        positives = None if positives is None else positives * repeats
    weights = None if sample_weights is None else amounts(sample_weights, "sample_weights", False)
    if weights is not None and (keep & (weights == 0)).any():
        reasons["a sample weight of 0"] = keep & (weights == 0)
        keep = keep & (weights > 0)
    dropped = {
        reason: (int(rows.sum()), int(rows.sum() if counts is None else np.nansum(counts[rows])))
        for reason, rows in reasons.items()
    }
    kept = None if keep.all() else np.flatnonzero(keep)
    if kept is not None:
        results = np.asfortranarray(results[kept])
        counts, positives, weights = (
            a if a is None else a[kept] for a in (counts, positives, weights)
        )
    nobs = len(results) if counts is None else int(counts.sum())
    absent = [
        int(np.count_nonzero(c == MISSING) if counts is None else counts[c == MISSING].sum())
        for c in results.T
    ]
    for test, count in zip(tests, absent, strict=True):
        if count == nobs and (nobs or untested.all()):
            raise DataError(
                f"The test {test!r} has no results in the rows that can be used. Check the "
                "column and its coding, or leave the test out."
            )
    if not nobs:
        raise DataError("The data are empty: no subjects are left. Check counts and covariates.")

    covariates = {name: columns.complete_rows(c, kept) for name, c in covariates.items()}
    learnt = {f: Design.learn(f, covariates, counts) for f in dict.fromkeys(formulas.values())}
    designs = {key: learnt[formula] for key, formula in formulas.items()}
    if as_given:
        designs[PREVALENCE] = Design.from_columns(as_given)
    optional = None if counts is None or counts.all() else counts == 0
    built = {design: design.matrix(covariates, optional) for design in set(designs.values())}
    for name, column in covariates.items():
        columns.warn_of_odd_levels(column, name)
    rates = {PREVALENCE: Rate()} | {
        k: r if isinstance(r, Rate) else Rate() for k, r in given.items()
    }
    rates |= {key: Rate(width=len(design.names)) for key, design in designs.items()}
    pairs, effect = read_dependence(dependence, tests, rates)
    labels = [name for name in names if name not in numeric]
    matrices = {key: built[design] for key, design in designs.items()}
    tally = Tally(
        nobs, dropped, absent, {t: r for t, r in readings.items() if r}, weights is not None
    )
    if len(tests) == 1:
        each = np.ones(len(results)) if counts is None else counts
        ill = each * results[:, 0] if positives is None else positives
        tally.positive = float(
            ill.sum() if weights is None else ill @ weights / (each @ weights) * nobs
        )
    return (
        Specification(tests, reference is not None, rates, designs, pairs, effect, codings, labels),
        tally,
        Subjects(
            results, matrices, covariates, counts, positives, weights, table.index, kept, table
        ),
    )


def read_new_rows(
    spec: Specification, table: Table, keys: Sequence[Key]
) -> tuple[dict[Key, Array], Array]:
    """The design matrices of ``keys`` for the rows of new data that have every covariate."""
    designs = {key: spec.designs[key] for key in keys if key in spec.designs}
    names = dict.fromkeys(name for design in designs.values() for name in design.columns)
    # Any factor's levels are known by now, so text of digits is checked against them instead.
    factors = [f for design in designs.values() for f in design.recipe["factors"]]
    labels = {*spec.labels, *(c for f in factors if f["levels"] for c in f["columns"])}
    found = {
        name: columns.read_covariate(table.column(name), name, name in labels) for name in names
    }
    complete = np.ones(len(table), dtype=bool)
    for column in found.values():
        complete &= column.notna().to_numpy()
    rows = np.flatnonzero(complete)
    found = {name: columns.complete_rows(column, rows) for name, column in found.items()}
    matrices = {}
    for key, design in designs.items():
        design.check_portable()
        matrices[key] = design.matrix(found) if len(rows) else np.empty((0, len(design.names)))
    return matrices, rows


def read_new_results(spec: Specification, table: Table) -> Array:
    """Whichever results new data hold; a test without a column was not done."""
    results = np.full((len(table), len(spec.tests)), MISSING, dtype=np.int8)
    if not set(spec.tests) & set(table.names):
        raise DataError(
            f"exog has none of the test columns {listing(spec.tests)}. Add the results to "
            "condition on, or ask for which='prevalence'."
        )
    for k, test in enumerate(spec.tests):
        if test in table.names:
            results[:, k], _ = read_results(table.column(test), test, spec.codings[test])
    return results
