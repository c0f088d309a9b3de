"""Random results from the model."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from .._types import DISEASED, HEALTHY, PREVALENCE, Array, Key
from .layout import Layout
from .random_effect import intercepts


def draw_results(
    rng: np.random.Generator,
    prevalence: Array,
    rates: Array,
    pairs: Sequence[tuple[int, tuple[int, ...], Array | float]] = (),
    loadings: Array | None = None,
) -> tuple[Array, Array]:
    """Draw each subject's status and results.

    ``rates`` broadcasts to (class, subject, test), ``pairs`` holds (class, tests, covariance), and
    ``loadings`` is (class, test).
    """
    diseased = rng.random(len(prevalence)) < prevalence
    own = np.where(diseased[:, None], rates[DISEASED], rates[HEALTHY])
    if loadings is not None:
        loading = np.where(diseased[:, None], loadings[DISEASED], loadings[HEALTHY])
        own = special.ndtr(intercepts(own, loading) + loading * rng.normal(size=(len(own), 1)))
    uniform = rng.random(own.shape)
    right = uniform < own
    for cls, (a, b), covariance in pairs:
        margin = np.where(right[:, a], own[:, a], own[:, a] - 1)  # signed, and never 0
        shifted = uniform[:, b] < own[:, b] + covariance / margin
        right[:, b] = np.where(diseased == (cls == DISEASED), shifted, right[:, b])
    return diseased, (right == diseased[:, None]).astype(np.int8)


def draw_from_fit(
    rng: np.random.Generator, layout: Layout, theta: Array, designs: Mapping[Key, Array], size: int
) -> tuple[Array, Array]:
    """`draw_results` at ``theta``, for ``size`` subjects with the given whitened designs."""
    slots, _ = layout.expand(theta)

    def probability(key: Key) -> Array:
        if key in designs:
            return special.expit(designs[key] @ theta[layout.index[key]])
        return np.broadcast_to(slots[layout.slot[key]], size)

    rates = np.array([probability(key) for key in layout.keys]).reshape(2, -1, size).swapaxes(1, 2)
    pairs = [(g.cls, g.tests, slots[g.slots][2]) for g in layout.groups if g.kind == "pair"]
    loadings = np.zeros((2, layout.n_tests))
    for group in layout.groups:
        if group.kind == "effect":
            loadings[group.cls, list(group.tests)] = slots[group.slots][len(group.tests) :]
    return draw_results(
        rng, probability(PREVALENCE), rates, pairs, loadings if layout.effect else None
    )
