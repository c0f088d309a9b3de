"""The prior of a formula's coefficients.

Each is a set of independent priors on z = A theta, where theta is whitened:

    the user's normals             z holds the raw coefficients
    one coefficient for a group    z holds the groups' logits, whose probabilities are beta
    any other formula              z holds the logit at the mean covariates, whose probability is
                                   beta, and then the whitened slopes, which are N(0, 1.5^2)

The map is linear, so there is no Jacobian. The last is N(0, 1.5^2 inverse(S)) on the raw slopes,
with S the covariance of their columns over subjects: units, centring and basis do not change it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._data.distributions import Beta, Normal, in_words
from .._data.given_priors import ByLevel, GivenPriors
from .._messages import listing
from .._types import Array
from ..exceptions import DataError
from .prior import (
    DEFAULT_NORMAL,
    BetaPriors,
    Description,
    IndependentPriors,
    NormalPriors,
    Prior,
    describe_beta,
    given_prior,
)
from .terms import Evaluation

#: Whitened rows, or lengths, that differ by less differ by rounding error alone.
_SAME = 1e-6

#: A drawn probability is kept this far from 0 and 1, so that its logit is finite.
_EDGE = 1e-16

_SLOPES = f"{in_words(DEFAULT_NORMAL)} on whitened"


class Formula(NamedTuple):
    """What the prior needs to know of a formula."""

    probability: str
    names: list[str]  #: of the coefficients
    whitener: Array  #: W, for which the raw coefficients are W theta
    design: Array  #: the whitened rows that stand for some subjects
    centre: Array  #: their mean over the subjects


def _jointly(of_z: list[Description]) -> list[Description]:
    """No one coefficient has a prior of its own, so each is given the words for all."""
    words = "; ".join(dict.fromkeys(each.words for each in of_z))
    is_default = all(each.is_default for each in of_z)
    return [Description(words, is_default, each.is_informative) for each in of_z]


class _LinearPrior(Prior):
    """``matrix`` is A. The first of z are the logits of ``betas``, and the rest are ``normals``.

    ``descriptions`` are those of z, unless z holds the coefficients themselves.
    """

    def __init__(
        self,
        matrix: Array,
        betas: Sequence[Beta | None] = (),
        normals: Sequence[Normal | None] = (),
        descriptions: list[Description] | None = None,
    ) -> None:
        self._matrix = matrix
        self._n_logits = len(betas)
        self._of_z = IndependentPriors([BetaPriors(betas), NormalPriors(normals)])
        self.descriptions = _jointly(descriptions) if descriptions else self._of_z.descriptions

    def log_density(self, x: Array) -> Evaluation:
        at = self._of_z.log_density(x @ self._matrix.T)
        return Evaluation(at.value, at.score @ self._matrix)

    def draw(self, uniform: Array) -> Array:
        z = self._of_z.draw(uniform)
        probabilities = z[:, : self._n_logits].clip(_EDGE, 1 - _EDGE)
        z[:, : self._n_logits] = special.logit(probabilities)
        return np.linalg.solve(self._matrix, z.T).T


def _group_rows(design: Array) -> Array | None:
    """The distinct rows, if there are just as many as coefficients."""
    distinct: list[Array] = []
    remaining = design
    while len(remaining) and len(distinct) < design.shape[1]:
        distinct.append(remaining[0])
        remaining = remaining[abs(remaining - remaining[0]).max(axis=1) > _SAME]
    return None if len(remaining) else np.array(distinct)


def _of_coefficients(formula: Formula, given: GivenPriors) -> Prior:
    normals = [given_prior(given, name, Normal) for name in formula.names]
    unnamed = [name for name in formula.names if name not in given]
    if unnamed:
        raise DataError(
            f"prior names some coefficients of the {formula.probability}, but not "
            f"{listing(unnamed)}. Name all of a formula's coefficients, or none: the default is "
            "one joint prior."
        )
    if formula.probability in given and formula.probability not in formula.names:
        raise DataError(
            f"prior names both {formula.probability!r} and its coefficients. Give one or the other."
        )
    prior = _LinearPrior(formula.whitener, normals=normals)
    # What is narrow depends on the covariates' units, so each is set against the default's sd.
    default_sds = DEFAULT_NORMAL.sd * np.linalg.norm(formula.whitener, axis=1)
    prior.descriptions = [
        words._replace(is_informative=normal is not None and bool(normal.sd < default_sd))
        for words, normal, default_sd in zip(prior.descriptions, normals, default_sds, strict=True)
    ]
    return prior


def _of_levels(formula: Formula, given: ByLevel) -> Prior:
    if len(given.levels) != len(formula.names):
        raise DataError(
            f"prior[{formula.probability!r}] is a dict by level, but the formula has "
            f"{len(formula.names)} coefficients for {len(given.levels)} levels. Give a Normal for "
            "each coefficient."
        )
    descriptions = [
        describe_beta(beta, f" on the {formula.probability} at {level!r}")
        for level, beta in zip(given.levels, given.betas, strict=True)
    ]
    return _LinearPrior(given.design @ formula.whitener, given.betas, descriptions=descriptions)


def _of_groups(formula: Formula, rows: Array, beta: Beta | None) -> Prior:
    of_what = "expit(Intercept)" if len(rows) == 1 else f"each group's {formula.probability}"
    description = describe_beta(beta, f" on {of_what}")
    return _LinearPrior(
        rows, [beta for _ in rows], descriptions=[description for _ in formula.names]
    )


def _of_centre_and_slopes(formula: Formula, beta: Beta | None) -> Prior:
    """The whitened slopes are the directions of theta that leave the mean logit as it is."""
    slopes = linalg.null_space(formula.centre[None]).T
    of_centre = describe_beta(beta, f" on the {formula.probability} at the mean covariates")
    of_slopes = Description(f"{_SLOPES} slopes", is_default=True, is_informative=False)
    return _LinearPrior(
        np.vstack([formula.centre, slopes]),
        betas=[beta],
        normals=[None for _ in slopes],
        descriptions=[of_centre, *(of_slopes for _ in slopes)],
    )


def _without_constant(formula: Formula, beta: Beta | None) -> Prior:
    """The mean logit cannot move by itself, so every coefficient counts as a slope."""
    if beta is not None:
        raise DataError(
            f"The formula for the {formula.probability} has no intercept, so it cannot take the "
            f"prior {beta!r}. Add one, or give a Normal for each of {listing(formula.names)}."
        )
    description = Description(f"{_SLOPES} coefficients", is_default=True, is_informative=False)
    return _LinearPrior(
        np.eye(len(formula.names)),
        normals=[None for _ in formula.names],
        descriptions=[description for _ in formula.names],
    )


def formula_prior(formula: Formula, given: GivenPriors) -> Prior:
    if any(name in given for name in formula.names):
        return _of_coefficients(formula, given)
    by_level = given.get(formula.probability)
    if isinstance(by_level, ByLevel):
        return _of_levels(formula, by_level)
    beta = given_prior(given, formula.probability, Beta)
    rows = _group_rows(formula.design)
    if rows is not None:
        return _of_groups(formula, rows, beta)
    # The mean of orthonormal columns has a length of 1 if they span the constant, and less if not.
    if formula.centre @ formula.centre > 1 - _SAME:
        return _of_centre_and_slopes(formula, beta)
    return _without_constant(formula, beta)
