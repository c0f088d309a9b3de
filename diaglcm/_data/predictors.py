"""The formulas of one model taken together: the columns that they read, and their designs."""

import re
from collections.abc import Iterable, Mapping

from .._types import PREVALENCE, Array
from ..exceptions import DataError
from .covariates import Columns
from .design import Design
from .formula import RightSide
from .model_frame import ModelFrame
from .subjects import Subjects


class Predictors:
    """The right side of each probability that has covariates, by the probability's name.

    The rates come first and the prevalence last. Those with the same text share one `Design`.
    The formulas of ``selection`` only add their covariates.
    """

    def __init__(
        self, frame: ModelFrame, rate_formulas: Mapping[str, str], selection: Iterable[RightSide]
    ) -> None:
        texts = dict(rate_formulas)
        #: The columns of an ``exog`` array, which are the prevalence's design as they stand.
        self.array_columns: list[str] = []
        if isinstance(frame.right_side, str):
            texts[PREVALENCE] = frame.right_side
        else:
            self.array_columns = frame.right_side

        distinct_texts = dict.fromkeys(texts.values())
        parsed = {text: RightSide(text, frame.table, frame.scope) for text in distinct_texts}
        self.right_sides = {
            name: parsed[text] for name, text in texts.items() if parsed[text].expressions
        }
        self._all = list(self.right_sides.values())
        self._tests: list[str] = []
        for name in self.columns:
            if name in frame.tests:
                raise DataError(
                    f"{name!r} is both a test and a covariate. Use it as one or the other."
                )
        self._all += selection
        self._tests = frame.tests

    @property
    def columns(self) -> list[str]:
        names = list(self.array_columns)
        for right_side in self._all:
            names += right_side.columns
        return [name for name in dict.fromkeys(names) if name not in self._tests]

    @property
    def label_columns(self) -> list[str]:
        """The columns that are only ever read as categories."""
        numeric = set(self.array_columns)
        for right_side in self._all:
            numeric |= right_side.numeric_columns
        return [name for name in self.columns if name not in numeric]

    def recodes(self, column: str) -> bool:
        """Whether the formulas only use a column after rewriting its text: ``site.str.lower()``."""
        uses = [
            expression.name
            for right_side in self._all
            for expression in right_side.expressions.values()
            if column in expression.columns
        ]
        recoding = re.compile(rf"\b{re.escape(column)}\b['\")]*\.(str|replace|map)\b")
        return all(recoding.search(use) for use in uses)

    def learn(
        self, covariates: Columns, counts: Array | None, *, are_repeats: bool = False
    ) -> dict[str, Design]:
        """Each probability's design, from rows that stand for ``counts`` subjects each.

        ``are_repeats`` says that the counts are frequency weights, not numbers of trials.
        """
        distinct = dict.fromkeys(self.right_sides.values())
        learnt = {each: Design.learn(each, covariates, counts, are_repeats) for each in distinct}
        designs = {name: learnt[right_side] for name, right_side in self.right_sides.items()}
        if self.array_columns:
            designs[PREVALENCE] = Design.from_columns(self.array_columns)
        return designs


def design_matrices(designs: Mapping[str, Design], subjects: Subjects) -> dict[str, Array]:
    """Each design's matrix, built once however many share it. A row of nobody may hold NaN."""
    counts = subjects.counts
    n_rows = len(subjects.results)
    is_nobody = None if counts is None or counts.all() else counts == 0
    distinct = dict.fromkeys(designs.values())
    built = {design: design.matrix(subjects.covariates, n_rows, is_nobody) for design in distinct}
    return {name: built[design] for name, design in designs.items()}
