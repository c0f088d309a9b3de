"""Posterior predictive checks: the study beside others, each simulated from one posterior draw.

The data both fit the model and test it, so these p-values cluster around a half. A small one is
strong evidence of a poor fit, or of priors at odds with the data; a large one is weak comfort.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd

from .._arrays import batches
from .._likelihood.likelihood import Likelihood
from .._parallel import run_jobs, seeds_from
from .._types import MISSING, Array, Seed
from .cells import Discrepancy
from .goodness import GoodnessOfFit
from .pairs import pair_index
from .pattern_table import PatternTable
from .replicas import simulate_replicas
from .statistic import TIED_G2, Statistic
from .testing_rule import Rule

#: The studies behind each residual correlation. Its z then has a Monte Carlo error of about 0.03.
_N_STUDIES_FOR_PAIRS = 1000

#: A smaller product of two variances is rounding error.
_NO_VARIANCE = 1e-13


def _spread_over(thetas: Array, count: int) -> Array:
    """``count`` of the draws, evenly spaced, so that they are as good as independent."""
    return thetas[np.arange(count) * len(thetas) // count]


def _replicated_g2(
    likelihood: Likelihood,
    rule: Rule,
    statistic: Statistic,
    seed: np.random.SeedSequence,
    thetas: Array,
) -> Array:
    """G^2 of a study simulated from each draw, at that draw. A worker runs this."""
    rng = np.random.default_rng(seed)
    replicas = simulate_replicas(likelihood, rule, thetas, len(thetas), rng)
    return statistic.of_replicas(replicas, thetas)


def predictive_fit(
    table: PatternTable,
    thetas: Array,
    nrep: int,
    *,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> GoodnessOfFit:
    """The p-value is  P(G^2(simulated, theta) >= G^2(observed, theta))  over the posterior.

    thetas : all the draws, (n_draws, n_params)
    """
    chosen = _spread_over(thetas, nrep)
    chunks = [chosen[part] for part in batches(nrep, table.studies_per_chunk)]
    by_chunk = [table.discrepancy(chunk) for chunk in chunks]
    found = Discrepancy(*map(np.concatenate, zip(*by_chunk, strict=True)))

    work = partial(_replicated_g2, table.problem.likelihood, table.rule, table.statistic)
    jobs = list(zip(seeds_from(rng, len(chunks)), chunks, strict=True))
    sizes = [len(chunk) for chunk in chunks]
    done = run_jobs(work, jobs, sizes, n_jobs=n_jobs, progress=progress, label="goodness of fit")
    n_as_large = int((np.concatenate(done) >= found.g2 - TIED_G2).sum())
    return GoodnessOfFit(
        g2=float(found.g2.mean()),
        chi2=float(found.chi2.mean()),
        df=table.df,
        pvalue=(1 + n_as_large) / (1 + nrep),
        method="posterior predictive",
        table=table.frame(chosen, found),
        nrep=nrep,
    )


def _pair_correlations(likelihood: Likelihood, weights: Array, n_tests: int) -> Array:
    """Each pair's correlation among the subjects who had both tests: (batch, n_pairs).

    weights : (batch, n_weights)
    """
    rows = likelihood.rows
    correlations = []
    for pair in itertools.combinations(range(n_tests), 2):
        results = rows.patterns[:, pair][rows.pattern]
        had_both = np.flatnonzero((results != MISSING).all(axis=1))
        first, second = results[had_both].T.astype(float)
        counts = weights[:, had_both]
        with np.errstate(all="ignore"):  # a test with one result only has no correlation
            shares = counts / counts.sum(axis=1, keepdims=True)
            p = shares @ first
            q = shares @ second
            covariance = shares @ (first * second) - p * q
            variances = (shares @ first**2 - p**2) * (shares @ second**2 - q**2)
            r = covariance / np.sqrt(variances)
        correlations.append(np.where(variances > _NO_VARIANCE, r, np.nan))
    return np.column_stack(correlations)


def predictive_correlations(table: PatternTable, thetas: Array, seed: int) -> pd.DataFrame:
    """For each pair of tests, its correlation against those of the simulated studies.

    ``expected`` and ``se`` are their mean and sd, and ``pvalue`` is twice the lesser tail.
    """
    problem = table.problem
    index = pair_index(problem.study)
    likelihood = problem.likelihood
    tests = problem.study.studied
    rng = np.random.default_rng(seed)
    chosen = _spread_over(thetas, _N_STUDIES_FOR_PAIRS)
    by_chunk = []
    for part in batches(len(chosen), table.studies_per_chunk):
        replicas = simulate_replicas(likelihood, table.rule, chosen[part], len(chosen[part]), rng)
        by_chunk.append(_pair_correlations(replicas.likelihood, replicas.weights, len(tests)))
    simulated = pd.DataFrame(np.vstack(by_chunk))  # whose summaries pass over NaN
    (observed,) = _pair_correlations(likelihood, likelihood.weights[None], len(tests))

    residual = observed - simulated.mean()
    n_in_tail = np.minimum((simulated <= observed).sum(), (simulated >= observed).sum())
    pvalue = np.minimum(2 * (1 + n_in_tail) / (1 + simulated.count()), 1)
    columns = {
        "observed": observed,
        "expected": simulated.mean(),
        "residual": residual,
        "se": simulated.std(),
        "z": residual / simulated.std(),
        "pvalue": pvalue.where(residual.notna()),
    }
    return pd.DataFrame(columns).set_axis(index)
