"""Rounds of SOAP's steps on a SiLU network, whatever its loss. Its inputs run from -1 to 1."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import jax
import numpy as np

from margincast.basics.arrays import Array
from margincast.network.layers import Layer
from margincast.network.soap import Soap

_STEPS_A_BASIS, _BASES_A_ROUND = 20, 5
STEPS_A_ROUND = _STEPS_A_BASIS * _BASES_A_ROUND
_WARM_UP = 100  # steps
_PRIOR_FROM = 0.25  # of the training: a prior grows to its full weight by then

# From the matrices and one step's batch, to the loss and the mean squared error within it.
Loss = Callable[[list[Array], Sequence[Array]], tuple[Array, Array]]


def layers_of(matrices: Sequence[Array]) -> list[Layer]:
    """Each matrix holds a layer's weights, and its bias as a last row."""
    return [Layer(matrix[:-1], matrix[-1]) for matrix in matrices]


def on_unit_cube(matrices: Sequence[Array]) -> list[Layer]:
    """The same layers, for inputs that run from 0 to 1."""
    first, *others = layers_of(matrices)
    return [Layer(2 * first.weights, first.bias - first.weights.sum(axis=0)), *others]


def first_state(sizes: Sequence[int], first_scale: float, seed: int) -> list[Soap]:
    """The last layer starts at 0. With a small `first_scale`, the others start close to linear."""
    generator = np.random.default_rng([seed, 10])
    matrices = [
        generator.standard_normal((inputs + 1, units)) / np.sqrt(inputs)
        for inputs, units in pairwise(sizes)
    ]
    matrices[0] *= first_scale
    matrices[-1] *= 0
    return [Soap.start(matrix.astype(np.float32)) for matrix in matrices]


def schedule(peak: float, steps: int, number: int, position: float) -> tuple[Array, Array]:
    """The learning rate at each step of a round, and that step's count from 1.

    A round always has the same shape, so its steps past the last one have a rate of 0.
    """
    within, rounds = np.arange(STEPS_A_ROUND), -(-steps // STEPS_A_ROUND)
    counts = 1 + number * STEPS_A_ROUND + within
    left = np.maximum(1 - position - within / (STEPS_A_ROUND * rounds), 0.0)
    rates = peak * np.minimum(counts / min(_WARM_UP, steps), 1.0) * left**2
    return rates * (counts <= steps), counts


def prior_share(position: float) -> float:
    """At first the signal passes for noise, and a full prior could hold the weights at 0."""
    return min(position / _PRIOR_FROM, 1.0)


def descend(loss: Loss, state: list[Soap], batches: Sequence[Array]) -> tuple[list[Soap], Array]:
    """One round. `batches` have the steps first, and end with the `schedule`'s two arrays."""

    def step(state: list[Soap], given: Sequence[Array]) -> tuple[list[Soap], Array]:
        *batch, rate, count = given
        gradients, squares = jax.grad(loss, has_aux=True)([one.matrix for one in state], batch)
        return [one.step(g, rate, count) for one, g in zip(state, gradients, strict=True)], squares

    def steps(state: list[Soap], given: Sequence[Array]) -> tuple[list[Soap], Array]:
        state, squares = jax.lax.scan(step, state, given)
        return [one.rebased() for one in state], squares

    by_basis = [part.reshape(_BASES_A_ROUND, _STEPS_A_BASIS, *part.shape[1:]) for part in batches]
    return jax.lax.scan(steps, state, by_basis)
