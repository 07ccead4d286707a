"""The box of market states that a network covers."""

from dataclasses import dataclass

import numpy as np

from margincast.basics.arrays import Array
from margincast.states.coordinates import DAYS

# A state may pass a bound by this share of the range: rounding, as in a column of float32.
_SLACK = 1e-6


@dataclass(frozen=True)
class Domain:
    names: tuple[str, ...]
    low: Array
    high: Array
    shifts: tuple[str, ...] = ()  # the inputs that add to today's curve rather than replace it

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        bounds = zip(self.low.tolist(), self.high.tolist(), strict=True)
        return dict(zip(self.names, bounds, strict=True))

    def to_unit(self, states: Array) -> Array:
        return (states - self.low) / (self.high - self.low)

    def from_unit(self, points: Array) -> Array:
        return self.low + points * (self.high - self.low)

    def days_in(self, states: Array) -> Array | None:
        """Each state's days after the valuation date. None if that is not an input."""
        return states[..., self.names.index(DAYS.key)] if DAYS.key in self.names else None

    def outside(self, states: Array) -> Array:
        """[state, input]."""
        return np.abs(self.to_unit(states) - 0.5) > 0.5 + _SLACK
