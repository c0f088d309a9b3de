"""One row of a table of estimates."""

from __future__ import annotations

from typing import Any

import pandas as pd


class Row(pd.Series):
    """A Series of numbers and the name of a method, which pandas itself would not round."""

    @property
    def _constructor(self) -> type[Row]:
        return Row

    def round(self, decimals: int = 0, *args: Any, **kwargs: Any) -> pd.Series:
        """Round the numbers, and leave the text as it is."""
        if self.dtype != object:
            return super().round(decimals, *args, **kwargs)
        values = [round(each, decimals) if isinstance(each, float) else each for each in self]
        return Row(values, self.index, dtype=object, name=self.name)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """It is pickled as a plain Series, which opens without this package."""
        plain = (self.tolist(), self.index, self.dtype, self.name)
        return pd.Series, plain
