"""Reading new rows, to predict for or to average over, as a study's own rows were read."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, warn
from .._types import MISSING, PREVALENCE, Array
from ..exceptions import DataError
from .coding import read_results
from .columns import read_amounts
from .covariates import complete_rows, read_covariate
from .design import Design
from .foreign import to_pandas
from .grades import read_grades
from .study import Study
from .table import Table


def new_table(study: Study, exog: Any) -> Table:
    """New data as a table. A model built from arrays takes an array of the same columns."""
    design = study.designs.get(PREVALENCE)
    if not isinstance(exog, pd.Series):
        exog = to_pandas(exog)
        if isinstance(exog, pd.Series) and exog.name is None:  # an Arrow array, say
            exog = exog.to_numpy()
    if (design is None or not design.columns) and isinstance(exog, np.ndarray | list):
        return Table(pd.DataFrame(exog))  # the prevalence is constant: only the length matters
    if design is not None and design.text is None and isinstance(exog, np.ndarray | list | tuple):
        return Table(_array_as_frame(exog, design.columns))
    if isinstance(exog, pd.Series):
        is_column = isinstance(exog.name, str)  # and otherwise one row, such as df.iloc[0]
        return Table(exog.to_frame() if is_column else exog.to_frame().T)
    return Table(exog)


def _array_as_frame(exog: Any, columns: list[str]) -> pd.DataFrame:
    values = np.asarray(exog)
    values = values.reshape(-1, 1) if len(columns) == 1 else np.atleast_2d(values)
    if values.shape[1:] != (len(columns),):
        raise DataError(
            f"exog has shape {np.shape(exog)}. Give one column for each of {listing(columns)}."
        )
    return pd.DataFrame(values, columns=columns)


def read_new_rows(
    study: Study, table: Table, names: Sequence[str]
) -> tuple[dict[str, Array], Array]:
    """Design matrices on the user's scale, and the positions of the rows that they are for.

    Each of the probabilities ``names`` that has a formula gets a matrix. Rows that lack one of
    their covariates are left out.
    """
    designs = {name: study.designs[name] for name in names if name in study.designs}
    covariates = _read_new_covariates(table, list(designs.values()), study.label_columns)
    is_complete = np.ones(len(table), dtype=bool)
    for column in covariates.values():
        is_complete &= column.notna().to_numpy()
    rows = np.flatnonzero(is_complete)
    covariates = {name: complete_rows(column, rows) for name, column in covariates.items()}

    matrices = {}
    for name, design in designs.items():
        design.check_portable()
        if len(rows):
            matrices[name] = design.matrix(covariates, len(rows))
        else:
            matrices[name] = np.empty((0, len(design.names)))
    return matrices, rows


def _read_new_covariates(
    table: Table, designs: Sequence[Design], label_columns: Iterable[str]
) -> dict[str, pd.Series]:
    factors = [factor for design in designs for factor in design.factors]
    # Every factor's levels are known by now, so text of digits is checked against them instead.
    as_factors = set(label_columns)
    for factor in factors:
        if factor.levels:
            as_factors.update(factor.columns)
    names = dict.fromkeys(name for factor in factors for name in factor.columns)
    return {name: read_covariate(table.column(name), name, name in as_factors) for name in names}


def read_new_results(study: Study, table: Table) -> Array:
    """Whichever results new data hold, (n, n_tests). A test without a column was not done."""
    if not any(test in table.names for test in study.tests):
        raise DataError(
            f"exog has none of the test columns {listing(study.tests)}. Add the results to "
            "condition on, or ask for which='prevalence'."
        )
    results = np.full((len(table), len(study.tests)), MISSING, dtype=np.int8)
    for k, test in enumerate(study.tests):
        if test not in table.names:
            continue
        if test in study.grades:
            grades = study.grades[test]
            results[:, k] = read_grades(table.column(test), test, grades, study.codings[test])
        else:
            results[:, k], _ = read_results(table.column(test), test, study.codings[test])
    return results


def read_population(
    study: Study, table: Table, weights: Any
) -> tuple[dict[str, Array], Array, Array]:
    """The rows to average the prevalence over: their whitened design, sizes and positions.

    The design is under `PREVALENCE`, if that has a formula.
    """
    matrices, rows = read_new_rows(study, table, [PREVALENCE])
    sizes = np.ones(len(table))
    if weights is not None:
        column, label = table.lookup(weights, "weights")
        sizes = read_amounts(column, label, whole=False)
    elif PREVALENCE in study.designs:  # otherwise every row has the same prevalence
        _warn_of_unused_weights(study, table)

    incomplete = np.setdiff1d(np.flatnonzero(sizes), rows)
    if len(incomplete):
        raise DataError(
            f"The population lacks one of {listing(study.columns)} in "
            f"{len(incomplete)} rows, such as row {listing(table.index[incomplete[:1]])}. "
            "Fill them in or drop them."
        )
    if sizes.sum() == 0:
        raise DataError("The population is empty: it has no rows, or its weights add up to 0.")
    return study.whiten(matrices), sizes[rows], rows


def _warn_of_unused_weights(study: Study, table: Table) -> None:
    """Warn if the population holds a column that weighed the fit's rows, and it would matter."""
    held = [name for name in study.weight_columns if table.names.count(name) == 1]
    names = [name for name in held if table.column(name).nunique() > 1]
    if not names:
        return
    product = " * ".join(f"population[{name!r}]" for name in names)
    weights = repr(names[0]) if len(names) == 1 else product
    warn(
        f"The fit weighed its rows by {listing(names)}, which the population holds too, but each "
        f"of the population's rows counts once. To weigh them alike, pass weights={weights}; to "
        "count each once, leave that out of the population's columns."
    )
