"""Normal draws for Monte Carlo. A block's draws depend on the seed and its own numbers alone."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, formed_once, namespace
from margincast.runtime.kernel_store import remembered

# Independent groups of paths, whose spread gives the standard error. Each has its own scrambling.
GROUPS = 32
PATHS_A_POINT = 2 * GROUPS  # one antithetic pair for each group
# Sobol points drive this many of each shock's coarsest Brownian-bridge moves.
_SOBOL_MOVES = 8
_SOBOL_BITS = 30


def standard_error(group_means: Float[Array, "*date group"]) -> Float[Array, "*date"]:
    return group_means.std(axis=-1, ddof=1) / np.sqrt(group_means.shape[-1])


def bridge_basis(times: Float[Array, " step"]) -> Float[Array, "step move"]:
    """Orthonormal patterns of the steps' normals, in Brownian-bridge order.

    The first move sets the path's end. Each later move sets the middle of the longest gap left.
    Steps of no length at the end take no part. With few steps, the last patterns are 0.
    """
    knots = np.append(0.0, times)
    chosen = [int(np.argmax(knots))]
    while len(chosen) < min(_SOBOL_MOVES, chosen[0]):
        bounds = np.sort([0, *chosen])
        gap = np.argmax(np.where(np.diff(bounds) > 1, np.diff(knots[bounds]), -1.0))
        low, high = bounds[gap], bounds[gap + 1]
        middle = np.searchsorted(knots, (knots[low] + knots[high]) / 2)
        chosen.append(int(np.clip(middle, low + 1, high - 1)))
    levels = np.sqrt(np.diff(knots))[:, None] * (np.arange(len(times))[:, None] < np.array(chosen))
    patterns, triangle = np.linalg.qr(levels)
    # LAPACK takes each column's sign from rounding noise. Here a positive move raises its level.
    patterns = patterns * np.where(np.diag(triangle) < 0, -1.0, 1.0)
    return np.pad(patterns, ((0, 0), (0, _SOBOL_MOVES - patterns.shape[1])))


class Draw(NamedTuple):
    """One block's randomness. Pairs run over the groups first, then over the points."""

    normals: Float[Array, "shock step pair"]
    moves: Float[Array, "shock move pair"] | None  # Sobol normals


def antithetic(draw: Draw, bridge: Float[Array, "step move"]) -> Float[Array, "shock step path"]:
    """Normals: each pair's first paths, then their mirror images."""
    normals, xp = draw.normals, namespace(draw.normals, bridge)
    if draw.moves is not None:
        # Swap the normals' own components along the bridge for the Sobol ones. With a bridge for
        # each shock, XLA multiplies the normals where they lie rather than transpose them.
        bridges = xp.broadcast_to(bridge, (len(normals), *bridge.shape))
        (across,) = formed_once([bridges.swapaxes(1, 2)])
        normals = normals + bridges @ (draw.moves - across @ normals)
    mirrored = normals[:, :, None] * np.array([[1.0], [-1.0]])
    return mirrored.reshape(*normals.shape[:2], -1)


@dataclass(frozen=True)
class Sampling:
    """A label's paths: antithetic pairs, in groups that each have their own scrambling."""

    shocks: int  # a step
    steps: int
    paths: int  # a multiple of twice the groups
    seed: int
    sobol: bool
    groups: int
    points: int  # of each group in a block: a power of two

    @property
    def blocks(self) -> int:
        return math.ceil(self.paths / (2 * self.groups * self.points))

    def draw(self, stream: int, block: int) -> Draw:
        """Streams are independent of each other."""
        generator = np.random.Generator(np.random.SFC64([self.seed, 0, stream, block]))
        normals = generator.standard_normal((self.shocks, self.steps, self.points * self.groups))
        return Draw(normals, self.moves(stream, block) if self.sobol else None)

    def moves(self, stream: int, block: int) -> Float[Array, "shock move pair"]:
        """The block's Sobol normals."""
        from scipy.special import ndtri

        # Gray codes add without carry, so a point's digits are its block's, flipped by its place.
        first = _digits(self._flips, np.array([block * self.points]))
        cells = self._within_block ^ first ^ _digital_shift(self.seed, stream, first.shape)
        # The middle of each cell of the Sobol grid, which keeps the points off 0.
        normals = ndtri((cells + 0.5) * 0.5**_SOBOL_BITS)
        return normals.reshape(_SOBOL_MOVES, self.shocks, -1).swapaxes(0, 1)

    @cached_property
    def _flips(self) -> Array:
        bits = (self.blocks * self.points - 1).bit_length()
        return sobol_generators(_SOBOL_MOVES * self.shocks, bits, self.seed, self.groups)

    @cached_property
    def _within_block(self) -> Array:
        return _digits(self._flips, np.arange(self.points))


def _digits(flips: Array, points: Array) -> Array:
    """[dimension, point, group]: these points' binary digits, before any shift."""
    has_bit = ((points ^ (points >> 1)) >> np.arange(len(flips))[:, None] & 1).astype(np.uint32)
    return np.bitwise_xor.reduce(flips[:, :, None] * has_bit[:, None, :, None], axis=0)


@lru_cache(maxsize=16)
def _digital_shift(seed: int, stream: int, shape: tuple[int, ...]) -> Array:
    """Each stream has its own random one, for each dimension and group."""
    generator = np.random.default_rng([seed, 2, stream])
    return generator.integers(1 << _SOBOL_BITS, size=shape, dtype=np.uint32)


@lru_cache(maxsize=4)
def sobol_generators(dimensions: int, bits: int, seed: int, groups: int) -> Array:
    """[bit, dimension, group]: what each bit of a point's Gray code flips in its binary digits.

    With these any block can form its own points. They are stored beside the kernels, as SciPy's
    statistics take most of a second to load.
    """
    from scipy import __version__

    given = dimensions, bits, seed, groups
    return remembered("sobol", (__version__, given), lambda: _scrambled_generators(*given))


def _scrambled_generators(dimensions: int, bits: int, seed: int, groups: int) -> Array:
    """SciPy runs in Gray-code order, so its point 2^(b+1) - 1 differs from point 0 by bit b."""
    from scipy.stats.qmc import Sobol

    def of(group: int) -> Array:
        engine = Sobol(dimensions, bits=_SOBOL_BITS, rng=np.random.default_rng([seed, 1, group]))
        points = [engine.random(1)]
        for bit in range(bits):
            if skipped := (1 << bit) - 1:
                engine.fast_forward(skipped)
            points.append(engine.random(1))
        cells = np.rint(np.concatenate(points) * 2**_SOBOL_BITS).astype(np.uint32)
        return cells[1:] ^ cells[0]

    return np.stack([of(group) for group in range(groups)], axis=-1)
