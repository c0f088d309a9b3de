"""Drawing a study from a stated truth."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._inputs.accuracy import by_test, check_positive_integer, check_proportions
from ._inputs.dependence import Dependence, read_dependence
from ._inputs.table import as_frame, listing
from ._likelihood.draw import draw_results
from ._spec import Rate, upper_bound
from ._types import CLASS_NAMES, RATE_NAMES, Array, Seed
from .exceptions import DataError


def check_free_name(name: str, taken: Sequence[str]) -> None:
    if name in taken:
        raise DataError(
            f"Two columns would be named {name!r}. Rename one; status= names the true status."
        )


def _size(nobs: int | None, lengths: Mapping[str, int]) -> int:
    sizes = dict(lengths) | ({} if nobs is None else {"nobs": check_positive_integer(nobs, "nobs")})
    if len(set(sizes.values())) != 1:
        raise DataError(
            f"The number of subjects is {sizes or 'not given'}. Give nobs=, or one prevalence per "
            "subject, and the same number everywhere."
        )
    return next(iter(sizes.values()))


def _dependence(
    dependence: Dependence, tests: list[str], rates: Array
) -> tuple[list[tuple[int, tuple[int, ...], Array | float]], Array | None]:
    free = {(cls, k): Rate() for cls in range(2) for k in range(len(tests))}
    pairs, effect = read_dependence(dependence, tests, free)
    if any(pair.value is None for pair in pairs) or (effect and effect.fixed is None):
        raise DataError(
            f"{dependence!r} leaves something to be estimated, but a simulation needs numbers: "
            "Covariance('a', 'b', diseased=0.05, healthy=0), or RandomEffect(loadings=0.7)."
        )
    covariances: list[tuple[int, tuple[int, ...], Array | float]] = []
    for pair in pairs:
        bound, value = upper_bound(*rates[pair.cls][:, pair.tests].T), pair.value or 0.0
        if not pair.relative and value > bound.min() + 1e-12:
            raise DataError(
                f"A covariance of {value:g} among the {CLASS_NAMES[pair.cls]} is more than "
                f"{listing(tests[k] for k in pair.tests)} can have: the bound is "
                f"{bound.min():.6g}. Give a smaller one, or a fraction of it with relative=True."
            )
        covariances.append((pair.cls, pair.tests, value * bound if pair.relative else value))
    if effect is None:
        return covariances, None
    loadings = np.zeros((2, len(tests)))
    loadings[:, effect.tests] = effect.fixed
    return covariances, loadings


def _chance_of_verification(verification: Any, frame: pd.DataFrame, studied: list[str]) -> Array:
    chance = check_proportions(
        verification(frame.copy()) if callable(verification) else verification, "verification"
    )
    if chance.shape == (2,) and not callable(verification):
        return np.where(frame[studied].any(axis=1), *chance)
    if chance.shape not in ((), (len(frame),)):
        raise DataError(
            f"verification has shape {chance.shape}. Give one probability, a pair (if positive, if "
            "negative), or one per subject."
        )
    return chance


def simulate(
    prevalence: Any,
    sensitivity: Any,
    specificity: Any,
    *,
    nobs: int | None = None,
    dependence: Dependence = None,
    rng: Seed = None,
    covariates: Any = None,
    verification: Any | Callable[[pd.DataFrame], Any] = None,
    reference: str = "reference",
    status: str = "disease",
) -> pd.DataFrame:
    """Draw a study from a stated truth.

    Parameters
    ----------
    prevalence : float or array
        One for everyone, or one per subject.
    sensitivity, specificity : dict
        By test name; each a number, or one per subject. One of the two may be a single value for
        all tests; if both are, there is one test, named "test".
    nobs : int, optional
        Needed unless something is given per subject.
    dependence : Covariance, list of Covariance or RandomEffect, optional
        With its covariances or loadings as numbers.
    rng : int or Generator, optional
    covariates : DataFrame or dict, optional
        Columns to carry into the frame, such as those that ``prevalence`` was computed from.
    verification : optional
        The chance of getting the reference: one number; a pair (if any other test is positive, if
        none is); one per subject; or a function of the frame that returns those.
    reference : str
        The test that ``verification`` withholds. If there is none, a gold standard is added.
    status : str
        The name for the column of true disease status.

    Returns
    -------
    DataFrame
        One row per subject: the results as 0, 1 or NaN, the covariates and the true status.

    Examples
    --------
    >>> study = simulate(0.3, {"scan": 0.85}, 0.9, nobs=500, verification=(0.9, 0.2), rng=1)
    >>> list(study)
    ['scan', 'reference', 'disease']
    >>> bool(study["reference"].isna().any())
    True
    """
    named = [given for given in (sensitivity, specificity) if isinstance(given, Mapping)]
    tests = list(map(str, named[0])) if named else ["test"]
    stated = {"prevalence": check_proportions(prevalence, "prevalence")}
    for name, given in zip(RATE_NAMES, (sensitivity, specificity), strict=True):
        each = by_test(
            given if isinstance(given, Mapping) else dict.fromkeys(tests, given), tests, name
        )
        stated |= {label: check_proportions(value, label) for value, label in each}
    extra = pd.DataFrame() if covariates is None else as_frame(covariates)
    lengths = {label: values.size for label, values in stated.items() if values.ndim}
    size = _size(nobs, lengths | ({} if covariates is None else {"covariates": len(extra)}))
    chances = np.array([np.broadcast_to(values.ravel(), size) for values in stated.values()])
    rates = chances[1:].reshape(2, len(tests), size).swapaxes(1, 2)

    generator = np.random.default_rng(rng)
    diseased, results = draw_results(
        generator, chances[0], rates, *_dependence(dependence, tests, rates)
    )
    columns: dict[str, Any] = dict(zip(tests, results.T.astype(int), strict=True))
    added = [(reference, diseased.astype(int))] * (
        verification is not None and reference not in tests
    )
    for name, values in [
        *added,
        *((n, c.array) for n, c in extra.items()),
        (status, diseased.astype(int)),
    ]:
        check_free_name(name, list(columns))
        columns[name] = values
    frame = pd.DataFrame(columns, index=None if covariates is None else extra.index)
    if verification is not None:
        chance = _chance_of_verification(verification, frame, [t for t in tests if t != reference])
        frame[reference] = np.where(generator.random(size) < chance, frame[reference], np.nan)
    return frame
