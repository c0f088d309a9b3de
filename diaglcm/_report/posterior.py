"""What the summary adds for a posterior: the items of STARD-BLCM (Kostoulas et al. 2017)."""

from collections.abc import Iterator

import numpy as np

from .._components.prior import Description
from .._estimators.bayesian import BayesianFit
from .._intervals.estimates import Estimates
from .._messages import joined
from .content import Section
from .sections import from_columns, limit_columns, numbers

#: Above this ratio of sds the posterior keeps over half of the prior's variance, so the data have
#: added less than the prior brought.
_PRIOR_DECIDES = np.sqrt(0.5)

#: A prior that takes more characters to state goes in a note, and the table points to it.
_MOST_CHARACTERS_IN_A_CELL = 30


def _posterior_table(fit: BayesianFit, alpha: float) -> Section:
    mixture = fit.problem.mixture
    table = fit.parameter_table(np.arange(mixture.size), alpha, "auto")
    values = {
        "Mean": numbers(table.estimate),
        "SD": numbers(table.se),
        "Median": numbers(fit.medians),
        **limit_columns(table, alpha),
    }
    if fit.monte_carlo_errors.any():  # quadrature has no chains to judge
        mixing = fit.mixing
        least_sizes = np.minimum(mixing.ess_bulk, mixing.ess_tail)
        values["ESS"] = [f"{size:.0f}" for size in least_sizes]
        values["R-hat"] = [f"{r_hat:.3f}" for r_hat in mixing.r_hat]
    return from_columns("Posterior", {"Parameter": list(mixture.names)}, values)


def _long_priors(fit: BayesianFit) -> dict[str, str]:
    """By its words, the mark of each prior that is too long for the table."""
    all_words = [prior.words for prior in fit.stated_priors.descriptions]
    long = dict.fromkeys(words for words in all_words if len(words) > _MOST_CHARACTERS_IN_A_CELL)
    return {words: f"[{number}]" for number, words in enumerate(long, start=1)}


def _prior_cell(prior: Description, marks: dict[str, str]) -> str:
    words = marks.get(prior.words, prior.words)
    return f"{words}, default" if prior.is_default else words


def _prior_table(fit: BayesianFit, alpha: float) -> Section:
    descriptions, draws = fit.stated_priors
    marks = _long_priors(fit)
    limits = Estimates.blank(len(descriptions))
    limits.lower[:], limits.upper[:] = np.quantile(
        draws, [alpha / 2, 1 - alpha / 2], axis=0, method="hazen"
    )
    labels = {
        "Parameter": list(fit.problem.mixture.names),
        "Prior": [_prior_cell(prior, marks) for prior in descriptions],
    }
    values = {
        **limit_columns(limits, alpha),
        "SD ratio": [f"{ratio:.2f}" for ratio in fit.sd_ratios],
    }
    return from_columns("Priors", labels, values)


def tables(fit: BayesianFit, alpha: float) -> list[Section]:
    return [_posterior_table(fit, alpha), _prior_table(fit, alpha)]


def _identification(fit: BayesianFit) -> str:
    if fit.has_maximum:
        return "Data of this design can identify the model without the priors."
    return (
        "The data alone do not identify this model, so every estimate leans on the priors, "
        "however large the sample. Report where the priors come from."
    )


def _decided_by_priors(fit: BayesianFit) -> str:
    meaning = "'SD ratio' is the posterior's standard deviation over the prior's."
    decided = np.array(fit.problem.mixture.names)[fit.sd_ratios > _PRIOR_DECIDES].tolist()
    if not decided:
        return f"{meaning} None is near 1. Still, refit with other priors and report what moves."
    return (
        f"{meaning} It is over {_PRIOR_DECIDES:.2f} for {joined(decided)}: there the prior "
        "decides the estimate more than the data do. Refit with other priors and report what moves."
    )


def notes(fit: BayesianFit) -> Iterator[str]:
    for words, mark in _long_priors(fit).items():
        yield f"Prior {mark}: {words}. Its limits in the table are simulated, and so are rough."
    yield _identification(fit)
    yield _decided_by_priors(fit)
    if fit.problem.study.graded:
        yield "In the rule for the class labels, a graded test counts 2 AUC - 1."
    if any(rate.stated.known is None for rate in fit.problem.mixture.rates.values()):
        yield (
            "Class labels: the priors are cut to where sensitivity + specificity - 1, summed over "
            "the tests, is positive. The table gives them before that cut."
        )
