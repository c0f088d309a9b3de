"""What the summary adds when the tests are verified by a reference."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._data.study import Study
from .._estimands.measures import MEASURES
from .._estimators.fit import Fit
from .._fitting.verification import by_grade, verification_table
from .._jet import Jet
from .._types import RATE_NAMES
from ..exceptions import DataError
from . import tables
from .content import Section, number

NAIVE_NOTE = "Naive estimates use the verified only, and take the reference as the truth."


def verification(study: Study) -> Section:
    """Who was verified, by each test's result."""
    rows = []
    for column, test in enumerate(study.studied):
        results = study.grades[test].used if test in study.graded else ["negative", "positive"]
        for result, counts in zip(results[::-1], by_grade(study.rows, column)[::-1], strict=True):
            reference_positive, reference_negative, _ = counts
            share_verified = (reference_positive + reference_negative) / max(counts.sum(), 1)
            cells = [f"{count:.0f}" for count in counts]
            rows.append([test, str(result), *cells, f"{share_verified:.1%}"])
    header = ["Test", "Result", "Reference +", "Reference -", "Unverified", "Verified"]
    title = "Verification (weighted counts)" if study.is_weighted else "Verification"
    return Section(title=title, header=header, rows=rows, stubs=2)


def _among_verified(study: Study, test: int) -> tuple[Jet, Jet, Jet]:
    """The sensitivity, specificity and prevalence, with the reference taken as the truth."""
    cutoff = study.cutoffs[test]
    verified = verification_table(study.rows, cutoff.column, cutoff.least)[:, :2]
    (true_positive, false_positive), (false_negative, true_negative) = verified
    diseased = true_positive + false_negative
    healthy = true_negative + false_positive
    se = Jet.constant(true_positive / diseased)
    sp = Jet.constant(true_negative / healthy)
    p = Jet.constant(diseased / (diseased + healthy))
    return se, sp, p


def _insert_naive_column(section: Section, values: Sequence[float]) -> None:
    """It comes first after the labels."""
    column = section["stubs"]
    section["header"].insert(column, "Naive")
    for row, value in zip(section["rows"], values, strict=True):
        row.insert(column, number(value))


def add_naive_estimates(
    study: Study, measures: Sequence[str], prevalence: Section, accuracy: Section
) -> None:
    """Give the two sections a column of what the verified alone would show."""
    with np.errstate(all="ignore"):  # a measure of an empty class is NaN, and is left blank
        by_test = [_among_verified(study, test) for test in range(len(study.reported))]
        naive = [MEASURES[name].function(*rates) for rates in by_test for name in measures]
    _, _, naive_prevalence = by_test[0]
    blanks = [np.nan for _ in prevalence["rows"][1:]]
    _insert_naive_column(prevalence, [float(naive_prevalence.value), *blanks])
    _insert_naive_column(accuracy, [float(measure.value) for measure in naive])


def dependence_range(fit: Fit) -> Iterator[Section]:
    """How far the estimates could move with the dependence, if the model has such bounds."""
    try:
        bounds = tables.bounds(fit.problem, "dependence", RATE_NAMES, lambda: fit.maximum.theta)
    except DataError:
        return
    rows = [
        [test, MEASURES[name].label, number(lower), number(upper)]
        for (test, name), lower, upper in bounds.itertuples()
    ]
    title = "Range of the estimates over all admissible covariances with the reference"
    yield Section(title=title, header=["Test", "Measure", "Lowest", "Highest"], rows=rows, stubs=2)
