"""A fit's estimates as labelled tables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._combinations import check_combinations
from .._components.mixture import Scale
from .._data.arguments import check_alpha, check_proportions
from .._data.study import Study
from .._estimands import overall, roc
from .._estimands.bounds import over_dependence, over_verification
from .._estimands.estimands import Estimands
from .._estimands.measures import AVERAGE_KAPPAS, DEFAULT_MEASURES, read_measures, weighting_index
from .._estimands.overall import Wanted
from .._estimands.prediction import Request, find_test, sample_of
from .._estimands.prevalences import prevalences
from .._estimators.curve import at_fixed_effects, read_effects
from .._estimators.fit import Fit
from .._estimators.paired.areas import compare_areas
from .._estimators.paired.comparison import Pair, compare_paired
from .._intervals.estimates import Estimates
from .._jet import Jet
from .._likelihood.problem import Problem
from .._messages import listing
from .._progress import waiting
from .._types import NEGATIVE, POSITIVE, PREVALENCE, RATE_NAMES, Array
from ..exceptions import DataError
from .row import Row

AUC = "auc"


def in_sample(problem: Problem, wanted: Sequence[tuple[int, Wanted]]) -> Estimands:
    """Each (position of a test, what is wanted of it), over the study's own subjects."""
    return overall.accuracy(problem.mixture, wanted, sample_of(problem))


def of_each_test(study: Study, wanted: Sequence[Wanted]) -> list[tuple[int, Wanted]]:
    """The same things of every test under study, test by test."""
    return [(test, what) for test in range(len(study.reported)) for what in wanted]


def of_one_test(problem: Problem, test: int, wanted: Sequence[Wanted]) -> Estimands:
    return in_sample(problem, [(test, what) for what in wanted])


def _index_by_test(study: Study, wanted: Sequence[Wanted], level: str) -> pd.MultiIndex:
    pairs = [(study.reported[test], what) for test, what in of_each_test(study, wanted)]
    return pd.MultiIndex.from_tuples(pairs, names=["test", level])


def _frame(fit: Fit, table: Estimates, index: Any) -> pd.DataFrame:
    columns = {
        "estimate": table.estimate,
        "se": table.se,
        "ci_lower": table.lower,
        "ci_upper": table.upper,
        "method": table.method,
    }
    if fit.has_fmi:
        columns["fmi"] = table.fmi
    return pd.DataFrame(columns, index=index)


def _by_test(
    fit: Fit, wanted: Sequence[Wanted], level: str, alpha: float, method: str
) -> pd.DataFrame:
    """A frame indexed by ("test", ``level``)."""
    study = fit.problem.study
    estimands = in_sample(fit.problem, of_each_test(study, wanted))
    table = fit.table(estimands, alpha, method)
    return _frame(fit, table, _index_by_test(study, wanted, level))


def accuracy(fit: Fit, measures: Any, alpha: float, method: str) -> pd.DataFrame:
    return _by_test(fit, read_measures(measures), "measure", alpha, method)


def verification_curve(
    fit: Fit, effects: Any, measures: Any, alpha: float, method: str
) -> pd.DataFrame:
    values = read_effects(effects)
    frames = [accuracy(each, measures, alpha, method) for each in at_fixed_effects(fit, values)]
    return pd.concat(frames, keys=values, names=["effect"])


def weighted_kappa(fit: Fit, c: Any, alpha: float, method: str) -> pd.DataFrame:
    indices = check_proportions(c, "The weighting index c").ravel()
    return _by_test(fit, indices.tolist(), "c", alpha, method)


def _weighting_indices(fit: Fit, test: int) -> list[float]:
    """For each average kappa of a test, the c at which its weighted kappa is the same."""
    estimates = fit.estimate(of_one_test(fit.problem, test, (*RATE_NAMES, PREVALENCE)))
    se, sp, p = (Jet.constant(estimate) for estimate in estimates)
    with np.errstate(all="ignore"):  # an undefined kappa has no index
        return [float(weighting_index(se, sp, p, name)) for name in AVERAGE_KAPPAS]


def average_kappa(fit: Fit, alpha: float, method: str) -> pd.DataFrame:
    frame = accuracy(fit, AVERAGE_KAPPAS, alpha, method)
    tests = range(len(fit.problem.study.reported))
    frame["weighting_index"] = np.ravel([_weighting_indices(fit, test) for test in tests])
    frame["loss_ratio"] = frame["weighting_index"] / (1 - frame["weighting_index"])
    return frame


def prevalence(
    fit: Fit, population: Any, weights: Any, by: Any, alpha: float, method: str
) -> pd.Series | pd.DataFrame:
    """Without a ``population``, it is averaged over the study's own subjects."""
    if population is not None or by is not None:
        check_combinations(fit.features | {"prevalence() by level or in a population"})
    found = prevalences(fit.problem, population, weights, by)
    table = Estimates.blank(len(found.index))
    for positions, estimands in found.parts:
        table.put(positions, fit.table(estimands, alpha, method))
    frame = _frame(fit, table, found.index)
    return Row(frame.iloc[0]) if by is None else frame


def studied_scales(problem: Problem) -> list[Scale]:
    return problem.mixture.scales[: len(problem.study.studied)]


def auc(fit: Fit, alpha: float, method: str) -> pd.DataFrame:
    problem = fit.problem
    areas = roc.areas(problem.mixture, studied_scales(problem), sample_of(problem))
    index = pd.Index(problem.study.studied, name="test")
    return _frame(fit, fit.table(areas, alpha, method), index)


def categories(fit: Fit, alpha: float, method: str) -> pd.DataFrame:
    """A binary test without ``categories`` has the results 0 and 1."""
    problem = fit.problem
    grades = problem.study.grades
    labels = [
        (test, label, measure)
        for test in problem.study.studied
        for label in (grades[test].used if test in grades else (NEGATIVE, POSITIVE))
        for measure in roc.GRADE_MEASURES
    ]
    estimands = roc.of_grades(problem.mixture, studied_scales(problem), sample_of(problem))
    index = _unsorted_index(labels, ["test", "category", "measure"])
    return _frame(fit, fit.table(estimands, alpha, method), index)


def _unsorted_index(labels: list[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Its levels are in the order given, so that looking up part of a label needs no sorting."""
    columns = [pd.factorize(np.array(each, dtype=object)) for each in zip(*labels, strict=True)]
    codes, levels = zip(*columns, strict=True)
    return pd.MultiIndex(levels=[list(each) for each in levels], codes=codes, names=names)


def find_scale(problem: Problem, test: Any) -> Scale:
    """A test under study by its own name. A cut-off is a scale of two grades."""
    for scale in studied_scales(problem):
        if scale.name == str(test):
            return scale
    return Scale(str(test), np.array([find_test(problem.study, test)]))


def _compare_areas(fit: Fit, a: Any, b: Any, alpha: float, method: str) -> pd.DataFrame:
    check_alpha(alpha)
    problem = fit.problem
    scales = (find_scale(problem, a), find_scale(problem, b))
    areas = roc.areas(problem.mixture, scales, sample_of(problem))
    if problem.study.has_gold_standard:
        table, pvalues = compare_areas(fit, scales, areas, alpha, method)
    else:
        table, pvalues = fit.compare(areas[:1], areas[1:], alpha, method)
    return _frame(fit, table, pd.Index([AUC], name="measure")).assign(pvalue=pvalues)


def compare_tests(
    fit: Fit, a: Any, b: Any, measures: Any, alpha: float, method: str
) -> pd.DataFrame:
    """The measures of test ``a`` less those of ``b``."""
    problem = fit.problem
    is_uncut = str(a) in problem.study.graded or str(b) in problem.study.graded
    if str(a) == str(b):
        raise DataError(f"Both tests are {a!r}. Name two different ones.")
    if np.array_equal(np.atleast_1d(measures), [AUC]) or (is_uncut and measures is None):
        return _compare_areas(fit, a, b, alpha, method)
    first = find_test(problem.study, a)
    second = find_test(problem.study, b)
    names = read_measures(measures, RATE_NAMES)
    for name in names:
        if name not in DEFAULT_MEASURES:
            raise DataError(
                f"{name!r} cannot be compared. Choose from {listing(DEFAULT_MEASURES)}."
            )
    of_first = of_one_test(problem, first, names)
    of_second = of_one_test(problem, second, names)
    cutoffs = problem.study.cutoffs
    if problem.study.has_gold_standard and cutoffs[first].column != cutoffs[second].column:
        pair = Pair((first, second), names, of_first, of_second)
        table, pvalues = compare_paired(fit, pair, alpha, method)
    else:
        table, pvalues = fit.compare(of_first, of_second, alpha, method)
    return _frame(fit, table, pd.Index(names, name="measure")).assign(pvalue=pvalues)


def bounds(
    problem: Problem, over: str, measures: Any, get_mle: Callable[[], Array]
) -> pd.DataFrame:
    """The lowest and highest of each measure. Only bounds over the dependence call ``get_mle``."""
    if over not in ("verification", "dependence"):
        raise DataError(f"over is {over!r}. Give 'verification' or 'dependence'.")
    names = read_measures(measures)
    tests = range(len(problem.study.reported))
    if over == "verification":
        grids = [over_verification(problem, test, names) for test in tests]
    else:
        mle = get_mle()
        with waiting("Bounds"):
            grids = [over_dependence(problem, mle, test, names) for test in tests]
    by_point = [grid.reshape(-1, len(names)) for grid in grids]
    limits = {  # fmin and fmax pass over NaN, which marks a fit that failed
        "lower": np.concatenate([np.fmin.reduce(values) for values in by_point]),
        "upper": np.concatenate([np.fmax.reduce(values) for values in by_point]),
    }
    return pd.DataFrame(limits, index=_index_by_test(problem.study, names, "measure"))


def band(fit: Fit, request: Request, alpha: float, method: str) -> pd.DataFrame:
    """Predictions with pointwise intervals, row for row. The request has one column."""
    (estimands,) = request.columns.values()
    table = fit.table(estimands, alpha, method)
    columns = {
        "predicted": request.spread(table.estimate),
        "se": request.spread(table.se),
        "ci_lower": request.spread(table.lower),
        "ci_upper": request.spread(table.upper),
    }
    return pd.DataFrame(columns, index=request.index)


def history(fit: Fit) -> pd.DataFrame:
    """The trace of a fit that keeps one: by iteration, the log-likelihood and then the params."""
    traces = dict(fit.retvals["history"])
    params = pd.DataFrame(traces.pop("params"), columns=fit.problem.mixture.names)
    return pd.concat([pd.DataFrame(traces), params], axis=1).rename_axis("iteration")
