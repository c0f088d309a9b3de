"""The pairs of tests whose correlations are checked."""

import itertools

import pandas as pd

from .._data.study import Study
from ..exceptions import DataError


def pair_index(study: Study) -> pd.MultiIndex:
    """Every pair of the tests under study, in the order of `itertools.combinations`."""
    tests = study.studied
    if len(tests) < 2:
        raise DataError(
            f"Residual correlations need two tests under study, and there is only {tests[0]!r}."
        )
    pairs = list(itertools.combinations(tests, 2))
    return pd.MultiIndex.from_tuples(pairs, names=["first", "second"])
