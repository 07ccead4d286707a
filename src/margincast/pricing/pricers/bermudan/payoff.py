"""What an option is worth at one expiry, as a function of x, and its expectation from earlier.

The function has many columns, such as the worth of each flow. Each is a cubic spline on evenly
spaced knots, which breaks where the swap takes over from holding on. So it is held as a spline with
no such break, plus a cubic that starts at that boundary. Both have exact expectations under a
normal law of any width, which a sum over the knots would not have just before the expiry.

Places are counted in knots, and rise towards exercise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import in_precision
from margincast.models.options import normal_cdf, normal_pdf
from margincast.pricing.tables.splines import at_knots, cubic_at, spline_through

_NEWTON_STEPS = 4
LEAST_WIDTH = 1e-9  # knots


class StateGrid(NamedTuple):
    """Knot n is at x = origin + n × step. A receiver's step is negative."""

    origin: Float[Array, "*expiry"]
    step: Float[Array, "*expiry"]

    def place_of(self, state: Array) -> Array:
        return (state - self.origin) / self.step


class Payoff(NamedTuple):
    """A function of x at an expiry: a spline, plus a cubic from the exercise boundary on."""

    smooth: Float[Array, "*expiry coefficient column"]
    boundary: Float[Array, "*expiry"]  # a place
    # What starts there: the weight of a unit mass, and then of the distance's powers 0 to 3.
    breaks: Float[Array, "*expiry 5 column"]

    def combined(self, weights: Float[Array, "*expiry column figure"]) -> "Payoff":
        """With these sums of its columns in their place."""
        return Payoff(self.smooth @ weights, self.boundary, self.breaks @ weights)

    def blurred(self, width: Array, precision: type = np.float64) -> "Payoff":
        """With its smooth part averaged over a normal noise in the place, of `width` knots.

        The noise adds width² / 2 of a cubic's second derivative to it. A spline is such a cubic
        about each knot, plus (distance beyond a further knot)³ times that knot's weight. Those
        weights are small differences, so only the sums that follow them are in the `precision`.
        """
        knots = self.smooth.shape[-2] - 2
        width = np.maximum(width, LEAST_WIDTH)
        second = np.diff(self.smooth, 2, axis=-2)
        beyond = boundary_moments(-np.arange(knots), width[..., None])[-1] / 6
        nearby = at_knots(self.smooth) + width[..., None, None] ** 2 / 2 * second
        parts = nearby, beyond, np.diff(second, 2, axis=-2)
        nearby, beyond, weights = in_precision(parts, precision)
        values = nearby + _by_distance(beyond)[..., 1:-1] @ weights
        return self._replace(smooth=spline_through(values))


def _by_distance(values: Float[Array, "*expiry knot"]) -> Float[Array, "*expiry knot knot"]:
    """For each two knots, the value at their distance."""
    knots = values.shape[-1]
    both_ways = np.concatenate([values[..., :0:-1], values], axis=-1)
    return sliding_window_view(both_ways, knots, axis=-1)[..., ::-1, :].copy()


def boundary_moments(mean: Array, width: Array) -> list[Array]:
    """For a normal Y: its density at 0, then E[Y^p where Y > 0] for p from 0 to 3."""
    score = mean / width
    chance, density = normal_cdf(score), normal_pdf(score) / width
    first = mean * chance + width**2 * density
    second = mean * first + width**2 * chance
    return [density, chance, first, second, mean * second + 2 * width**2 * first]


def best_of(
    swap: Float[Array, "knot column"],
    holding: Float[Array, "knot column"],
    is_value: Float[Array, " column"],
    on_mass: Float[Array, " column"],
) -> tuple[Payoff, Array]:
    """The swap where it is worth more than holding on, and the place where that begins.

    The columns with `is_value` add up to the value. Each column also gets a mass at the boundary:
    `on_mass` times the slope there of what exercise gains. If the swap is the better at every knot,
    or at none, the place returned is infinitely far away.
    """
    knots = len(swap)
    gain = spline_through(swap - holding)
    worth = (swap - holding) @ is_value
    first = np.argmax(worth > 0)
    always, crosses = worth[0] > 0, first > 0
    piece = np.maximum(first - 1, 0)
    past = _root(gain @ is_value[:, None], piece, crosses)
    boundary, cubic = piece + past, crosses * cubic_at(gain, piece, past)
    beyond = np.arange(knots) - boundary
    started = np.stack([beyond**power for power in range(4)], axis=1) @ cubic
    exercises = always | (crosses & (np.arange(knots) > piece))
    smooth = spline_through(np.where(exercises[:, None], swap - started, holding))
    breaks = np.concatenate([(cubic[1] @ is_value * on_mass)[None], cubic])
    far = np.where(always, -1e9, 1e9)
    return Payoff(smooth, boundary, breaks), np.where(crosses, boundary, far)


def _root(worth: Float[Array, "coefficient 1"], piece: Array, crosses: Array) -> Array:
    """How far past its first knot this piece rises through 0, by Newton's rule."""
    past = 0.5
    for _ in range(_NEWTON_STEPS):
        value, slope, *_ = cubic_at(worth, piece, past)[:, 0]
        rises = crosses & (slope > 0)
        past = np.clip(past - rises * value / np.where(rises, slope, 1.0), -0.5, 1.5)
    return past
