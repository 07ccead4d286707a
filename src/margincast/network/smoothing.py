"""The default recipe for scattered labels: the pilot's profile, times a response that is smooth.

DIM jumps from date to date, but its relative response to the state changes slowly. So

    DIM(t, state) = pilot(t) + scale(t) × (level(t) + Σ_k output_k(state) × wave_k(t)),

where the waves are cosines, and the scale is the pilot's own DIM unless that is close to 0. The
levels take out the pilot's noise. They are shrunken means of the residuals, so no step moves them.
The first layer's weights pay for their size, not for its square. That lets each unit attend to few
inputs, as a book's margin is mostly a sum of parts that each hang on one currency.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from margincast.basics.arrays import Array, Float, Int, namespace, safe_ratio, segment_sum
from margincast.market.steps import TIME_TOLERANCE
from margincast.network.descent import (
    STEPS_A_ROUND,
    descend,
    first_state,
    layers_of,
    on_unit_cube,
    prior_share,
    schedule,
)
from margincast.network.jax_settings import own_settings
from margincast.network.layers import Layer, Network, features
from margincast.network.samples import Round
from margincast.network.scattered import PILOT_STRETCH, Scatter, ScatteredLabels
from margincast.network.soap import Soap

STEPS = 1200
_WIDTHS, _RATE, _FIRST_SCALE = (48, 48, 48), 1e-2, 0.3
_WAVES, _SLOW_WAVES = 128, 4
# The priors on all the squared weights, and on the first layer's sizes. Each is multiplied by the
# mean squared error in the stopping states, over the number of labels.
_ON_SQUARES, _ON_SIZES = 14.0, 60.0
# How many labels the pilot counts for, in the level of a stretch and in that of a date within it.
_PILOT_A_STRETCH, _PILOT_A_DATE = 1.0, 8.0
_LEAST_VARIANCE = 0.3  # of a label, as a share of the mean: no fit is exact where noise is small


class ScatteredTargets(NamedTuple):
    points: Float[Array, "state input"]  # from -1 to 1
    dates: Int[Array, "state label"]
    wanted: Float[Array, "state label"]  # the level and the response together
    weights: Float[Array, "state label"]  # the inverse of each label's variance; their mean is 1
    waves: Float[Array, "date wave"]

    def residuals(self, matrices: list[Array]) -> Float[Array, "state label"]:
        *hidden, last = layers_of(matrices)
        outputs = features(hidden, self.points, "silu") @ last.weights + last.bias
        return self.wanted - (outputs[:, None] * self.waves[self.dates]).sum(axis=-1)

    def levels(self, residuals: Array) -> tuple[Float[Array, " date"], Array]:
        """With the squares by which they contradict the pilot."""
        count, xp = len(self.waves), namespace(residuals)
        weights, dates = self.weights.ravel(), self.dates.ravel()
        left, levels, squares = residuals.ravel(), xp.zeros(count, residuals.dtype), 0.0
        for width, prior in ((PILOT_STRETCH, _PILOT_A_STRETCH), (1, _PILOT_A_DATE)):
            total, weight = (
                segment_sum(x, dates // width, count) for x in (weights * left, weights)
            )
            means = total / (weight + prior)
            levels, left = levels + means[np.arange(count) // width], left - means[dates // width]
            squares = squares + prior * (means**2).sum()
        return levels, squares


@jax.jit
def _round(
    state: list[Soap], rates: Array, counts: Array, targets: ScatteredTargets, prior: Array
) -> tuple[list[Soap], Array]:
    def loss(matrices: list[Array], _: object) -> tuple[Array, Array]:
        residuals = targets.residuals(matrices)
        levels, against_pilot = targets.levels(residuals)
        squares = jnp.mean(targets.weights * (residuals - levels[targets.dates]) ** 2)
        weights = [layer.weights for layer in layers_of(matrices)]
        size = _ON_SQUARES * sum(jnp.sum(one**2) for one in weights)
        size += _ON_SIZES * jnp.sum(jnp.sqrt(weights[0] ** 2 + 1e-4))
        return squares + (against_pilot + prior * size) / residuals.size, squares

    return descend(loss, state, (rates, counts))


@dataclass
class Smoothing:
    """Every step sees all the labels, so a step is an epoch."""

    scatter: Scatter
    training: ScatteredLabels
    stopping: ScatteredLabels
    steps: int
    seed: int
    anneals = True

    @property
    def rounds(self) -> int:
        return -(-self.steps // STEPS_A_ROUND)

    @cached_property
    def scale(self) -> Float[Array, " date"]:
        """Such that the labels' distances from the pilot have a root mean square of 1."""
        problem, pilot, (_, dates, labels) = (
            self.scatter.problem,
            self.scatter.pilot.dim,
            self.training,
        )
        count, gaps = len(pilot), labels - pilot[dates]
        # Under a threshold the pilot can have no margin where other states have some.
        nearby = np.hanning(4 * PILOT_STRETCH + 1)
        squares, number = (
            np.convolve(np.bincount(dates.ravel(), part, count), nearby)[2 * PILOT_STRETCH :][
                :count
            ]
            for part in (gaps.ravel() ** 2, None)
        )
        end = max(member.netted.last_payment for member in problem.members)
        size = np.maximum(pilot, np.sqrt(safe_ratio(squares, number)))
        size *= problem.times < end - TIME_TOLERANCE
        return size * np.sqrt(np.mean(safe_ratio(gaps, size[dates]) ** 2))

    @cached_property
    def targets(self) -> ScatteredTargets:
        return self._targets_of(self.training)

    def _targets_of(self, samples: ScatteredLabels) -> ScatteredTargets:
        pilot, chances, times = self.scatter.pilot, self.scatter.chances, self.scatter.problem.times
        points, dates, labels = samples
        # The waves run on a clock that is quick where labels are many. Quicker waves are smaller,
        # so that the prior on the weights holds them back more.
        clock = 0.75 * (np.cumsum(chances) - chances / 2) + 0.25 * times / times[-1]
        order = np.arange(_WAVES)
        waves = np.cos(np.pi * order * clock[:, None]) / (1 + order / _SLOW_WAVES) ** 1.5
        noise = safe_ratio(pilot.deviation, self.scale)[dates]
        weights = 1 / (safe_ratio(noise, noise.mean()) ** 2 + _LEAST_VARIANCE)
        wanted = safe_ratio(labels - pilot.dim[dates], self.scale[dates])
        return ScatteredTargets(2 * points - 1, dates, wanted, weights / weights.mean(), waves)

    def start(self) -> list[Soap]:
        sizes = self.training.points.shape[1], *_WIDTHS, _WAVES
        return first_state(sizes, _FIRST_SCALE, self.seed)

    def advance(self, state: list[Soap], number: int, position: float) -> tuple[list[Soap], Round]:
        rates, counts = schedule(_RATE, self.steps, number, position)
        prior = prior_share(position) * self._held_out_square(state)
        given = jax.tree.map(
            lambda leaf: (
                leaf.astype(np.float32) if leaf.dtype.kind == "f" else leaf.astype(np.int32)
            ),
            (rates, 1.0 * counts, self.targets, np.float64(prior)),
        )
        with own_settings(float64=False):
            state = jax.tree.map(np.asarray, _round(state, *given)[0])
        network, steps = self.finish(state), min(int(counts[-1]), self.steps)
        errors = self.training.rmse(network), self.stopping.rmse(network)
        return state, Round(steps, float(steps), *errors, float(rates[steps - counts[0]]))

    def finish(self, state: list[Soap]) -> Network:
        matrices = [one.matrix.astype(float) for one in state]
        levels, _ = self.targets.levels(self.targets.residuals(matrices))
        last = matrices[-1] @ self.targets.waves.T * self.scale
        bias = last[-1] + levels * self.scale + self.scatter.pilot.dim
        return Network((*on_unit_cube(matrices[:-1]), Layer(last[:-1], bias)), "silu")

    def _held_out_square(self, state: list[Soap]) -> float:
        matrices, held_out = [one.matrix for one in state], self._targets_of(self.stopping)
        levels, _ = self.targets.levels(self.targets.residuals(matrices))
        errors = held_out.residuals(matrices) - levels[held_out.dates]
        return float(np.mean(held_out.weights * errors**2))
