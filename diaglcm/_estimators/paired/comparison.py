"""Which differences come from the joint table, which must come from the model, and what to say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks.assumptions import name_results
from ..._data.arguments import check_alpha
from ..._estimands.estimands import Estimands, differences
from ..._intervals.estimates import Estimates
from ..._messages import joined, listing, warn
from ..._types import DISEASED, HEALTHY, RATE_NAMES, STATUSES, Array, Mask, rate_name
from ...exceptions import DataConflictWarning, DataError, WeakIdentificationWarning
from ..fit import Fit
from ..weighted import WeightedFit
from .counts import PairCounts
from .inference import PairedInference
from .joint_table import BINARY, CELLS, N_PAIRS, Differences
from .mean_score import MeanScore
from .weighted_counts import WeightedCounts

#: Two estimates of a difference disagree if they are a percentage point apart; or if they are half
#: a standard error apart, and that shows in the third decimal.
_MATERIAL = 0.01
_MATERIAL_IN_ERRORS = 0.5
_VISIBLE = 0.001

#: In each class, one more subject who is positive on the first test alone.
_ONE_DISCORDANT = np.array([0, 1, 0, 0])


class Pair(NamedTuple):
    """Two tests to compare, with each one's measures as the fitted model has them."""

    positions: tuple[int, int]  #: among the mixture's tests
    measures: Sequence[str]
    of_first: Estimands
    of_second: Estimands


def _test_names(fit: Fit, pair: Pair) -> list[str]:
    return [fit.problem.mixture.tests[position] for position in pair.positions]


def _known_rates(fit: Fit, pair: Pair) -> list[list[float | None]]:
    rates = fit.problem.mixture.rates
    return [
        [rates[rate_name(status, test)].stated.known for status in STATUSES]
        for test in _test_names(fit, pair)
    ]


def _needs_class(fit: Fit, pair: Pair, status: int) -> Mask:
    """Which measures need the pair's results in a class."""
    if all(rates[status] is not None for rates in _known_rates(fit, pair)):
        return np.zeros(len(pair.measures), dtype=bool)
    other_rate = RATE_NAMES[HEALTHY if status == DISEASED else DISEASED]
    return np.array(pair.measures) != other_rate


def _warn_of_model(fit: Fit, pair: Pair, chosen: Mask, cause: str, remedy: str) -> None:
    measures = joined(np.array(pair.measures)[chosen].tolist())
    assumption = "the independence of the tests given disease"
    if isinstance(fit, WeightedFit):
        assumption = "the form of the verification and imputation models"
    elif fit.problem.mixture.has_dependence:
        assumption = "the model's form of dependence, or independence, of the tests"
    warn(
        f"{cause}, so the difference in {measures} rests on {assumption}. {remedy}.",
        WeakIdentificationWarning,
    )


def _warn_of_unverified(fit: Fit, pair: Pair, pair_counts: PairCounts, gaps: Differences) -> None:
    """Warn of each pair of results that nobody verified, if its status could move a measure."""
    table = BINARY.complete(pair_counts.counts)
    unverified = pair_counts.unverified[:N_PAIRS]
    has_none = (pair_counts.verified[:, :N_PAIRS].sum(axis=0) == 0) & (unverified > 0)
    for cell in np.flatnonzero(has_none):
        extremes = np.array([table, table])  # all of them diseased, and all healthy
        extremes[:, :, cell] = max(table[:, cell].sum(), unverified[cell]) * np.eye(2)
        moves = np.ptp(gaps.values(extremes), axis=0) > _VISIBLE
        # A difference that happens to be 0 stays there, but the limits around it move.
        moves |= np.ptp(gaps.values(extremes + _ONE_DISCORDANT), axis=0) > _VISIBLE
        if moves.any():
            results = name_results(dict(zip(_test_names(fit, pair), CELLS[cell], strict=True)))
            cause = f"Nobody was verified among the {unverified[cell]:.0f} subjects with {results}"
            _warn_of_model(fit, pair, moves, cause, "Verify a random sample of them")


def _warn_of_disagreement(fit: Fit, pair: Pair, table: Estimates) -> None:
    by_model = fit.estimate(pair.of_first) - fit.estimate(pair.of_second)
    tolerance = np.fmin(_MATERIAL, _MATERIAL_IN_ERRORS * table.se).clip(_VISIBLE)
    if fit.problem.study.has_groups:  # the model also learns from each subject's group
        tolerance = np.fmax(tolerance, _MATERIAL_IN_ERRORS * table.se)
    figures = [
        f"{pair.measures[j]} {table.estimate[j]:.3f} against {by_model[j]:.3f}"
        for j in np.flatnonzero(abs(table.estimate - by_model) > tolerance).tolist()
    ]
    if figures:
        warn(
            f"The paired differences of {listing(_test_names(fit, pair))} are not those of "
            f"accuracy(): {joined(figures)}. These come from the two tests' joint table alone, "
            "while accuracy() rests on the model: the tests' independence given disease, unless "
            "dependence= says otherwise, and any validation counts or priors. Report the paired "
            "differences, and check the model with residual_correlations().",
            DataConflictWarning,
        )


def _check_method(fit: Fit, pair: Pair, method: str) -> None:
    choices = ("auto", *fit.methods(differences(pair.of_first, pair.of_second)))
    if method not in choices:
        raise DataError(
            f"method={method!r} does not apply to a comparison after this fit. Use one of "
            f"{listing(choices, len(choices))}."
        )


def _take(pair: Pair, chosen: Mask) -> Pair:
    measures = np.array(pair.measures)[chosen].tolist()
    return Pair(pair.positions, measures, pair.of_first[chosen], pair.of_second[chosen])


def _from_table(
    fit: Fit, pair: Pair, pair_counts: PairCounts, alpha: float, method: str
) -> tuple[Estimates, Array]:
    gaps = Differences(pair.measures, _known_rates(fit, pair))
    _warn_of_unverified(fit, pair, pair_counts, gaps)
    inference = PairedInference(fit, pair_counts, gaps)
    if fit.method == "bayes":
        table, pvalues = inference.posterior(alpha)
    else:
        table, pvalues = inference.frequentist(alpha, method)
    _warn_of_disagreement(fit, pair, table)
    return table, pvalues


def _in_table(fit: Fit, pair: Pair, pair_counts: PairCounts) -> Mask:
    """Which measures the joint table gives. Of the others it warns, unless they are known."""
    needs = [_needs_class(fit, pair, status) for status in STATUSES]
    is_open = np.zeros(len(pair.measures), dtype=bool)
    for status in STATUSES:
        if BINARY.lacks_results(pair_counts.counts[status]):
            is_open |= needs[status]
    if is_open.any():
        cause = (
            f"One of {listing(_test_names(fit, pair))} was never done after some result of the "
            "other"
        )
        _warn_of_model(fit, pair, is_open, cause, "Give both tests to a random sample")
    return (needs[DISEASED] | needs[HEALTHY]) & ~is_open


def _pair_counts(fit: Fit, pair: Pair) -> PairCounts | None:
    """None if the fit's own differences must do. It warns if those assume more than a table."""
    study = fit.problem.study
    cutoffs = np.reshape(pair.positions, (2, 1))
    everything = np.ones(len(pair.measures), dtype=bool)
    if isinstance(fit, WeightedFit):
        weighted = WeightedCounts(fit, BINARY, cutoffs) if study.has_data else None
        return None if weighted is None or (weighted.counts < 0).any() else weighted
    if not study.has_data:
        cause = "remove_data() removed the two tests' joint table"
        _warn_of_model(fit, pair, everything, cause, "Compare the tests before removing the data")
    elif study.has_verification_term:
        cause = "With disease_effect= the unverified are not like the verified"
        _warn_of_model(fit, pair, everything, cause, "Compare with a fit that has no such effect")
    elif not fit.has_maximum:
        cause = "Only the priors identify this model"
        _warn_of_model(fit, pair, everything, cause, "Verify some subjects with each result")
    else:
        return MeanScore(fit.maximum, BINARY, cutoffs)
    return None


def compare_paired(fit: Fit, pair: Pair, alpha: float, method: str) -> tuple[Estimates, Array]:
    """The table of the first test's measures less the second's, and the p-values of no difference.

    The study has a gold standard.
    """
    check_alpha(alpha)
    _check_method(fit, pair, method)
    size = len(pair.measures)
    table = Estimates.blank(size)
    pvalues = np.full(size, np.nan)
    in_table = np.zeros(size, dtype=bool)
    pair_counts = _pair_counts(fit, pair)
    if pair_counts is not None:
        in_table = _in_table(fit, pair, pair_counts)
        if in_table.any():
            chosen = _take(pair, in_table)
            part, pvalues[in_table] = _from_table(fit, chosen, pair_counts, alpha, method)
            table.put(in_table, part)
    if not in_table.all():
        rest = _take(pair, ~in_table)
        part, pvalues[~in_table] = fit.compare(rest.of_first, rest.of_second, alpha, method)
        table.put(~in_table, part)
    return table, pvalues
