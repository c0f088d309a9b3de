"""Where the solver starts. The mixtures here must know their rows."""

from typing import NamedTuple

import numpy as np

from .._arrays import TINY
from .._components.contract import Expectation, Scatter
from .._components.logistic_prevalence import MAX_START_COEFFICIENT
from .._components.mixture import Mixture
from .._components.prevalence import Shift
from .._components.terms import NOT_ASKED
from .._likelihood.likelihood import Likelihood
from .._types import MISSING, Array

#: The starts are random, but the same on every call.
_SEED = 1980

#: The first start: a minority is diseased, the tests are good, and any dependence is slight.
_CENTRAL_PREVALENCE = 0.3
_CENTRAL_RATE = 0.85
_CENTRAL_UNIFORM = 0.2

#: The other starts are spread over these ranges.
_PREVALENCES = (0.03, 0.93)
_RATES = (0.45, 0.99)
_WIDEST_NORMAL = 2.0

#: Steps of the golden ratio cover a range evenly, however many are taken.
_GOLDEN_STEP = 0.618034
_FIRST_PLACE = 0.45

#: In a start that splits the subjects, the chance that each is in the other class.
_SPLIT_DOUBT = 0.05

#: How far inside its range a start keeps.
_MARGIN = 1e-3
_RESTART_MARGIN = 0.02


class _Rival(NamedTuple):
    """A start towards another maximum.

    Each rate moves a share of its way to 1 or, if the share is negative, to 0.
    """

    prevalence: Shift
    sensitivity: float
    specificity: float


#: A small study, or a resample of one, often has a second maximum, where the diseased class is
#: wider and the tests less sensitive, or narrower and the tests less specific.
_RIVALS = (
    _Rival(Shift(stretch=1.0, offset=1.2, steepen=1.0), sensitivity=-0.25, specificity=0.9),
    _Rival(Shift(stretch=3.0, offset=-0.5, steepen=4.0), sensitivity=0.9, specificity=-0.08),
)


def default_start_count(mixture: Mixture) -> int:
    return max(component.n_starts for component in mixture.components)


def _start_prevalences(count: int) -> Array:
    lowest, highest = _PREVALENCES
    places = (_FIRST_PLACE + _GOLDEN_STEP * np.arange(1, count)) % 1
    return np.append(_CENTRAL_PREVALENCE, lowest + places * (highest - lowest))


def _start_rates(mixture: Mixture, count: int, rng: np.random.Generator) -> Array:
    rates = rng.uniform(*_RATES, (count, len(mixture.rates)))
    rates[0] = _CENTRAL_RATE
    for j, rate in enumerate(mixture.rates.values()):
        if rate.stated.value is not None:
            rates[:, j] = min(max(rate.stated.value, _MARGIN), 1 - _MARGIN)
    return rates


def starting_values(mixture: Mixture, count: int) -> Array:
    """A central start, then scattered ones: (count, n_params)."""
    rng = np.random.default_rng(_SEED)
    rates = _start_rates(mixture, count, rng)
    probabilities = mixture.split_probabilities(_start_prevalences(count), rates)
    widths = np.linspace(0, _WIDEST_NORMAL, count)
    normal = widths[:, None] * rng.normal(size=(count, mixture.size))
    uniform = rng.random((count, mixture.size))
    uniform[0] = _CENTRAL_UNIFORM

    parts = zip(mixture.each(normal, uniform), probabilities, strict=True)
    starts = [component.starts(own, Scatter(*scatter)) for (component, *scatter), own in parts]
    return mixture.interior(mixture.join(starts), _MARGIN)


def scanned_starts(mixture: Mixture) -> Array | None:
    """The central start at each value of the prevalence's own scan, if it has one."""
    values = mixture.prevalence.scan()
    if values is None:
        return None
    return with_prevalences(mixture, starting_values(mixture, 1)[0], values)


def split_starts(likelihood: Likelihood, count: int) -> Array:
    """Starts in which the diseased are those above each of ``count`` quantiles of a summed score.

    Grades give the likelihood many maxima, which mostly differ in where they draw that line.
    """
    mixture = likelihood.mixture
    rows = likelihood.rows
    subjects = mixture.prevalence.by_pattern(rows.weights)
    is_done = rows.patterns != MISSING
    grades = np.where(is_done, rows.patterns, 0) / (mixture.n_grades - 1)
    means = subjects @ grades / np.maximum(subjects @ is_done, TINY)
    score = ((grades - means) * is_done).sum(axis=1)
    order = np.argsort(score, kind="stable")
    rank = np.empty(len(order))
    rank[order] = (np.cumsum(subjects[order]) - subjects[order] / 2) / subjects.sum()

    levels = np.arange(1, count + 1) / (count + 1)
    diseased = np.where(rank > levels[:, None], 1 - _SPLIT_DOUBT, _SPLIT_DOUBT)
    counts = np.stack([diseased, 1 - diseased], axis=1) * subjects
    expectation = Expectation(counts, NOT_ASKED, likelihood.validation_counts(likelihood.weights))
    own_prevalence, *own_responses = mixture.split(np.tile(starting_values(mixture, 1), (count, 1)))
    parts = [mixture.prevalence.with_typical(own_prevalence, 1 - levels[:, None])]
    for response, own in zip(mixture.responses, own_responses, strict=True):
        parts.append(response.em_step(own, expectation))
    return mixture.interior(mixture.join(parts), _MARGIN)


def restarts(mixture: Mixture, best: Array) -> Array:
    """Starts just inside a maximum: itself, and three with its dependence shifted.

    A rate on its boundary hides the slope in its covariance or loading, so a maximum that looks
    final from one side may not be from another.
    """
    inside = mixture.interior(best, _RESTART_MARGIN)
    copies = np.tile(inside, (3, 1))
    shifted = mixture.join([component.restarts(own) for component, own in mixture.each(copies)])
    return np.vstack([inside, shifted])


def shrink_coefficients(mixture: Mixture, starts: Array) -> Array:
    """Scale separated fits down, until the likelihood has a slope again.

    starts : (n_starts, n_params)
    """
    away = (starts - mixture.origin) * mixture.is_coefficient
    excess = np.maximum(abs(away).max(axis=1, keepdims=True) / MAX_START_COEFFICIENT, 1)
    return np.where(mixture.is_coefficient, mixture.origin + away / excess, starts)


def with_prevalences(mixture: Mixture, theta: Array, own: Array) -> Array:
    """Copies of one point, with each line of ``own`` as the prevalence's theta."""
    starts = np.tile(theta, (len(own), 1))
    starts[:, mixture.positions[0]] = own
    return starts


def rival_starts(mixture: Mixture, theta: Array) -> Array:
    """From maxima, (n, n_params), to starts towards others: (n_rivals, n, n_params)."""
    rates = mixture.typical_rates(theta)
    own = mixture.positions[0]
    starts = []
    for rival in _RIVALS:
        shares = np.array([[rival.sensitivity], [rival.specificity]])
        ends = shares > 0
        start = mixture.with_typical_rates(theta, rates + abs(shares) * (ends - rates))
        start[:, own] = mixture.prevalence.shifted(theta[:, own], rival.prevalence)
        starts.append(start)
    return np.array(starts)
