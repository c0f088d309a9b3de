"""Refusing a model whose parameters the data cannot tell apart.

`check_identified` asks it of the design, before a fit. `check_maximum` asks it of the results that
were seen, after one.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import MEMORY_CELLS, adder
from .._components.mixture import Mixture
from .._components.nesting import disease_effect_of
from .._data.hierarchy import Hierarchy
from .._data.rows import Rows, collapse
from .._data.selection import VERIFICATION
from .._data.study import Study
from .._data.whitening import redundant_columns
from .._fitting.inverse import NO_CURVATURE, are_definite
from .._fitting.maximum import Maximum
from .._fitting.starts import starting_values
from .._fitting.verification import by_grade, none_verified, tests_needing_verification
from .._likelihood.likelihood import Likelihood
from .._likelihood.problem import Problem
from .._messages import agreeing, listing, readable
from .._types import MISSING, NEGATIVE, POSITIVE, PREVALENCE, STATUSES, Array, Mask
from ..exceptions import IdentificationError

WHAT_WOULD_HELP = (
    "What would help: a further test on the same subjects, a covariate under which the prevalence "
    "differs (several populations), or known or validated accuracy through sensitivity= and "
    "specificity="
)

_OR_PRIORS = (
    "Or state what is known in informative priors, as in sensitivity={'a': Beta(20, 5)}, and use "
    "fit(method='bayes')."
)

#: How many parameters a message names.
_MOST_PARAMETERS = 8

#: A diagonal entry below this share of the largest is 0 but for rounding error.
_ZERO_DIAGONAL = 1e-18

#: So is a smaller eigenvalue, of a matrix scaled to a unit diagonal: of the scores' cross-products,
#: and of a Hessian, whose terms cancel and so leave more error.
_NULL_FOR_SCORES = 1e-13
_NULL_FOR_HESSIAN = 1e-11

#: A coordinate moves with a null space if more than this share of its square lies in it.
_IN_NULL_SPACE = 1e-6

#: A steeper score holds a parameter against its boundary.
_PRESSING_SCORE = 1e-6

#: Coefficients this much smaller than a start's keep every probability away from 0 and 1.
_COEFFICIENT_SHRINKAGE = 0.3

#: The first look takes about so many of the rows seen, or so many for each parameter if more.
_FIRST_LOOK_ROWS = 1000
_FIRST_LOOK_ROWS_PER_PARAMETER = 4

#: The second look draws so many outcomes for each parameter, and so many for each row unless the
#: rows are many. They are the same on every call.
_DRAWS_PER_PARAMETER = 64
_LEAST_DRAWS_PER_PARAMETER = 2  # where memory is short
_DRAWS_PER_ROW = 16
_MANY_ROWS = 5000
_SEED = 1988

#: With a random effect, an outcome is that of so many subjects of one group.
_SMALL_GROUP = 4


def name_parameters(mixture: Mixture, chosen: Mask) -> str:
    """The chosen parameters, as a message lists them."""
    return listing(map(readable, np.array(mixture.names)[chosen]), _MOST_PARAMETERS)


class _NullSpace(NamedTuple):
    dimension: int
    moves: Mask  #: which coordinates change along it


def _null_space(matrix: Array, tolerance: float) -> _NullSpace:
    """That of a symmetric matrix: the eigenvectors whose eigenvalues are within ``tolerance``."""
    diagonal = abs(np.diag(matrix))
    is_nonzero = diagonal > _ZERO_DIAGONAL * diagonal.max(initial=1.0)
    scale = is_nonzero / np.sqrt(np.where(is_nonzero, diagonal, 1))
    scaled = matrix * np.outer(scale, scale)
    if are_definite(scaled[None]):  # far cheaper to tell
        return _NullSpace(0, np.zeros(len(matrix), dtype=bool))
    eigenvalues, eigenvectors = np.linalg.eigh(scaled)
    basis = eigenvectors[:, abs(eigenvalues) < tolerance]
    return _NullSpace(basis.shape[1], (basis**2).sum(axis=1) > _IN_NULL_SPACE)


# Before a fit


def _generic_point(mixture: Mixture) -> Array:
    """A theta with nothing special about it: midway from the central start to a scattered one."""
    central, scattered, _ = starting_values(mixture, 3)
    theta = (central + scattered) / 2
    theta[mixture.is_coefficient] *= _COEFFICIENT_SHRINKAGE
    return mixture.join([component.evened(own) for component, own in mixture.each(theta)])


def _null_space_of_scores(likelihood: Likelihood, theta: Array) -> _NullSpace:
    scores = likelihood.scores(theta)
    group = likelihood.rows.hierarchy.group
    if group is not None:  # only a whole group's score is that of an outcome
        of_rows, of_validation = np.split(scores, [len(group)])
        totals = (of_rows.T * likelihood.rows.weights) @ adder(group, group.max() + 1)
        scores = np.vstack([totals.T, of_validation])
    return _null_space(scores.T @ scores, _NULL_FOR_SCORES)


def _on_some_rows(likelihood: Likelihood) -> Likelihood:
    """The likelihood of evenly spaced rows, or of all if they are few."""
    rows = likelihood.rows
    wanted = max(_FIRST_LOOK_ROWS, _FIRST_LOOK_ROWS_PER_PARAMETER * likelihood.mixture.size)
    step = len(rows) // wanted
    if step <= 1:
        return likelihood
    chosen = np.arange(0, len(rows), step)
    return Likelihood(likelihood.mixture, rows.subset(chosen, rows.weights[chosen]))


def _random_results(rows: Rows, like: Array, rng: np.random.Generator) -> Array:
    seen = rows.results[like]
    if VERIFICATION in rows.designs:  # that design holds the tests' results, so they must stay
        reference = rng.integers(MISSING, POSITIVE + 1, len(like), dtype=np.int8)
        return np.column_stack([seen[:, :-1], reference])
    drawn = rng.integers(NEGATIVE, rows.n_grades, seen.shape, dtype=np.int8)
    return np.where(seen == MISSING, seen, drawn)


def _n_draws(n_params: int) -> int:
    affordable = max(MEMORY_CELLS // (2 * n_params), _LEAST_DRAWS_PER_PARAMETER * n_params)
    return min(_DRAWS_PER_PARAMETER * n_params, affordable)


def _with_other_outcomes(rows: Rows, n_params: int) -> Rows:
    """The rows, and copies of them in which each test that was done has a random result."""
    least_copies = _DRAWS_PER_ROW if len(rows) < _MANY_ROWS else 1
    n_copies = max(_n_draws(n_params) // len(rows), least_copies)
    n_copies = min(n_copies, max(_n_draws(n_params), MEMORY_CELLS // n_params) // len(rows) + 1)
    like = np.tile(np.arange(len(rows)), 1 + n_copies)
    results = _random_results(rows, like, np.random.default_rng(_SEED))
    results[: len(rows)] = rows.results
    return collapse(results, rows.designs_of(like))


def _in_small_groups(rows: Rows, group: Array, n_params: int) -> Rows:
    """Random outcomes of a few subjects at a time, each few from one of the real groups."""
    rng = np.random.default_rng(_SEED)
    n_groups = _n_draws(n_params)
    order = np.argsort(group, kind="stable")
    n_rows = np.bincount(group)
    first = np.append(np.arange(len(rows))[:: len(rows) // _FIRST_LOOK_ROWS + 1], 0)
    first = np.resize(first, max(n_groups, len(first)))
    real = group[first, None]
    places = rng.integers(n_rows[real], size=(len(first), _SMALL_GROUP - 1))
    others = order[np.cumsum(n_rows)[real] - n_rows[real] + places]
    like = np.column_stack([first, others]).ravel()
    hierarchy = Hierarchy(group=np.arange(len(like)) // _SMALL_GROUP)
    results = _random_results(rows, like, rng)
    return collapse(results, rows.designs_of(like), hierarchy=hierarchy)


def _rests_on_three_tests(likelihood: Likelihood) -> bool:
    """A design of independent tests that is known to be identified, and needs no arithmetic.

    Three tests on the same subjects identify their own rates. Any test that is
    done beside an identified one then is too, and so is the prevalence in every row.
    """
    mixture = likelihood.mixture
    rows = likelihood.rows
    if mixture.has_dependence or set(mixture.formulas) - {PREVALENCE} or not rows.hierarchy.is_flat:
        return False
    is_done = rows.patterns != MISSING
    is_identified = is_done[is_done.sum(axis=1) >= 3].any(axis=0)
    is_identified = is_done[is_done @ is_identified].any(axis=0)
    return bool(is_identified.all())


def _undetermined(likelihood: Likelihood) -> _NullSpace:
    """The directions of theta in which no possible outcome changes its probability.

    A model is locally identified if the scores of its possible outcomes span the parameter space
    at a generic point. The outcomes seen usually do. If not, others are drawn for the same
    covariates and the same tests.
    """
    mixture = likelihood.mixture
    theta = _generic_point(mixture)
    group, _, pool_size = likelihood.rows.hierarchy
    if pool_size is not None:  # one test has two outcomes, and either one's score spans both
        return _null_space_of_scores(likelihood, theta)
    if group is not None:
        possible = _in_small_groups(likelihood.rows, group, mixture.size)
        return _null_space_of_scores(Likelihood(mixture, possible), theta)
    first_look = _null_space_of_scores(_on_some_rows(likelihood), theta)
    if first_look.dimension == 0:
        return first_look
    possible = _with_other_outcomes(likelihood.rows, mixture.size)
    return _null_space_of_scores(Likelihood(mixture, possible), theta)


def check_formulas(study: Study) -> None:
    """Refuse a rank-deficient formula."""
    for name, root in study.roots.items():
        is_redundant = redundant_columns(root)
        if is_redundant.any():
            columns = np.array(study.terms_of(name)[1])[is_redundant]
            hint = "" if name in study.designs else " In this formula a binary test is 0 or 1."
            verb = agreeing(len(columns), "is", "are")
            remedy = agreeing(len(columns), "it. Remove that term", "them. Remove those terms")
            raise IdentificationError(
                f"The formula for the {name} is rank-deficient: {listing(map(readable, columns))} "
                f"{verb} constant or collinear with the columns before {remedy}, or merge levels "
                f"that have no subjects in common.{hint}"
            )


def check_results_verified(problem: Problem, offer_priors: bool = True) -> None:
    """Refuse a result of a test with which nobody was verified."""
    study = problem.study
    priors = f" {_OR_PRIORS}" if offer_priors else ""
    for test in tests_needing_verification(study, problem.mixture):
        table = by_grade(study.rows, test)
        name = study.tests[test]
        for grade in np.flatnonzero(none_verified(table))[::-1]:
            if name in study.graded:
                raise IdentificationError(
                    f"None of the {table[grade].sum():.0f} subjects with the grade "
                    f"{study.grades[name].used[grade]!r} of {name!r} has a result for "
                    f"{study.tests[-1]!r}, so how many are diseased cannot be estimated. Merge "
                    "that grade with one beside it, or verify a random sample of them."
                )
            kind = "positives" if grade == POSITIVE else "negatives"
            raise IdentificationError(
                f"There are no verified test-{kind}: none of the {table[grade].sum():.0f} {kind} "
                f"on {name!r} has a result for {study.tests[-1]!r}, so its sensitivity and "
                "specificity cannot be estimated. Verify a random sample of them, or call "
                f"bounds() on the model for the range that the data allow.{priors}"
            )


def _check_dependence_on_reference(problem: Problem) -> None:
    """One test and a reference leave no degree of freedom for their dependence."""
    tests = problem.study.tests
    if not problem.study.has_reference or len(tests) != 2:
        return
    joining = [response for response in problem.mixture.responses if response.joins_tests]
    parameters = [parameter for response in joining for parameter in response.parameters]
    if any(parameter.belongs_to is None for parameter in parameters):
        raise IdentificationError(
            f"The dependence between {tests[0]!r} and the reference cannot be estimated from this "
            "design: different covariances fit equally well. Fix them, as in "
            "Covariance(diseased=0.5, healthy=0.5, relative=True), and see "
            f"bounds(over='dependence') for how much they matter. {_OR_PRIORS}"
        )


def _check_groups_have_several(study: Study) -> None:
    if study.n_groups == study.nobs:
        raise IdentificationError(
            f"Every group of {study.group_column!r} has one subject, so variation between groups "
            "cannot be told from chance. Check that this column names the groups and not the "
            "subjects, or leave groups= out."
        )


def _check_tests_done_together(study: Study) -> None:
    n_done = (study.rows.patterns != MISSING).sum(axis=1)
    if n_done.max() > 1:
        return
    is_alone = len(study.tests) == 1
    cause = "there is only one test" if is_alone else "the tests were never done together"
    raise IdentificationError(
        f"The model is not identified: {cause} ({listing(study.tests)}), so false results cannot "
        "be told from true ones. What would help: subjects with several results, or both the "
        f"sensitivity= and specificity= of a test. {_OR_PRIORS}"
    )


def _check_degrees_of_freedom(likelihood: Likelihood) -> None:
    if _rests_on_three_tests(likelihood):
        return
    mixture = likelihood.mixture
    undetermined = _undetermined(likelihood)
    if undetermined.dimension:
        simpler = "; or a simpler dependence" if mixture.has_dependence else ""
        if mixture.has_grades:
            simpler += (
                ". Grades do not take the place of a third test, and a test must be cut to two "
                "grades before it can have a stated accuracy or a prior"
            )
        raise IdentificationError(
            f"The model is not identified: it has {mixture.size} parameters, but data of this "
            f"design can determine only {mixture.size - undetermined.dimension} (degrees of "
            f"freedom), so {name_parameters(mixture, undetermined.moves)} can change without "
            f"changing the fit. {WHAT_WOULD_HELP}{simpler}. {_OR_PRIORS}"
        )


def _check_disease_effect(problem: Problem) -> None:
    if not problem.study.has_verification_term or disease_effect_of(problem.mixture) is not None:
        return
    if not problem.study.n_missing[-1]:
        raise IdentificationError(
            "disease_effect cannot be estimated: everyone was verified. Leave it out."
        )
    if _undetermined(problem.likelihood).moves[-1]:
        raise IdentificationError(
            "disease_effect cannot be estimated: with these formulas every value of it fits "
            "equally well, as it does without covariates or with saturated ones. Fix it at a "
            "number, and see verification_curve() for how much it matters. Or give it a prior, as "
            "in fit(method='bayes', prior={'disease_effect': Normal(0, 1)})."
        )


def check_identified(problem: Problem) -> None:
    """Refuse, before fitting, a model that data of this design cannot identify."""
    check_formulas(problem.study)
    _check_groups_have_several(problem.study)
    check_results_verified(problem)
    _check_disease_effect(problem)
    _check_dependence_on_reference(problem)
    if not problem.mixture.stated_tests:
        _check_tests_done_together(problem.study)
    elif len(problem.study.tests) == 1:
        return  # a test of stated accuracy identifies the prevalence
    _check_degrees_of_freedom(problem.likelihood)


def lacking_rank(problem: Problem) -> int:
    """How many degrees of freedom a refused model lacks: at least 1, whatever the cause."""
    return max(_undetermined(problem.likelihood).dimension, 1)


# After a fit


def _is_whole_class_uninformed(maximum: Maximum) -> bool:
    mixture = maximum.problem.mixture
    uninformed = set(np.array(mixture.names)[maximum.uninformed])
    estimated = [rate for name, rate in mixture.rates.items() if name in mixture.where]
    for status in STATUSES:
        own = {rate.name for rate in estimated if rate.status == status}
        if own and own <= uninformed:
            return True
    return False


def _left_open(maximum: Maximum) -> Mask:
    """The rates of which the data say nothing, and without which the rest of the fit stands.

    It does not if that is so of a whole class, or if a dependence is measured against the rate.
    """
    mixture = maximum.problem.mixture
    if not maximum.uninformed.any() or _is_whole_class_uninformed(maximum):
        return np.zeros(mixture.size, dtype=bool)
    joined = [rate.name for each in mixture.responses if each.joins_tests for rate in each.rates]
    return maximum.uninformed & ~np.isin(mixture.names, joined)


def _on_ridge(maximum: Maximum) -> Mask:
    """The parameters that can move without changing the likelihood of these very data."""
    _, score, hessian = maximum.at
    is_pressed = maximum.on_boundary & (abs(score) > _PRESSING_SCORE)
    is_idle = maximum.problem.mixture.is_idle(maximum.theta)
    free = np.flatnonzero(~is_pressed & ~is_idle & ~_left_open(maximum))
    on_ridge = np.zeros(len(score), dtype=bool)
    if len(free):
        curvature = np.where(abs(hessian) < NO_CURVATURE, 0, -hessian)
        on_ridge[free] = _null_space(curvature[np.ix_(free, free)], _NULL_FOR_HESSIAN).moves
    return on_ridge


def _cause_of_ridge(maximum: Maximum) -> str:
    params = dict(zip(maximum.problem.mixture.names, maximum.params, strict=True))
    if PREVALENCE not in maximum.problem.mixture.regressions:
        if params[PREVALENCE] == 0:
            return "no subject appears to be diseased"
        if params[PREVALENCE] == 1:
            return "no subject appears to be healthy"
    return "the likelihood is flat along a ridge"


def check_maximum(maximum: Maximum) -> None:
    """Refuse a maximum that is a ridge along which a probability varies."""
    mixture = maximum.problem.mixture
    if len(mixture.tests) == 1:
        return
    is_arbitrary = _on_ridge(maximum) & mixture.is_probability
    if is_arbitrary.any():
        raise IdentificationError(
            f"These data do not identify {name_parameters(mixture, is_arbitrary)}: "
            f"{_cause_of_ridge(maximum)}, so any value fits as well as another. More subjects with "
            "differing results would help, as would known accuracy through sensitivity= and "
            f"specificity=. {_OR_PRIORS}"
        )
