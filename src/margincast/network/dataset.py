"""Labels on every date of each state, for a cheap book and for the paper's recipe."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.network.cost import is_large, is_plain
from margincast.network.label_file import room_for
from margincast.network.labels import Shard, finite_labels, shard_labels
from margincast.network.problem import Problem
from margincast.network.samples import Samples
from margincast.paths.normals import Key
from margincast.runtime.batches import Batches
from margincast.runtime.processes import on_all_cores
from margincast.runtime.threads import in_parallel

QUADRATURE, MANY_PATHS, SINGLE_PATH = "quadrature", "mc", "single-path"
TRAINING, STOPPING, FRESH, PROBES, PILOT = range(5)  # streams of random numbers
PATHS_A_LABEL = 256  # of MANY_PATHS, in antithetic pairs
_SHARD, _PLAIN_SHARD, _LARGE_PLAIN_SHARD = 16, 8192, 64  # states


@dataclass(frozen=True)
class Labeller:
    """Gives DIM on every date of a problem's grid, or an unbiased estimate of it, in any state."""

    problem: Problem
    kind: str

    @property
    def is_mapped(self) -> bool:
        """Whether JAX maps the formulas over the states, rather than the engine taking each."""
        return self.kind == SINGLE_PATH and is_plain(self.problem.members)

    @property
    def shard(self) -> int:
        """The states in one piece of work. For MANY_PATHS they share their paths."""
        if self.is_mapped:
            return _LARGE_PLAIN_SHARD if is_large(self.problem.members) else _PLAIN_SHARD
        return _SHARD

    def points(self, count: int, seed: int, stream: int) -> Float[Array, "label input"]:
        """In the unit cube."""
        from scipy.stats.qmc import LatinHypercube, Sobol  # too slow to load for bad input

        inputs, generator = len(self.problem.domain.names), np.random.default_rng([seed, stream])
        if self.kind == SINGLE_PATH:
            return LatinHypercube(inputs, rng=generator).random(count)
        even = Sobol(inputs, rng=generator).random_base2((count - 1).bit_length())[:count]
        return even if self.kind == MANY_PATHS else toward_faces(even)

    def labels(self, markets: Array, seed: int, key: Key) -> Float[Array, "state set date"]:
        problem, dates = self.problem, np.arange(len(self.problem.times))
        if self.is_mapped:
            from margincast.network.single_paths import single_path_labels

            generator = np.random.default_rng([seed, *key])
            return finite_labels(single_path_labels(problem, markets, generator))
        if self.kind != SINGLE_PATH:
            return shard_labels(problem, Shard(markets, dates, seed, key, PATHS_A_LABEL)).dim
        each = (Shard(one[None], dates, seed, (*key, row), 1) for row, one in enumerate(markets))
        return np.concatenate([shard_labels(problem, shard).dim for shard in each])


def toward_faces(even: Array) -> Array:
    """A fit is weakest at the faces of the unit cube, so they get more of the states."""
    return 0.25 * even + 0.75 * np.sin(np.pi / 2 * even) ** 2


def labeller(problem: Problem, single_path: bool) -> Labeller:
    cleanest = MANY_PATHS if problem.simulates else QUADRATURE
    return Labeller(problem, SINGLE_PATH if single_path else cleanest)


def gather(
    source: Labeller, count: int, seed: int, stream: int, batches: Batches, most: int | None = None
) -> list[Samples]:
    """For each netting set: `count` labels, the first `most` of them, or those made in time."""
    problem, points, size = source.problem, source.points(count, seed, stream)[:most], source.shard
    pieces = [
        ((stream, first // size), points[first : first + size])
        for first in range(0, len(points), size)
    ]
    labels = room_for(len(problem.sets), len(points), len(problem.times))
    if source.is_mapped and batches.mapper is on_all_cores:
        batches = batches._replace(mapper=in_parallel)  # threads share what JAX has compiled
    done, centres = 0, []
    for part, centre in batches.results(f"labels-{stream}", partial(_piece, source, seed), pieces):
        for own, rows in zip(labels, part.swapaxes(0, 1), strict=True):
            own[done : done + len(part)] = rows
        done += len(part)
        centres.append(centre)
    if source.kind == MANY_PATHS:
        means = np.mean(centres, axis=0, dtype=float).astype(np.float32)
        labels = [np.asarray(own[:done]) + mean for own, mean in zip(labels, means, strict=True)]
    return [Samples(points[:done], own[:done]) for own in labels]


def _piece(source: Labeller, seed: int, piece: tuple[Key, Array]) -> list[Array]:
    """Its labels less a control variate [set, date], and that.

    A shard's paths err alike in its states and at the domain's centre, where all the shards' paths
    together give a far better figure.
    """
    problem, (key, points) = source.problem, piece
    markets = problem.markets_at(problem.domain.from_unit(points))
    if source.kind != MANY_PATHS:
        return [source.labels(markets, seed, key).astype(np.float32), np.zeros(0)]
    found = source.labels(np.vstack([problem.centre, markets]), seed, key).astype(np.float32)
    return [found[1:] - found[0], found[0]]
