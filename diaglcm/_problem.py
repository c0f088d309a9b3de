"""A study joined to its likelihood: the one object that inference and reports work from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ._inputs.study import Lines, Specification, Subjects, Tally
from ._likelihood import rows as row_tools
from ._likelihood.layout import Layout, Parameter
from ._likelihood.mixture import Evaluation, Likelihood
from ._likelihood.rows import Rows
from ._types import CLASS_NAMES, PREVALENCE, RATE_NAMES, Array, Key
from .exceptions import DataError


class Problem:
    """``roots`` holds each design's triangular root, whose inverse whitens it."""

    def __init__(
        self,
        spec: Specification,
        tally: Tally,
        subjects: Subjects | None,
        roots: Mapping[Key, Array] | None = None,
    ) -> None:
        self.spec, self.tally, self._subjects = spec, tally, subjects
        self.layout = Layout(spec.rates, spec.pairs, spec.effect)
        if roots is None:
            rows = self._raw_rows
            roots = {
                key: row_tools.triangular_root(design, rows.weights_of(key))
                for key, design in rows.designs.items()
            }
        self.roots = dict(roots)
        self.whiteners = {key: row_tools.whitener(root) for key, root in self.roots.items()}
        #: Carries whitened parameters to the user's.
        self.unwhiten = np.eye(self.layout.size)
        for key, matrix in self.whiteners.items():
            self.unwhiten[self.layout.index[key], self.layout.index[key]] = matrix
        self.names = [self._name(parameter) for parameter in self.layout.parameters]
        for key, design in spec.designs.items():
            self.names[self.layout.index[key]] = [self.qualified(key, n) for n in design.names]

    def rate_name(self, key: Key) -> str:
        if key == PREVALENCE:
            return "prevalence"
        return f"{RATE_NAMES[key[0]]}[{self.spec.tests[key[1]]}]"

    def qualified(self, key: Key, term: str) -> str:
        """The name of a term or coefficient of one of the formulas."""
        return term if key == PREVALENCE else f"{self.rate_name(key)}:{term}"

    def _name(self, parameter: Parameter) -> str:
        if parameter.kind in ("probability", "coefficient"):
            return self.rate_name((parameter.cls, (*parameter.tests, -1)[0]))
        cls = f"_{CLASS_NAMES[parameter.cls]}" if parameter.cls >= 0 else ""
        tests = ",".join(self.spec.tests[k] for k in parameter.tests)
        return f"{parameter.kind}{cls}" + (f"[{tests}]" if tests else "")

    @property
    def has_data(self) -> bool:
        return self._subjects is not None

    @property
    def subjects(self) -> Subjects:
        if self._subjects is None:
            raise DataError(
                "This needs the subjects' data, which remove_data() removed. The default "
                "summary and predict() on new data still work; refit the model for the rest."
            )
        return self._subjects

    def without_data(self) -> Problem:
        return Problem(self.spec, self.tally, None, self.roots)

    @cached_property
    def lines(self) -> Lines:
        return self.subjects.lines()

    @cached_property
    def line_scale(self) -> Array | None:
        """Each line's survey weight per subject, scaled to a mean of 1."""
        if self.subjects.sample_weights is None:
            return None
        weights = self.subjects.sample_weights[self.lines.row]
        return weights / np.average(weights, weights=self.lines.counts)

    @property
    def line_weights(self) -> Array | None:
        counts, scale = self.lines.counts, self.line_scale
        return counts if scale is None else scale if counts is None else counts * scale

    @cached_property
    def _raw_rows(self) -> Rows:
        designs = {key: matrix[self.lines.row] for key, matrix in self.subjects.matrices.items()}
        return row_tools.collapse(self.lines.results, designs, self.line_weights)

    @cached_property
    def likelihood(self) -> Likelihood:
        rows = self._raw_rows
        del self._raw_rows
        designs = self.whiten(rows.designs)
        return Likelihood(
            self.layout, Rows(rows.patterns, designs, rows.pattern, rows.weights, rows.inverse)
        )

    def whiten(self, matrices: Mapping[Key, Array]) -> dict[Key, Array]:
        return {key: row_tools.whiten(m, self.whiteners[key]) for key, m in matrices.items()}

    def params(self, theta: Array) -> Array:
        """The user's parameters."""
        return self.layout.natural(theta) @ self.unwhiten.T

    def natural(self, params: Any, argument: str = "params") -> Array:
        """The user's parameters with their coefficients whitened."""
        if hasattr(params, "keys") and set(params.keys()) == set(self.names):
            params = [params[name] for name in self.names]
        values = np.asarray(params, dtype=float)
        if values.shape != (len(self.names),):
            raise DataError(
                f"{argument} has shape {values.shape}. Give one value for each of {self.names}."
            )
        return np.linalg.solve(self.unwhiten, values)

    @property
    def has_gold_standard(self) -> bool:
        last = self.layout.n_tests - 1
        return self.spec.has_reference and all(
            self.layout.rates[c, last].known == 1 for c in range(2)
        )

    @property
    def is_single_count(self) -> bool:
        """Whether the data are no more than one test's positives out of those tested."""
        return len(self.spec.tests) == 1 and not self.spec.designs


@dataclass
class Fit:
    """What an estimation method found, in the solver's coordinates.

    Where the estimate is not the maximum, ``mle`` is kept too, because profiles start there.
    """

    method: str
    theta: Array
    llf: float
    mle: Array
    at_mle: Evaluation
    modes: Array  #: the maximum, and any others nearly as high
    cov: Array  #: 0 in the rows and columns of parameters on the boundary
    cov_type: str = "nonrobust"
    retvals: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    groups: Array | None = None  #: the cluster of each kept row
    n_groups: int = 0
    design_effects: Array | None = None  #: by parameter, for sandwich errors
    prior: tuple[float, float] | None = None
    draws: Array | None = None  #: theta in each imputed table
    within: Array | None = None  #: and its covariance there
    replicates: Array | None = None  #: theta in each bootstrap resample that could be fitted
    replicate_groups: Array | None = None
    n_resampled_groups: int = 0
    n_failed: int = 0
