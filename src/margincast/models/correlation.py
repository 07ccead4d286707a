"""Whether some correlations can be those of a market, and the nearest ones that can."""

import numpy as np

from margincast.basics.arrays import Array, Float

# Rounding a valid matrix's entries in their last place can push an eigenvalue this far below 0.
_ROUNDING = 1e-10
_MOST_STEPS, _CLOSE_ENOUGH = 1000, 1e-9


def negative_eigenvalue(matrix: Float[Array, "factor factor"]) -> float | None:
    """The lowest, unless the matrix is positive semi-definite."""
    lowest = float(np.linalg.eigvalsh(matrix)[0])
    return lowest if lowest < -_ROUNDING else None


def nearest_correlation(matrix: Float[Array, "factor factor"], places: int) -> Array:
    """In the Frobenius norm, by Higham's alternating projections, and rounded to `places` decimals.

    Its eigenvalues are kept far enough above 0 for it to be valid after that rounding too.
    """
    floor = len(matrix) * 10.0**-places / 2
    nearest, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(_MOST_STEPS):
        shifted = nearest - correction
        values, vectors = np.linalg.eigh(shifted)
        nearest = (vectors * np.maximum(values, floor)) @ vectors.T
        correction, gap = nearest - shifted, abs(np.diag(nearest) - 1).max()
        np.fill_diagonal(nearest, 1.0)
        if gap < _CLOSE_ENOUGH:
            break
    return np.round((nearest + nearest.T) / 2, places) + 0.0
