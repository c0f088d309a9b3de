"""Repeating a design, to learn how its estimates and intervals behave."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import batches
from .._data.arguments import check_positive_integer
from .._messages import NOT_CONVERGED, listing, warn
from .._parallel import run_jobs, seeds_from
from .._types import Array, Seed
from ..exceptions import DataError

#: What is kept of each table of estimates.
_COLUMNS = ("estimate", "se", "ci_lower", "ci_upper")

#: Errors that a sample can cause. Any other is a fault in the user's function, and stops the run.
_FAILURES = (ValueError, ArithmeticError, RuntimeError)

#: There are enough jobs to share among workers, and each is short enough to keep the bar moving.
_MIN_JOBS = 8
_MAX_REPETITIONS_PER_JOB = 25


# One repetition


class _Outcome(NamedTuple):
    values: Array  #: (n_estimates, n_columns); NaN if the repetition failed
    warned: bool
    failure: str | None  #: why it failed, if it did


def _as_table(returned: Any, index: pd.Index) -> pd.DataFrame:
    """What ``estimate`` returned, as a table. A Series is one row of it, or else its estimates."""
    table = returned
    if isinstance(returned, pd.Series) and "estimate" in returned.index:
        table = returned.to_frame().T
        if len(index) == 1:
            table = table.set_axis(index)
    elif isinstance(returned, pd.Series):
        table = returned.to_frame("estimate")

    if isinstance(table, pd.DataFrame):
        table = table.rename(columns={"predicted": "estimate"})
    if not isinstance(table, pd.DataFrame) or "estimate" not in table:
        raise DataError(
            f"estimate(data) returned a {type(table).__name__} with no column 'estimate'. Return a "
            "table of estimates, such as results.accuracy() or results.prevalence()."
        )
    return table


def _rows_with_truth(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    if table.index.equals(index):
        return table
    is_absent = ~index.isin(table.index)
    if is_absent.any():
        raise DataError(
            f"truth has {listing(index[is_absent])}, but the table of estimates "
            f"has {listing(table.index)}. Index truth like that table."
        )
    return table.loc[index]


def _is_unconverged_fit(warning: warnings.WarningMessage) -> bool:
    """``estimate`` returns only a table, so this warning is the one sign that its fit failed."""
    return str(warning.message) == NOT_CONVERGED.text


def _analyse(data: Any, estimate: Callable[[Any], Any], index: pd.Index) -> _Outcome:
    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            returned = estimate(data)
        except _FAILURES as error:
            failure = f"{type(error).__name__}: {error}"
    for warning in caught:
        if _is_unconverged_fit(warning):
            failure = str(warning.message)

    values = np.full((len(index), len(_COLUMNS)), np.nan)
    if failure is None:
        table = _rows_with_truth(_as_table(returned, index), index)
        for j, column in enumerate(_COLUMNS):
            if column in table:
                values[:, j] = table[column].to_numpy(float)
    return _Outcome(values, bool(caught), failure)


def _repeat(
    generate: Callable[[np.random.Generator], Any],
    estimate: Callable[[Any], Any],
    index: pd.Index,
    seeds: Sequence[np.random.SeedSequence],
) -> list[_Outcome]:
    return [_analyse(generate(np.random.default_rng(seed)), estimate, index) for seed in seeds]


# All the repetitions. The Monte Carlo errors are those of Morris, White and Crowther (2019).


class _Measure(NamedTuple):
    value: float
    mcse: float  #: its Monte Carlo standard error


def _mean(sample: Array) -> _Measure:
    """Of the n values that are not NaN, with the error sd / sqrt(n)."""
    series = pd.Series(sample, dtype=float)
    return _Measure(series.mean(), series.sem())


def _standard_deviation(sample: Array) -> _Measure:
    """With the error sd / sqrt(2 (n - 1))."""
    sd = pd.Series(sample).std()
    degrees_of_freedom = max(len(sample) - 1, 1)
    return _Measure(sd, sd / np.sqrt(2 * degrees_of_freedom))


def _root_mean_square(errors: Array) -> _Measure:
    """By the delta method, its error is that of the mean square over twice the root."""
    mean_square = _mean(errors**2)
    root = np.sqrt(mean_square.value)
    return _Measure(root, mean_square.mcse / (2 * root))


def _coverage(lower: Array, upper: Array, truth: float) -> _Measure:
    """NaN if there are no intervals at all. An empty one among real ones covers nothing."""
    if np.isnan(lower).all():
        return _Measure(np.nan, np.nan)
    return _mean((lower <= truth) & (truth <= upper))


def _characteristics(values: Array, truth: float) -> dict[str, float]:
    """One estimate's row of the result.

    values : (nrep, n_columns)
    """
    is_used = ~np.isnan(values[:, 0])
    estimate, se, lower, upper = values[is_used].T
    with np.errstate(all="ignore"):  # a ratio may be infinite, and an error exactly 0
        row = {"truth": truth, "mean": _mean(estimate).value, "mean_se": _mean(se).value}
        measures = {
            "bias": _mean(estimate - truth),
            "sd": _standard_deviation(estimate),
            "rmse": _root_mean_square(estimate - truth),
            "coverage": _coverage(lower, upper, truth),
            "length": _mean(upper - lower),
        }
    for name, measure in measures.items():
        row[name] = measure.value
        row[f"{name}_mcse"] = measure.mcse
    row["n_used"] = len(estimate)
    row["n_failed"] = len(values) - len(estimate)
    return row


def _report_failures(outcomes: Sequence[_Outcome]) -> None:
    nrep = len(outcomes)
    failures = [outcome.failure for outcome in outcomes if outcome.failure is not None]
    if len(failures) == nrep:
        raise DataError(f"All {nrep} repetitions failed. The first: {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} of {nrep} repetitions failed and were left out. The first: "
            f"{failures[0]}"
        )


def _read_truth(truth: pd.Series | Mapping[Any, float] | float) -> pd.Series:
    if isinstance(truth, Mapping | pd.Series):
        return pd.Series(truth, dtype=float)
    return pd.Series({"estimate": truth}, dtype=float)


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

    References
    ----------
    Morris, White and Crowther (2019), in full in the manual's references.

    Examples
    --------
    >>> def survey(positive):
    ...     known = {"sensitivity": 0.9, "specificity": 0.95}
    ...     return PrevalenceEstimator.from_counts(positive, 400, **known).fit().prevalence()
    >>> table = monte_carlo(lambda rng: rng.binomial(400, 0.22), survey, 0.2, nrep=50, rng=1)
    >>> bool(abs(table["bias"].iloc[0]) < 0.01), int(table["n_failed"].iloc[0])
    (True, 0)
    """
    nrep = check_positive_integer(nrep, "nrep", least=2)
    true_values = _read_truth(truth)

    seeds = seeds_from(rng, nrep)
    per_job = min(nrep // _MIN_JOBS, _MAX_REPETITIONS_PER_JOB)
    seeds_by_job = [seeds[batch] for batch in batches(nrep, per_job)]
    jobs = [(generate, estimate, true_values.index, own) for own in seeds_by_job]
    sizes = [len(own) for own in seeds_by_job]
    done = run_jobs(_repeat, jobs, sizes, n_jobs=n_jobs, progress=progress, label="monte carlo")
    outcomes = [outcome for job in done for outcome in job]
    _report_failures(outcomes)

    values = np.array([outcome.values for outcome in outcomes])  # (nrep, n_estimates, n_columns)
    rows = [_characteristics(values[:, j], value) for j, value in enumerate(true_values)]
    table = pd.DataFrame(rows, index=true_values.index)
    table["n_warned"] = sum(outcome.warned for outcome in outcomes)
    return table
