"""Linear hypotheses about the coefficients, as planes on which to maximise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import transpose
from .._components.terms import Evaluation
from .._types import Array


class Planes(NamedTuple):
    """For each problem of a batch, the plane ``normals @ theta = offsets``.

    normals : (batch, n_constraints, n_params), orthonormal, or 0 where a problem has fewer
    offsets : (batch, n_constraints)
    """

    normals: Array
    offsets: Array

    @classmethod
    def of(cls, hypotheses: Sequence[tuple[Array, Array]]) -> Planes:
        """Each hypothesis is (A, b), for A theta = b. Redundant lines of A are dropped."""
        most = max(len(matrix) for matrix, _ in hypotheses)
        n_params = hypotheses[0][0].shape[1]
        planes = cls(np.zeros((len(hypotheses), most, n_params)), np.zeros((len(hypotheses), most)))
        for i, (matrix, constants) in enumerate(hypotheses):
            lengths = np.linalg.norm(matrix, axis=1)
            unit_rows = matrix / lengths[:, None]
            rank = np.linalg.matrix_rank(unit_rows)
            normals = np.linalg.svd(unit_rows, full_matrices=False)[2][:rank]
            point = np.linalg.lstsq(unit_rows, constants / lengths, rcond=None)[0]
            planes.normals[i, :rank] = normals
            planes.offsets[i, :rank] = normals @ point
        return planes

    @property
    def ranks(self) -> Array:
        return self.normals.any(axis=2).sum(axis=1)

    def take(self, which: Array) -> Planes:
        return Planes(self.normals[which], self.offsets[which])

    def displacement(self, theta: Array) -> Array:
        """From each plane to its line of theta."""
        distances = (self.normals @ theta[..., None])[..., 0] - self.offsets
        return (distances[:, None] @ self.normals)[:, 0]

    def evaluate(self, function: Callable[[Array], Evaluation], theta: Array) -> Evaluation:
        """The function at the nearest point of the plane, less half the squared distance to it.

        The free maximum of this is the function's own maximum on the plane.
        """
        away = self.displacement(theta)
        at = function(theta - away)
        across = transpose(self.normals) @ self.normals
        along = np.eye(theta.shape[1]) - across
        value = at.value - (away**2).sum(axis=1) / 2
        score = (along @ at.score[..., None])[..., 0] - away
        return Evaluation(value, score, along @ at.hessian @ along - across)
