"""Whether chains have mixed: the rank-normalised split R-hat, and effective sizes.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian
Analysis 16:667. Unless a docstring says otherwise, ``draws`` is (n_chains, n_draws).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..._types import Array, Mask

#: Chains have mixed if R-hat is no larger, and both effective sizes are no smaller.
MAX_R_HAT = 1.01
MIN_EFFECTIVE_SIZE = 400

#: The tail effective size is the lesser of those of these two quantiles.
_TAILS = (0.05, 0.95)

#: Blom's offset, which makes the normal scores of ranks nearly unbiased.
_BLOM = 3 / 8


class Mixing(NamedTuple):
    """Each is (n_params,)."""

    r_hat: Array
    ess_bulk: Array
    ess_tail: Array

    @property
    def is_good(self) -> Mask:
        least_size = np.minimum(self.ess_bulk, self.ess_tail)
        return (self.r_hat <= MAX_R_HAT) & (least_size >= MIN_EFFECTIVE_SIZE)


def _split(draws: Array) -> Array:
    """Each chain as two, so that a trend shows as a difference. An odd middle draw is left out."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    """The normal quantiles of the ranks among all the chains. Ties share their mean rank."""
    _, codes, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores = special.ndtri((ranks - _BLOM) / (draws.size + 1 - 2 * _BLOM))
    return scores[codes].reshape(draws.shape)


def _variances(draws: Array) -> tuple[float, float]:
    """W, within the chains, and the whole: (n - 1) / n W + the variance of the chains' means."""
    n = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean()
    return within, (n - 1) / n * within + draws.mean(axis=1).var(ddof=1)


def _r_hat(draws: Array) -> float:
    within, whole = _variances(draws)
    return np.sqrt(whole / within) if within > 0 else np.inf


def _mean_autocovariances(draws: Array) -> Array:
    """At each lag from 0, the mean over the chains."""
    n = draws.shape[1]
    padded = fft.next_fast_len(2 * n, real=True)
    spectra = fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    return fft.irfft(power, padded)[:n] / n


def _effective_size(draws: Array) -> float:
    """N / tau, where tau = 1 + 2 (rho_1 + rho_2 + ...) and rho_t = 1 - (W - autocov_t) / whole.

    Geyer's rule tames the sum. The pairs rho_2k + rho_2k+1 are made to fall, and end before the
    first that is not positive. The next even term is added once, which steadies antithetic chains.
    """
    within, whole = _variances(draws)
    if whole == 0:
        return draws.size
    rho = 1 - (within - _mean_autocovariances(draws)) / whole
    rho[0] = 1
    n_pairs = max((len(rho) - 1) // 2, 1)
    pairs = rho[: 2 * n_pairs].reshape(n_pairs, 2).sum(axis=1)
    (not_positive,) = np.nonzero(pairs <= 0)
    end = not_positive[0] if len(not_positive) else n_pairs - 1
    next_term = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0)
    tau = -1 + 2 * np.minimum.accumulate(pairs[:end]).sum() + next_term
    return draws.size / max(tau, 1 / np.log10(draws.size))


def _mixing_of_one(draws: Array) -> tuple[float, float, float]:
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded_scores = _normal_scores(abs(halves - np.median(halves)))  # these see unequal spreads
    r_hat = max(_r_hat(scores), _r_hat(folded_scores))
    indicators = [halves <= quantile for quantile in np.quantile(draws, _TAILS)]
    ess_tail = min(_effective_size(indicator.astype(float)) for indicator in indicators)
    return r_hat, _effective_size(scores), ess_tail


def mixing_of(draws: Array) -> Mixing:
    """``draws`` is (n_chains, n_draws, n_params)."""
    by_parameter = [_mixing_of_one(own) for own in np.moveaxis(draws, -1, 0)]
    return Mixing(*np.transpose(by_parameter))


def errors_of_means(draws: Array) -> Array:
    """The Monte Carlo standard error of each mean. ``draws`` is (n_chains, n_draws, n_params)."""
    sizes = [_effective_size(_split(own)) for own in np.moveaxis(draws, -1, 0)]
    return draws.std(axis=(0, 1), ddof=1) / np.sqrt(sizes)
