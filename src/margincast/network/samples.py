"""Labelled states, and what a recipe does with them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.network.layers import Network

_CHUNK = 8192  # labels at a time, so that no step copies them all


class Samples(NamedTuple):
    points: Float[Array, "label input"]  # in the unit cube
    labels: Float[Array, "label date"]

    @property
    def size(self) -> int:
        return len(self.labels)

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        for first in range(0, self.size, _CHUNK):
            yield self.points[first : first + _CHUNK], self.labels[first : first + _CHUNK]

    def errors(self, network: Network) -> Float[Array, "label date"]:
        """The network less the labels."""
        return network(self.points) - self.labels

    def rmse(self, network: Network) -> float:
        return float(np.sqrt(np.mean(self.errors(network) ** 2)))

    def head(self, count: int) -> "Samples":
        return Samples(self.points[:count], self.labels[:count])


class Recipe(Protocol):
    """Training in rounds. A state is a tree of arrays, and all that a checkpoint need hold."""

    @property
    def rounds(self) -> int:
        """At most."""

    @property
    def anneals(self) -> bool:
        """Whether its rate falls with the position, so that less time means a faster schedule."""

    def start(self) -> Any: ...

    def advance(self, state: Any, number: int, position: float) -> tuple[Any, "Round"]:
        """Round `number`, from 0. `position` runs from 0 to 1 over the work or the time allowed."""

    def finish(self, state: Any) -> Network: ...


class Round(NamedTuple):
    steps: int  # so far
    epochs: float
    training_rmse: float  # against the training labels, with their noise
    stopping_rmse: float
    rate: float
    has_converged: bool = False
