"""The default recipe for scattered labels: the pilot's profile, times a response that is smooth.

DIM jumps from date to date, but its relative response to the state changes slowly. So

    DIM(t, state) = pilot(t) + scale(t) × (level(t) + Σ_k output_k(state) × wave_k(t)),

where the waves are cosines, and the scale is the pilot's own DIM unless that is close to 0. The
levels take out the pilot's noise. They are shrunken means of the residuals, so no step moves them.

The loss is in the `contrasts` of each shard's states, each weighted by the inverse of its variance.
The first layer's weights pay for their size, not for its square. That lets each unit attend to few
inputs, as a book's margin is mostly a sum of parts that each hang on one currency.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag, helmert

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
from margincast.network.labels import STRETCH
from margincast.network.layers import Layer, Network, features
from margincast.network.samples import Round
from margincast.network.scattered import ScatteredLabels, SetScatter
from margincast.network.soap import Soap
from margincast.runtime.threads import in_parallel

STEPS, FITS = 1600, 4
_WIDTHS, _RATE, _FIRST_SCALE = (48, 48, 48), 1e-2, 1.0
_WAVES, _SLOW_WAVES = 128, 4
# The priors on all the squared weights, and on the first layer's sizes, beside the contrasts' χ².
_ON_SQUARES, _ON_SIZES = 60.0, 300.0
# How many shards the pilot counts for, in the level of a stretch and in that of a date within it.
_PILOT_A_STRETCH, _PILOT_A_DATE = 1.0, 8.0
_LEAST_VARIANCE = 0.3  # of a label, as a share of the mean: no fit is exact where noise is small
_LEAST_CONTRAST = 0.05  # likewise, of a kind of contrast


def contrasts(moves: list[int]) -> tuple[Float[Array, "contrast state"], Int[Array, " contrast"]]:
    """Sums of a shard's labels whose noises are about independent, and each one's kind.

    The states that make one kind of move, with the first state, share all the noise that the move
    does not reach. Helmert's differences between them cancel it. The first contrast is the shard's
    level: the first state's label, plus the mean effect of each kind of move.
    """
    states = np.eye(1 + sum(moves))
    kinds = [np.vstack([states[0], own]) for own in np.split(states[1:], np.cumsum(moves)[:-1])]
    level = states[0] + sum(own.mean(axis=0) - states[0] for own in kinds)
    rows = np.vstack([level, *(helmert(len(own)) @ own for own in kinds)])
    return rows, np.repeat(np.arange(1 + len(moves)), [1, *moves])


class ScatteredTargets(NamedTuple):
    points: Float[Array, "shard state input"]  # from -1 to 1
    dates: Int[Array, "shard date"]
    contrasts: Float[Array, "contrast state"]
    wanted: Float[Array, "shard contrast date"]  # of the level and the response together
    weights: Float[Array, "shard date"]  # the inverse of each date's variance; their mean is 1
    waves: Float[Array, "date wave"]

    def fitted(self, matrices: list[Array]) -> tuple[Float[Array, " date"], Array]:
        """The levels, and the weighted squares [contrast] that are left, as means over the labels.

        The first contrast's has the squares by which the levels contradict the pilot too.
        """
        (*hidden, last), xp = layers_of(matrices), namespace(*matrices)
        units = self.contrasts @ features(hidden, self.points, "silu")
        is_level = np.c_[: len(self.contrasts)] == 0
        outputs = units @ last.weights + is_level * last.bias
        residuals = self.wanted - outputs @ self.waves[self.dates].swapaxes(1, 2)
        count, weights, dates = len(self.waves), self.weights.ravel(), self.dates.ravel()
        left, levels, against = residuals[:, 0].ravel(), xp.zeros(count, residuals.dtype), 0.0
        for width, prior in ((STRETCH, _PILOT_A_STRETCH), (1, _PILOT_A_DATE)):
            total, weight = (
                segment_sum(x, dates // width, count) for x in (weights * left, weights)
            )
            means = total / (weight + prior)
            levels, left = levels + means[np.arange(count) // width], left - means[dates // width]
            against = against + prior * (means**2).sum()
        residuals -= is_level * levels[self.dates][:, None]
        squares = (self.weights[:, None] * residuals**2).mean(axis=(0, 2))
        return levels, squares + is_level[:, 0] * against / dates.size


@jax.jit
def _round(
    state: list[Soap],
    rates: Array,
    counts: Array,
    targets: ScatteredTargets,
    precisions: Float[Array, " contrast"],
    prior: Array,
) -> tuple[list[Soap], Array]:
    def loss(matrices: list[Array], _: object) -> tuple[Array, Array]:
        squares = jnp.mean(precisions * targets.fitted(matrices)[1])
        weights = [layer.weights for layer in layers_of(matrices)]
        size = _ON_SQUARES * sum(jnp.sum(one**2) for one in weights)
        size += _ON_SIZES * jnp.sum(jnp.sqrt(weights[0] ** 2 + 1e-4))
        return squares + prior * size / targets.wanted.size, squares

    return descend(loss, state, (rates, counts))


@dataclass
class Smoothing:
    """Every step sees all the labels, so a step is an epoch.

    Fits from different first weights err differently, so the network is the mean of a few.
    """

    scatter: SetScatter
    training: ScatteredLabels
    stopping: ScatteredLabels
    steps: int
    seed: int
    fits: int = FITS
    anneals = True

    @property
    def rounds(self) -> int:
        return -(-self.steps // STEPS_A_ROUND)

    @cached_property
    def scale(self) -> Float[Array, " date"]:
        """Such that the labels' distances from the pilot have a root mean square of 1."""
        pilot, (_, dates, labels) = self.scatter.pilot.dim, self.training
        squares = np.mean((labels - pilot[dates][:, None]) ** 2, axis=1)

        def nearby(values: Array | None) -> Array:
            sums = np.bincount(dates.ravel(), values, len(pilot))
            return np.convolve(sums, np.hanning(STRETCH + 1))[STRETCH // 2 :][: len(pilot)]

        # Under a threshold the pilot can have no margin where other states have some.
        size = np.maximum(pilot, np.sqrt(safe_ratio(nearby(squares.ravel()), nearby(None))))
        size *= self.scatter.times < self.scatter.end - TIME_TOLERANCE
        return size * np.sqrt(np.mean(safe_ratio(squares, size[dates] ** 2)))

    @cached_property
    def targets(self) -> ScatteredTargets:
        (times, chances, pilot, _, moves), (points, dates, labels) = self.scatter, self.training
        # The waves run on a clock that is quick where labels are many. Quicker waves are smaller,
        # so that the prior on the weights holds them back more.
        clock = 0.75 * (np.cumsum(chances) - chances / 2) + 0.25 * times / times[-1]
        order = np.arange(_WAVES)
        waves = np.cos(np.pi * order * clock[:, None]) / (1 + order / _SLOW_WAVES) ** 1.5
        noise = safe_ratio(pilot.deviation, self.scale)[dates]
        weights = 1 / (safe_ratio(noise, noise.mean()) ** 2 + _LEAST_VARIANCE)
        gaps = safe_ratio(labels - pilot.dim[dates][:, None], self.scale[dates][:, None])
        rows = contrasts(moves)[0]
        return ScatteredTargets(
            2 * points - 1, dates, rows, rows @ gaps, weights / weights.mean(), waves
        )

    def start(self) -> list[list[Soap]]:
        sizes = self.training.points.shape[-1], *_WIDTHS, _WAVES
        return [first_state(sizes, _FIRST_SCALE, self.seed + n) for n in range(self.fits)]

    def advance(
        self, state: list[list[Soap]], number: int, position: float
    ) -> tuple[list[list[Soap]], Round]:
        rates, counts = schedule(_RATE, self.steps, number, position)
        state = list(in_parallel(partial(self._advanced, rates, counts, position), state))
        network, steps = self.finish(state), min(int(counts[-1]), self.steps)
        errors = self.training.rmse(network), self.stopping.rmse(network)
        return state, Round(steps, float(steps), *errors, float(rates[steps - counts[0]]))

    def finish(self, state: list[list[Soap]]) -> Network:
        return mean_of([self._network(one) for one in state])

    def _advanced(
        self, rates: Array, counts: Array, position: float, fit: list[Soap]
    ) -> list[Soap]:
        squares = self.targets.fitted([one.matrix for one in fit])[1]
        kinds, mean = contrasts(self.scatter.moves)[1], squares.mean()
        variances = (np.bincount(kinds, squares) / np.bincount(kinds))[kinds]
        # The loss keeps the size of a mean square, on which the optimiser's memory relies.
        precisions = safe_ratio(mean, variances + _LEAST_CONTRAST * mean)
        given = jax.tree.map(
            lambda leaf: leaf.astype(np.float32 if leaf.dtype.kind == "f" else np.int32),
            (rates, 1.0 * counts, self.targets, precisions, prior_share(position) * mean),
        )
        with own_settings(float64=False):
            return list(jax.tree.map(np.asarray, _round(fit, *given)[0]))

    def _network(self, fit: list[Soap]) -> Network:
        matrices = [one.matrix.astype(float) for one in fit]
        levels, _ = self.targets.fitted(matrices)
        last = matrices[-1] @ self.targets.waves.T * self.scale
        bias = last[-1] + levels * self.scale + self.scatter.pilot.dim
        return Network((*on_unit_cube(matrices[:-1]), Layer(last[:-1], bias)), "silu")


def mean_of(networks: list[Network]) -> Network:
    """One network that has their hidden units side by side."""
    firsts, *middle, lasts = zip(*(one.layers for one in networks), strict=True)
    hidden = [Layer(*map(np.hstack, zip(*firsts, strict=True)))]
    for weights, biases in (zip(*layers, strict=True) for layers in middle):
        hidden.append(Layer(block_diag(*weights), np.hstack(biases)))
    weights, biases = zip(*lasts, strict=True)
    return Network((*hidden, Layer(np.vstack(weights) / len(lasts), np.mean(biases, 0))), "silu")
