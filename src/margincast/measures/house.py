"""A clearing house's initial margin, by historical simulation.

Each scenario moves the zero rates at SIMM's tenors, and its loss is first order: the account's
derivative by each tent, times that move. Margin is the mean of the worst few losses. This is a
proxy for a house's own model, which adds floors and add-ons.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, namespace, sum_of_products, untaped
from margincast.basics.trees import spans
from margincast.measures.base import Figures
from margincast.measures.margin import Margin
from margincast.simm.risk import IR_DELTA, Sensitivities

_STATES_AT_ONCE = 128  # whose losses stay in the processor's cache
_FEW_STATES = 16  # among which the worst losses are chosen in double precision


class House(NamedTuple):
    """How one clearing house finds its margin."""

    moves: Mapping[str, Float[Array, "scenario tenor"]]  # in basis points, by currency
    worst: int  # the number of losses that it averages
    margin_today: float | None = None  # this morning's call, if it is known
    scale: float = 1.0  # that takes our own figure for today to that


@dataclass(frozen=True, kw_only=True)
class HouseMargin(Margin):
    """The sensitivities must be derivatives by the zero rates. A house posts nothing to us."""

    house: House

    def simm(self, sensitivities: Sensitivities, usd_rate: Array) -> Figures:
        """The house's margin, which takes SIMM's place. A currency's curves all move alike."""
        deltas: dict[str, Array] = {}
        for key, block in sensitivities.items():
            if key.risk_type == IR_DELTA:
                deltas[key.qualifier] = deltas.get(key.qualifier, 0.0) + block
        if not deltas or self.side > 0:
            return {"delta": 0.0 * usd_rate}
        xp, shape = (
            namespace(*deltas.values()),
            np.broadcast_shapes(*(one.shape for one in deltas.values())),
        )
        every = xp.concatenate([one + np.zeros(shape, one.dtype) for one in deltas.values()])
        falls = -np.hstack([self.house.moves[currency] for currency in deltas])
        # The worst scenarios do not change with a small move, so their mean is margin's gradient.
        mean = _mean_of_worst(falls, untaped(every).reshape(len(every), -1), self.house.worst)
        loss = sum_of_products(mean.reshape(every.shape), every)
        return {"delta": self.house.scale * xp.maximum(loss, 0.0)}


def _mean_of_worst(
    falls: Float[Array, "scenario tent"], deltas: Float[Array, "tent state"], worst: int
) -> Float[Array, "tent state"]:
    """In each state, the mean of the scenarios whose falls · deltas are the largest.

    To sort them all would take most of the time. So they are put in blocks: the worst lie within as
    many blocks, those whose own largest losses are the largest.
    """
    count, states = len(falls), deltas.shape[1]
    size = max(math.isqrt(count // worst), 1)
    blocks = -(-count // size)
    precision = np.float32 if states > _FEW_STATES else np.float64
    scenarios, own = falls.astype(precision), np.ascontiguousarray(deltas.T, precision)
    losses = np.full((size * blocks, _STATES_AT_ONCE), -np.inf, precision)
    chosen = np.empty((states, worst), np.intp)
    for some in spans(states, _STATES_AT_ONCE):
        width = len(own[some])
        np.matmul(scenarios, own[some].T, out=losses[:count, :width])
        largest = np.ascontiguousarray(losses.reshape(size, blocks, -1).max(axis=0).T[:width])
        best = np.argpartition(largest, -worst, axis=1)[:, -worst:]
        places = (best[:, :, None] + blocks * np.arange(size)).reshape(width, -1)
        among = losses.ravel()[places * _STATES_AT_ONCE + np.arange(width)[:, None]]
        chosen[some] = np.take_along_axis(places, np.argpartition(among, -worst)[:, -worst:], 1)
    return np.take(falls.astype(deltas.dtype), chosen.T, axis=0).mean(axis=0).T
