"""The default recipe: a small SiLU network trained by SOAP, then a least-squares last layer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import round_up
from margincast.network.dataset import MANY_PATHS, SINGLE_PATH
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
from margincast.network.samples import Round, Samples
from margincast.network.soap import Soap

_MOST_PATTERNS = 48
_MVA_WEIGHT = 2.0  # of an error that is the same on every date, besides its share of the RMSE
_RIDGES = 10.0 ** np.arange(-12, 3)


class Design(NamedTuple):
    widths: tuple[int, ...]
    batch: int
    steps: int
    rate: float
    # The penalty on the squared weights is this × the labels' noise variance / their number,
    # as a normal prior would have it.
    prior: float = 0.0
    first_scale: float = 1.0  # of the first layer at the start: small is close to linear
    spare_units: int = 0  # that join the last hidden layer for the final regression alone


def design_for(samples: Samples, kind: str, epochs: int | None) -> Design:
    if kind == SINGLE_PATH:
        # More passes than these would learn the noise.
        batch = min(max(samples.size // 128, 32), 1024)
        design = Design((32, 32), batch, max(8 * samples.size // batch, 200), 2e-2)
    elif kind == MANY_PATHS:
        design = Design((48, 48, 48), 32, 2000, 1e-2, prior=10.0, first_scale=0.3)
    else:
        design = Design((48, 48, 48), 256, 6000, 2e-2, spare_units=32)
    batch = min(design.batch, samples.size)
    steps = epochs * samples.size // batch if epochs else round_up(design.steps, STEPS_A_ROUND)
    return design._replace(batch=batch, steps=steps)


class Targets(NamedTuple):
    """The labels are about mean + scale × (coefficients @ patterns)."""

    mean: Float[Array, " date"]
    scale: float
    patterns: Float[Array, "pattern date"]  # the leading principal components
    mva: Float[Array, " pattern"]  # each one's part in MVA, as a unit vector
    unexplained: float  # the mean square that the patterns leave

    def coefficients(self, labels: Float[Array, "*label date"]) -> Float[Array, "*label pattern"]:
        centred = labels - self.mean.astype(np.float32)
        return centred @ (self.patterns.T / self.scale).astype(np.float32)


def _targets(samples: Samples, weights: Array) -> Targets:
    mean: Array = sum(part.sum(axis=0, dtype=float) for _, part in samples.chunks()) / samples.size
    centred = (part - mean for _, part in samples.chunks())
    variances, vectors = np.linalg.eigh(sum(part.T @ part for part in centred) / samples.size)
    patterns, scale = vectors[:, -_MOST_PATTERNS:].T, float(np.sqrt(variances.sum())) or 1.0
    mva = patterns @ weights
    mva /= np.linalg.norm(mva) or 1.0
    unexplained = float(max(variances[:-_MOST_PATTERNS].sum(), 0.0)) / mean.size
    return Targets(mean, scale, patterns, mva.astype(np.float32), unexplained)


def _loss(
    matrices: list[Array], points: Array, wanted: Array, mva: Array, decay: Array
) -> tuple[Array, Array]:
    """With the mean squared error. `points` [label, input] run from -1 to 1."""
    *hidden, last = layers_of(matrices)
    errors = features(hidden, points, "silu") @ last.weights + last.bias - wanted
    squares = jnp.mean(jnp.sum(errors**2, axis=-1))
    on_mva = _MVA_WEIGHT * jnp.mean((errors @ mva) ** 2)
    size = sum(jnp.sum(layer.weights**2) for layer in (*hidden, last))
    return squares + on_mva + decay * size, squares


@jax.jit
def _round(
    state: list[Soap], batches: tuple[Array, ...], mva: Array, decay: Array
) -> tuple[list[Soap], Array]:
    def loss(matrices: list[Array], batch: Sequence[Array]) -> tuple[Array, Array]:
        return _loss(matrices, batch[0], batch[1], mva, decay)

    return descend(loss, state, batches)


@dataclass
class Tuned:
    training: Samples
    stopping: Samples
    weights: Array  # of MVA
    design: Design
    seed: int
    anneals = True

    @cached_property
    def targets(self) -> Targets:
        return _targets(self.training, self.weights)

    @property
    def rounds(self) -> int:
        return -(-self.design.steps // STEPS_A_ROUND)

    def start(self) -> list[Soap]:
        outputs = len(self.targets.patterns)
        sizes = self.training.points.shape[-1], *self.design.widths, outputs
        return first_state(sizes, self.design.first_scale, self.seed)

    def advance(self, state: list[Soap], number: int, position: float) -> tuple[list[Soap], Round]:
        design, targets, samples = self.design, self.targets, self.training
        generator = np.random.default_rng([self.seed, 11, number])
        # Whole passes through the labels where they are few, and none twice where they are many.
        needed = STEPS_A_ROUND * design.batch
        size = min(needed, samples.size)
        passes = [samples.shuffled(number * size, size, generator) for _ in range(0, needed, size)]
        points, labels = (
            np.concatenate(column)[:needed].reshape(STEPS_A_ROUND, design.batch, -1)
            for column in zip(*passes, strict=True)
        )
        wanted = targets.coefficients(labels)
        rates, counts = schedule(design.rate, design.steps, number, position)
        steps = min(int(counts[-1]), design.steps)
        batches = tuple(part.astype(np.float32) for part in (2 * points - 1, wanted, rates, counts))
        # The training labels' own errors understate their noise, once the network has learnt some.
        noise = self.stopping.errors(self._network(*self._trained(state))).var(axis=0).mean()
        noise *= len(targets.mean) / targets.scale**2
        decay = np.float32(design.prior * prior_share(position) * noise / samples.size)
        with own_settings(float64=False):
            state, squares = jax.tree.map(np.asarray, _round(state, batches, targets.mva, decay))
        square = squares.mean() * targets.scale**2 / len(targets.mean) + targets.unexplained
        return state, Round(
            steps,
            steps * design.batch / samples.size,
            float(np.sqrt(square)),
            self.stopping.rmse(self._network(*self._trained(state))),
            float(rates[steps - counts[0]]),
        )

    def finish(self, state: list[Soap]) -> Network:
        """Corrects the last layer by ridge regression, as far as the stopping states gain by it."""
        hidden, last = self._trained(state)
        if self.design.spare_units:
            hidden, last = self._widened(hidden, last)
        gram, moments = np.zeros((len(last), len(last))), np.zeros_like(last)
        for points, labels in self.training.chunks():
            units = np.pad(features(hidden, points, "silu"), ((0, 0), (0, 1)), constant_values=1.0)
            gram += units.T @ units
            moments += units.T @ (labels - units @ last)
        unit = self.training.size * np.eye(len(last))
        networks = [
            self._network(hidden, last + np.linalg.solve(gram + ridge * unit, moments))
            for ridge in _RIDGES
        ]
        return min(networks, key=self.stopping.rmse)

    def _widened(self, hidden: list[Layer], last: Array) -> tuple[list[Layer], Array]:
        """With further units in the last hidden layer, each a random blend of two trained ones.

        They start with no weight, and give the regression more shapes to correct the fit with.
        """
        generator, count = np.random.default_rng([self.seed, 13]), self.design.spare_units
        first, second = generator.integers(len(hidden[-1].bias), size=(2, count))
        wider = (
            np.concatenate([one, one[..., first] + one[..., second] / 2], -1) for one in hidden[-1]
        )
        return [*hidden[:-1], Layer(*wider)], np.insert(last, [-1] * count, 0.0, axis=0)

    def _trained(self, state: list[Soap]) -> tuple[list[Layer], Array]:
        """Hidden layers on the unit cube, and the last one as [unit and bias, date]."""
        matrices, targets = [one.matrix.astype(float) for one in state], self.targets
        last = targets.scale * matrices[-1] @ targets.patterns
        last[-1] += targets.mean
        # A date with no margin in any label, such as maturity, stays at exactly 0.
        return on_unit_cube(matrices[:-1]), last * (targets.mean != 0)

    def _network(self, hidden: list[Layer], last: Array) -> Network:
        return Network((*hidden, *layers_of([last])), "silu")
