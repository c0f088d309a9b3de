"""Repeating a design, to learn how its estimates and intervals behave."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._inputs.accuracy import check_positive_integer
from ._inputs.table import listing
from ._likelihood.mixture import batches
from ._parallel import run_jobs, seeds_from
from ._types import Array, Seed
from .exceptions import ConvergenceWarning, DataError, _warn

_COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


class _Outcome(NamedTuple):
    values: Array  #: (estimates, columns); NaN if the repetition failed
    warned: bool
    failure: str


def _values(table: Any, index: pd.Index) -> Array:
    if isinstance(table, pd.Series):
        is_row = "estimate" in table.index
        table = table.to_frame().T if is_row else table.to_frame("estimate")
        table = table.set_axis(index) if is_row and len(index) == 1 else table
    if isinstance(table, pd.DataFrame):
        table = table.rename(columns={"predicted": "estimate"})
    if not isinstance(table, pd.DataFrame) or "estimate" not in table:
        raise DataError(
            f"estimate(data) returned a {type(table).__name__} with no column 'estimate'. Return a "
            "table of estimates, such as results.accuracy() or results.prevalence()."
        )
    if not table.index.equals(index):
        if not index.isin(table.index).all():
            raise DataError(
                f"truth has {listing(index[~index.isin(table.index)])}, but the table of estimates "
                f"has {listing(table.index)}. Index truth like that table."
            )
        table = table.loc[index]
    return np.array(
        [table[c].to_numpy(float) if c in table else np.full(len(index), np.nan) for c in _COLUMNS]
    ).T


def _repeat(
    generate: Callable[[np.random.Generator], Any],
    estimate: Callable[[Any], Any],
    index: pd.Index,
    seeds: Sequence[np.random.SeedSequence],
) -> list[_Outcome]:
    outcomes = []
    for seed in seeds:
        data, failure = generate(np.random.default_rng(seed)), ""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                table = estimate(data)
            except (ValueError, ArithmeticError, RuntimeError) as error:
                failure = f"{type(error).__name__}: {error}"
        for warning in caught:
            if issubclass(warning.category, ConvergenceWarning) and "fit did not converge" in str(
                warning.message
            ):
                failure = str(warning.message)
        values = np.full((len(index), len(_COLUMNS)), np.nan) if failure else _values(table, index)
        outcomes.append(_Outcome(values, bool(caught), failure))
    return outcomes


def _characteristics(values: Array, truth: float) -> dict[str, float]:
    """Of one estimate. Monte Carlo errors are those of Morris, White and Crowther (2019)."""
    estimate, se, lower, upper = values[~np.isnan(values[:, 0])].T
    count = len(estimate)

    def mean(sample: Array) -> tuple[float, float]:
        series = pd.Series(sample, dtype=float)
        return series.mean(), series.sem()

    has_limits = not np.isnan(lower).all()  # an empty interval among real ones covers nothing
    covered = (lower <= truth) & (truth <= upper) if has_limits else np.empty(0)
    with np.errstate(all="ignore"):
        pairs = {
            "bias": mean(estimate - truth),
            "sd": (sd := pd.Series(estimate).std(), sd / np.sqrt(2 * max(count - 1, 1))),
            "rmse": (
                rmse := np.sqrt((mse := mean((estimate - truth) ** 2))[0]),
                mse[1] / (2 * rmse),
            ),
            "coverage": mean(covered),
            "length": mean(upper - lower),
        }
        row = {"truth": truth, "mean": mean(estimate)[0], "mean_se": mean(se)[0]}
    for name, (value, error) in pairs.items():
        row |= {name: value, f"{name}_mcse": error}
    return row | {"n_used": count, "n_failed": len(values) - count}


def monte_carlo(
    generate: Callable[[np.random.Generator], Any],
    estimate: Callable[[Any], Any],
    truth: pd.Series | Mapping[Any, float] | float,
    *,
    nrep: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Repeat a study design, and tabulate how its estimates and intervals behave.

    A repetition fails if ``estimate`` raises a ValueError (as `DataError` and
    `IdentificationError` are), an ArithmeticError or a RuntimeError, or its fit does not converge.
    Failures are left out, counted and reported in one warning. Other warnings are only counted.

    Parameters
    ----------
    generate : callable
        Takes a NumPy Generator and returns data.
    estimate : callable
        Takes the data and returns a table of estimates, or one row of it.
    truth : Series, dict or float
        The true values, indexed like that table or a part of it.
    nrep : int
    rng : int or Generator, optional
        The same seed gives the same numbers for any ``n_jobs`` or joblib back end.
    n_jobs : int
    progress : bool, optional
        Whether to show a bar. By default one appears after two seconds.

    Returns
    -------
    DataFrame
        By estimate: ``truth``, ``mean`` and ``mean_se``; ``bias``, ``sd``, ``rmse``, ``coverage``
        and ``length``, each with its Monte Carlo error as ``bias_mcse`` and so on; and the counts
        ``n_used``, ``n_failed`` and ``n_warned``.

    Examples
    --------
    >>> def survey(positive):
    ...     known = {"sensitivity": 0.9, "specificity": 0.95}
    ...     return PrevalenceEstimator.from_counts(positive, 400, **known).fit().prevalence()
    >>> table = monte_carlo(lambda rng: rng.binomial(400, 0.22), survey, 0.2, nrep=50, rng=1)
    >>> bool(abs(table["bias"].iloc[0]) < 0.01), int(table["n_failed"].iloc[0])
    (True, 0)
    """
    nrep = check_positive_integer(nrep, "nrep", 2)
    target = pd.Series(truth, dtype=float) if isinstance(truth, Mapping | pd.Series) else None
    target = pd.Series({"estimate": truth}, dtype=float) if target is None else target
    seeds = seeds_from(rng, nrep)
    parts = [seeds[part] for part in batches(nrep, min(nrep // 8, 25))]
    jobs = [(generate, estimate, target.index, part) for part in parts]
    done = run_jobs(
        _repeat, jobs, list(map(len, parts)), n_jobs=n_jobs, progress=progress, label="monte carlo"
    )
    outcomes = [outcome for part in done for outcome in part]
    failures = [outcome.failure for outcome in outcomes if outcome.failure]
    if len(failures) == nrep:
        raise DataError(f"All {nrep} repetitions failed. The first: {failures[0]}")
    if failures:
        _warn(
            f"{len(failures)} of {nrep} repetitions failed and were left out. The first: "
            f"{failures[0]}"
        )
    values = np.array([outcome.values for outcome in outcomes])
    rows = [_characteristics(values[:, j], value) for j, value in enumerate(target)]
    return pd.DataFrame(rows, target.index).assign(
        n_warned=sum(outcome.warned for outcome in outcomes)
    )
