"""Cubic splines through values at the knots 0, 1, 2 and so on, as coefficients of B-splines.

There are two more coefficients than knots. The first and the last piece continue past the ends.
"""

from functools import cache

import numpy as np

from margincast.basics.arrays import Array, Float

# Takes a piece's four coefficients to those of the powers of the distance from its first knot.
_TO_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@cache
def coefficient_matrix(knots: int, is_single: bool = False) -> Float[Array, "coefficient knot"]:
    """Takes values to coefficients. The second knot from each end is no break in the spline."""
    identity = np.eye(knots + 2)
    breaks = np.diff(identity, 4, axis=0)[[0, -1]]
    matrix = np.linalg.inv(np.vstack([at_knots(identity), breaks]))[:, :knots]
    # The entries fall fourfold with each knot. The least would give slow, subnormal products.
    return (matrix * (abs(matrix) > 1e-18)).astype(np.float32 if is_single else np.float64)


def spline_through(values: Float[Array, "*spline knot column"]) -> Array:
    """Their coefficients, in place of the knots."""
    return coefficient_matrix(values.shape[-2], values.dtype == np.float32) @ values


def at_knots(coefficients: Float[Array, "*spline coefficient column"]) -> Array:
    before, own, after = (coefficients[..., n : n - 2 or None, :] for n in range(3))
    return (before + 4 * own + after) / 6


def spline_weights(place: Array, count: int, scale: Array = 1.0) -> tuple[Array, Array]:
    """Of `count` coefficients, the first of the four that each place reads, and their weights.

    The weights [4, *place] are times each place's `scale`.
    """
    piece = np.clip(np.floor(place), 0, count - 4)
    past, scaled = place - piece, [scale + 0.0 * place]
    for _ in range(3):
        scaled.append(scaled[-1] * past)
    to_weights = _TO_POWERS.T.astype(past.dtype)
    return piece.astype(np.int32), np.tensordot(to_weights, np.stack(scaled), axes=1)


def spline_at(
    coefficients: Float[Array, "coefficient column"], place: Float[Array, " point"]
) -> Float[Array, "point column"]:
    piece, weights = spline_weights(place, len(coefficients))
    return sum(weights[n][:, None] * coefficients[piece + n] for n in range(4))


def cubic_at(
    coefficients: Float[Array, "coefficient column"], piece: Array, past: Array
) -> Float[Array, "4 column"]:
    """The piece that starts at this knot, in powers of the distance from `past` beyond the knot."""
    constant, linear, square, cube = _TO_POWERS @ coefficients[piece + np.arange(4)]
    return np.stack(
        [
            constant + past * (linear + past * (square + past * cube)),
            linear + past * (2 * square + 3 * past * cube),
            square + 3 * past * cube,
            cube,
        ]
    )
