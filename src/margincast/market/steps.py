"""Piecewise-constant functions of time."""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, namespace

# Times closer than this, in years, are the same time.
TIME_TOLERANCE = 1e-9


class Steps(NamedTuple):
    """values[k] holds up to and including breaks[k]; the last value holds for ever."""

    breaks: Array  # [piece - 1], years
    values: Array  # [piece]

    @classmethod
    def constant(cls, value: Array) -> "Steps":
        return cls(np.zeros(0), namespace(value).reshape(value, (1,)))

    def at(self, time: Array) -> Array:
        xp = namespace(time, *self)
        return xp.asarray(self.values)[xp.searchsorted(self.breaks, time - TIME_TOLERANCE)]

    def edges(self, start: Array, end: Array) -> Array:
        """Of the pieces, clipped to [start, end], along a new last axis."""
        xp = namespace(start, end, *self)
        edges = xp.concatenate([xp.zeros(1), self.breaks, xp.full(1, xp.inf)])
        return xp.minimum(
            xp.maximum(edges, xp.asarray(start)[..., None]), xp.asarray(end)[..., None]
        )

    def pieces(self, start: Array, end: Array) -> tuple[Array, Array]:
        """Where each piece starts and ends within [start, end], along a new last axis."""
        edges = self.edges(start, end)
        return edges[..., :-1], edges[..., 1:]

    def integral(self, time: Array) -> Array:
        lower, upper = self.pieces(0.0, time)
        return ((upper - lower) * self.values).sum(axis=-1)
