"""The default recipe: a small SiLU network trained by SOAP, then a least-squares last layer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from margincast.arrays import Array
from margincast.runtime.kernels import jit, own_settings
from margincast.runtime.padding import round_up
from margincast.surrogate.descent import (
    STEPS_A_ROUND,
    descend,
    first_state,
    layers_of,
    on_unit_cube,
    prior_share,
    schedule,
)
from margincast.surrogate.labels import MANY_PATHS, SINGLE_PATH
from margincast.surrogate.network import Layer, Network, features
from margincast.surrogate.samples import Round, Samples
from margincast.surrogate.soap import Soap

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


def design_for(samples: Samples, kind: str, epochs: int | None) -> Design:
    if kind == SINGLE_PATH:
        # More passes than these would learn the noise.
        batch = min(max(samples.size // 128, 32), 1024)
        design = Design((32, 32), batch, max(8 * samples.size // batch, 200), 2e-2)
    elif kind == MANY_PATHS:
        design = Design((48, 48, 48), 32, 2000, 1e-2, prior=10.0, first_scale=0.3)
    elif len(samples.dates) > 1:
        design = Design((48, 48, 48), 32, 3000, 1e-2)
    else:
        design = Design((48, 48, 48), 256, 6000, 2e-2)
    batch = min(design.batch, samples.size)
    steps = epochs * samples.size // batch if epochs else round_up(design.steps, STEPS_A_ROUND)
    return design._replace(batch=batch, steps=steps)


class Targets(NamedTuple):
    """Each group's labels are about mean + scale × (coefficients @ patterns)."""

    mean: Array  # [group, date]
    scale: float
    patterns: Array  # [group, pattern, date]: the leading principal components
    mva: Array  # [group, pattern]: each one's part in MVA, as a unit vector
    unexplained: float  # the mean square that the patterns leave

    def coefficients(self, labels: Array) -> Array:
        """[group, label, pattern] of labels [label, group, date]."""
        centred = (labels - self.mean.astype(np.float32)).swapaxes(0, 1)
        return centred @ (self.patterns.swapaxes(1, 2) / self.scale).astype(np.float32)


def _targets(samples: Samples, weights: Array) -> Targets:
    mean = samples.labels.mean(axis=0, dtype=float)
    centred = ((part - mean).swapaxes(0, 1) for _, part in samples.chunks())
    covariance = sum(part.swapaxes(1, 2) @ part for part in centred) / samples.size
    variances, vectors = np.linalg.eigh(covariance)
    patterns = vectors[..., -_MOST_PATTERNS:].swapaxes(1, 2)
    scale = float(np.sqrt(variances.sum() / len(mean))) or 1.0
    padded = np.pad(weights, (0, mean.size - len(weights))).reshape(mean.shape)
    mva = np.einsum("gpd,gd->gp", patterns, padded)
    mva /= np.sqrt(np.sum(mva**2) / len(mean)) or 1.0
    unexplained = float(max(variances[:, :-_MOST_PATTERNS].sum(), 0.0)) / mean.size
    return Targets(mean, scale, patterns, mva.astype(np.float32), unexplained)


def _by_group(last: Array, groups: int) -> Array:
    """[group, unit and bias, pattern] from the trained matrix [unit and bias, group × pattern]."""
    return last.reshape(len(last), groups, -1).swapaxes(0, 1)


def _loss(
    matrices: list[Array], points: Array, wanted: Array, mva: Array, decay: Array
) -> tuple[Array, Array]:
    """With the mean squared error. `points` [group, label, input] run from -1 to 1."""
    *hidden, last = layers_of(matrices)
    units = features(hidden, points.reshape(-1, points.shape[-1]), "silu")
    own = _by_group(matrices[-1], len(mva))
    errors = units.reshape(len(own), -1, units.shape[-1]) @ own[:, :-1] + own[:, -1:] - wanted
    squares = jnp.mean(jnp.sum(errors**2, axis=-1))
    on_mva = _MVA_WEIGHT * jnp.mean((errors @ mva[..., None]) ** 2)
    size = sum(jnp.sum(layer.weights**2) for layer in (*hidden, last))
    return squares + on_mva + decay * size, squares


@jit()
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
        outputs = len(self.targets.mean) * self.targets.patterns.shape[1]
        sizes = self.training.points.shape[-1], *self.design.widths, outputs
        return first_state(sizes, self.design.first_scale, self.seed)

    def advance(self, state: list[Soap], number: int, position: float) -> tuple[list[Soap], Round]:
        design, targets, samples = self.design, self.targets, self.training
        generator = np.random.default_rng([self.seed, 11, number])
        # Whole passes through the labels where they are few, and none twice where they are many.
        needed = STEPS_A_ROUND * design.batch
        size = min(needed, samples.size)
        passes = [generator.choice(samples.size, size, False) for _ in range(-(-needed // size))]
        rows = np.concatenate(passes)[:needed].reshape(STEPS_A_ROUND, -1)
        wanted = np.stack([targets.coefficients(samples.labels[batch]) for batch in rows])
        rates, counts = schedule(design.rate, design.steps, number, position)
        steps = min(int(counts[-1]), design.steps)
        points = 2 * samples.points[rows] - 1
        batches = tuple(
            part.astype(np.float32) for part in (points.swapaxes(1, 2), wanted, rates, counts)
        )
        # The training labels' own errors understate their noise, once the network has learnt some.
        noise = self.stopping.errors(self._network(*self._trained(state))).var(axis=0).mean()
        noise *= samples.dates.shape[1] / targets.scale**2
        decay = np.float32(design.prior * prior_share(position) * noise / samples.size)
        with own_settings(float64=False):
            state, squares = jax.tree.map(np.asarray, _round(state, batches, targets.mva, decay))
        square = squares.mean() * targets.scale**2 / samples.dates.shape[1] + targets.unexplained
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
        gram, moments = np.zeros((len(last), *2 * last.shape[1:2])), np.zeros_like(last)
        for points, labels in self.training.chunks():
            units = features(hidden, points.swapaxes(0, 1), "silu")
            units = np.pad(units, ((0, 0), (0, 0), (0, 1)), constant_values=1.0)
            gram += units.swapaxes(1, 2) @ units
            moments += units.swapaxes(1, 2) @ (labels.swapaxes(0, 1) - units @ last)
        unit = self.training.size * np.eye(last.shape[1])
        networks = [
            self._network(hidden, last + np.linalg.solve(gram + ridge * unit, moments))
            for ridge in _RIDGES
        ]
        return min(networks, key=self.stopping.rmse)

    def _trained(self, state: list[Soap]) -> tuple[list[Layer], Array]:
        """Hidden layers on the unit cube, and the last one as [group, unit and bias, date]."""
        matrices, targets = [one.matrix.astype(float) for one in state], self.targets
        last = targets.scale * _by_group(matrices[-1], len(targets.mean)) @ targets.patterns
        last[:, -1] += targets.mean
        # A date with no margin in any label, such as maturity, stays at exactly 0.
        return on_unit_cube(matrices[:-1]), last * (targets.mean != 0)[:, None]

    def _network(self, hidden: list[Layer], last: Array) -> Network:
        return Network((*hidden, *layers_of([self.training.by_date(last.swapaxes(0, 1))])), "silu")
