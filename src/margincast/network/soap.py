"""SOAP (Vyas and others, 2024): Adam in the eigenvectors of each matrix's gradient covariances.

It comes close to a second-order method, which is what smooth, clean labels reward.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from margincast.basics.arrays import Array

_FIRST_MOMENT, _SECOND_MOMENT = 0.95, 0.99
_TINY = 1e-12


class Soap(NamedTuple):
    """One matrix [row, column] and what the optimiser knows of its gradients."""

    matrix: Array
    mean: Array
    square: Array  # in the rotated basis
    covariances: tuple[Array, Array]  # of the rows, and of the columns
    bases: tuple[Array, Array]

    @classmethod
    def start(cls, matrix: Array) -> "Soap":
        rows, columns = (np.eye(size, dtype=matrix.dtype) for size in matrix.shape)
        return cls(matrix, 0 * matrix, 0 * matrix, (0 * rows, 0 * columns), (rows, columns))

    def step(self, gradient: Array, rate: Array, count: Array) -> "Soap":
        """`count` numbers the steps from 1."""
        left, right = self.bases
        mean = _blend(self.mean, gradient, _FIRST_MOMENT)
        square = _blend(self.square, (left.T @ gradient @ right) ** 2, _SECOND_MOMENT)
        unbiased = jnp.sqrt(1 - _SECOND_MOMENT**count) / (1 - _FIRST_MOMENT**count)
        move = left @ ((left.T @ mean @ right) / (jnp.sqrt(square) + _TINY)) @ right.T
        covariances = (
            _blend(self.covariances[0], gradient @ gradient.T, _SECOND_MOMENT),
            _blend(self.covariances[1], gradient.T @ gradient, _SECOND_MOMENT),
        )
        return Soap(self.matrix - rate * unbiased * move, mean, square, covariances, self.bases)

    def rebased(self) -> "Soap":
        """With fresh eigenvectors, and the squares carried over to them."""
        left, right = (
            jnp.linalg.eigh(one / (jnp.trace(one) + _TINY**2))[1] for one in self.covariances
        )
        square = (left.T @ self.bases[0]) ** 2 @ self.square @ (self.bases[1].T @ right) ** 2
        return self._replace(square=square, bases=(left, right))


def _blend(old: Array, new: Array, memory: float) -> Array:
    return memory * old + (1 - memory) * new
