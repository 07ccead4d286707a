"""The paper's recipe: 3 × 256 ReLU units, Glorot uniform, and Adam with a halving rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from margincast.basics.arrays import Array
from margincast.network.jax_settings import own_settings
from margincast.network.layers import Layer, Network, features
from margincast.network.samples import Round, Samples

EPOCHS = 2000
_WIDTHS, _BATCH = (256, 256, 256), 4096
_WINDOW = 32 * _BATCH  # labels that are shuffled together
_FIRST_RATE, _LAST_RATE, _PATIENCE = 1e-3, 1e-6, 50
_ADAM = optax.scale_by_adam(eps=1e-7)  # the defaults of the paper's TensorFlow
# The paper stops at the accuracy of its validation set: a Monte Carlo run of this many paths.
_VALIDATION_PATHS = 1 << 20


class Plateau(NamedTuple):
    """Halves the rate after each 50 epochs that set no record."""

    rate: Array = np.float64(_FIRST_RATE)
    record: Array = np.float64(np.inf)
    waited: Array = np.int64(0)

    def after(self, error: float) -> "Plateau":
        if error < self.record:
            return Plateau(self.rate, np.float64(error))
        if self.waited + 1 >= _PATIENCE and self.rate > _LAST_RATE:
            return Plateau(np.maximum(self.rate / 2, _LAST_RATE), self.record)
        return self._replace(waited=self.waited + 1)

    @property
    def is_spent(self) -> bool:
        return bool(self.waited >= _PATIENCE)


class State(NamedTuple):
    layers: list[Layer]
    adam: Any
    plateau: Plateau
    best: list[Layer]


def _loss(layers: list[Layer], points: Array, labels: Array) -> Array:
    *hidden, last = layers
    return jnp.mean((features(hidden, points, "relu") @ last.weights + last.bias - labels) ** 2)


@jax.jit
def _step(layers: list[Layer], adam: Any, rate: Array, points: Array, labels: Array) -> Any:
    loss, gradients = jax.value_and_grad(_loss)(layers, points, labels)
    moves, adam = _ADAM.update(gradients, adam)
    return jax.tree.map(lambda old, move: old - rate * move, layers, moves), adam, loss


@dataclass
class Paper:
    """A round is one epoch."""

    training: Samples
    stopping: Samples
    rounds: int
    seed: int
    anneals = False

    def __post_init__(self) -> None:
        # Nothing is left on the last date, which therefore needs no output.
        self._outputs = self.training.labels.shape[1] - 1

    def start(self) -> State:
        generator = np.random.default_rng([self.seed, 10])
        layers = [
            Layer(
                (np.sqrt(6 / sum(shape)) * generator.uniform(-1, 1, shape)).astype(np.float32),
                np.zeros(shape[1], np.float32),
            )
            for shape in pairwise((self.training.points.shape[-1], *_WIDTHS, self._outputs))
        ]
        return State(layers, _ADAM.init(layers), Plateau(), layers)

    def advance(self, state: State, number: int, position: float) -> tuple[State, Round]:
        samples, (layers, adam, plateau, best) = self.training, state
        rate, total = np.float32(plateau.rate), 0.0
        with own_settings(float64=False):
            for points, labels in self._batches(np.random.default_rng([self.seed, 11, number])):
                given = points.astype(np.float32), labels[:, : self._outputs]
                layers, adam, loss = _step(layers, adam, rate, *given)
                total += loss * len(points)  # on the device, so that a GPU never waits for it
        network = self._network(layers)
        error = self.stopping.rmse(network)
        later = plateau.after(error)
        noise = samples.part(0, _BATCH).in_memory().errors(network).std(axis=0).max()
        return State(layers, adam, later, layers if error < plateau.record else best), Round(
            (number + 1) * -(-samples.size // _BATCH),
            number + 1.0,
            float(np.sqrt(total / samples.size)),
            error,
            float(plateau.rate),
            later.is_spent or error <= noise / np.sqrt(_VALIDATION_PATHS),
        )

    def _batches(self, generator: np.random.Generator) -> Iterator[Samples]:
        """Of one epoch. Only one window of the labels is in memory at a time."""
        size = self.training.size
        for first in generator.permutation(np.arange(0, size, _WINDOW)):
            window = self.training.shuffled(first, min(_WINDOW, size - first), generator)
            yield from (window.part(at, _BATCH) for at in range(0, window.size, _BATCH))

    def finish(self, state: State) -> Network:
        return self._network(state.best)

    def _network(self, layers: list[Layer]) -> Network:
        *hidden, last = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), layers)
        last = Layer(np.pad(last.weights, ((0, 0), (0, 1))), np.append(last.bias, 0))
        return Network((*hidden, last), "relu")
