"""Labelled states, and what a recipe does with them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.network.layers import Network

_CHUNK = 8192  # labels at a time, so that no step copies them all


class Samples(NamedTuple):
    points: Float[Array, "label input"]  # in the unit cube
    labels: Float[Array, "label date"]  # or a `LabelFile`

    @property
    def size(self) -> int:
        return len(self.labels)

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        for first in range(0, self.size, _CHUNK):
            yield self.part(first, _CHUNK).in_memory()

    def errors(self, network: Network) -> Float[Array, "label date"]:
        """The network less the labels."""
        return network(self.points) - self.labels

    def rmse(self, network: Network) -> float:
        return float(np.sqrt(np.mean(self.errors(network) ** 2)))

    def part(self, first: int, count: int) -> "Samples":
        return Samples(*(column[first : first + count] for column in self))

    def in_memory(self) -> "Samples":
        return Samples(self.points, np.asarray(self.labels))

    def shuffled(self, first: int, count: int, generator: np.random.Generator) -> "Samples":
        """So many consecutive labels, going round past the last, in a random order.

        States are drawn in no order, so that serves as a random sample, and is quick to read.
        """
        first, order = first % self.size, generator.choice(count, count, replace=False)
        parts = self.part(first, count), self.part(0, max(first + count - self.size, 0))
        read = (one.in_memory() for one in parts if one.size)
        return Samples(*(np.concatenate(column)[order] for column in zip(*read, strict=True)))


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
