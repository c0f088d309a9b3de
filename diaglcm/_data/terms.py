"""The factors and terms of a design, once a study's rows have fixed their coding."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Saved


@dataclass(eq=False)
class Factor:
    """One expression of a formula: numeric, or categorical with the given ``levels``."""

    name: str
    code: str  #: Python, with each column under its `column_alias`
    columns: list[str]
    has_power: bool = False
    levels: list[Any] | None = None
    #: What the code calls each of its learnt transforms, such as a centring or a spline.
    transforms: list[str] = field(default_factory=list)
    #: Whether a row's value ignores the other rows, unlike that of ``age - age.mean()``.
    rowwise: bool = True

    def transform_key(self, transform: str) -> str:
        """A transform's name in the whole design. No identifier, so it hides no caller's name."""
        return f"{self.name}: {transform}"

    def save(self) -> Saved:
        return asdict(self)

    @classmethod
    def restore(cls, saved: Saved) -> Factor:
        factor = cls(**saved)
        factor.transforms = list(factor.transforms)  # a file may hold an empty dict for none
        return factor


class CodedFactor(NamedTuple):
    """A factor, as one term codes it."""

    factor: Factor
    contrast: Array | None  #: (n_levels, n_columns), or None for a numeric factor

    def columns(self, value: Array) -> Array:
        """(n, n_columns), from the factor's own columns or its level numbers (n,)."""
        if self.contrast is None:
            return value
        unknown_level = np.full(self.contrast.shape[1], np.nan)  # which has the number -1
        return np.vstack([self.contrast, unknown_level])[value]


@dataclass(frozen=True, eq=False)
class Term:
    """Such as ``age`` or ``sex:site``: ``width`` adjacent columns of the design matrix.

    Each of its ``blocks`` gives every product of one column from each of the block's factors. The
    intercept is a block of no factors. An interaction without its main effects has several blocks.
    """

    name: str
    width: int
    blocks: list[list[CodedFactor]]

    @property
    def level_codings(self) -> dict[Any, Array]:
        """If the term is one categorical factor, each level's row of its columns. Else empty."""
        match self.blocks:
            case [[CodedFactor(factor, contrast)]] if factor.levels and contrast is not None:
                return dict(zip(factor.levels, contrast, strict=True))
        return {}

    def multiplicands(self, values: Mapping[Factor, Array]) -> Iterator[tuple[Array, ...]]:
        """For each of the term's columns in turn, the factors' columns whose product it is."""
        for block in self.blocks:
            matrices = [coded.columns(values[coded.factor]) for coded in block]
            # Reversed, because in patsy's names the leftmost factor varies fastest.
            yield from itertools.product(*(matrix.T for matrix in reversed(matrices)))

    def save(self, factors: Sequence[Factor]) -> Saved:
        """Each factor is saved as its position among the design's ``factors``."""
        blocks = [
            [(factors.index(factor), contrast) for factor, contrast in block]
            for block in self.blocks
        ]
        return {"name": self.name, "width": self.width, "blocks": blocks}

    @classmethod
    def restore(cls, saved: Saved, factors: Sequence[Factor]) -> Term:
        blocks = [
            [CodedFactor(factors[position], contrast) for position, contrast in block]
            for block in saved["blocks"]
        ]
        return cls(saved["name"], saved["width"], blocks)
