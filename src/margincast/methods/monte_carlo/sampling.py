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
# Blocks hold at most about this many normals, and this many points.
_BLOCK_NORMALS, _BLOCK_POINTS = 1 << 20, 64
_LONG_RUN = 1 << 15  # paths


def standard_error(group_means: Float[Array, "*date group"]) -> Float[Array, "*date"]:
    return group_means.std(axis=-1, ddof=1) / np.sqrt(group_means.shape[-1])


def bridge_basis(
    times: Float[Array, " step"],
    lead: Float[Array, " step"] | None = None,
    most: int = _SOBOL_MOVES,
) -> Float[Array, "step move"]:
    """Orthonormal patterns of the steps' normals, in Brownian-bridge order.

    The first move sets the path's end. Each later move sets the middle of the longest gap left.
    Steps of no length at the end take no part. A `lead` is a pattern that comes before them all.
    Past the `most` that are wanted, the patterns are 0.
    """
    knots = np.append(0.0, times)
    chosen = [int(np.argmax(knots))]
    while len(chosen) < min(most, chosen[0]):
        bounds = np.sort([0, *chosen])
        gap = np.argmax(np.where(np.diff(bounds) > 1, np.diff(knots[bounds]), -1.0))
        low, high = bounds[gap], bounds[gap + 1]
        middle = np.searchsorted(knots, (knots[low] + knots[high]) / 2)
        chosen.append(int(np.clip(middle, low + 1, high - 1)))
    levels = np.sqrt(np.diff(knots))[:, None] * (np.arange(len(times))[:, None] < np.array(chosen))
    if lead is not None:
        levels = _independent(np.column_stack([lead, levels]))[:, :_SOBOL_MOVES]
    patterns, triangle = np.linalg.qr(levels)
    # LAPACK takes each column's sign from rounding noise. Here a positive move raises its level.
    patterns = patterns * np.where(np.diag(triangle) < 0, -1.0, 1.0)
    return np.pad(patterns, ((0, 0), (0, _SOBOL_MOVES - patterns.shape[1])))


def _independent(patterns: Float[Array, "step pattern"]) -> Array:
    """Without any that those before it add up to."""
    kept = patterns[:, :1]
    for pattern in patterns.T[1:]:
        rest = pattern - kept @ np.linalg.lstsq(kept, pattern)[0]
        if np.linalg.norm(rest) > 1e-6 * np.linalg.norm(pattern):
            kept = np.column_stack([kept, pattern])
    return kept


class Draw(NamedTuple):
    """One block's randomness. Pairs run over the groups first, then over the points."""

    normals: Float[Array, "shock step pair"]
    moves: Float[Array, "shock move pair"] | None  # Sobol normals
    weights: Float[Array, " path"]  # 1, or a branch's chance; 0 for those that fill the last block
    shifts: Float[Array, " path"] | None = None  # of a branch, along its stretch's direction

    def batch(self, number: int, count: int) -> "Draw":
        """Some whole groups, so that batches are independent. `count` must divide GROUPS."""
        return Draw(*(None if part is None else part[..., number::count] for part in self))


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
    """The one source of paths: antithetic pairs, in groups that each have their own scrambling."""

    shocks: int  # a step
    steps: int
    paths: int  # a multiple of twice the groups
    seed: int
    sobol: bool
    groups: int
    points: int  # of each group in a block: a power of two
    # Whether a group's Sobol points all have the same place within their strata. Each coordinate
    # is then a trapezoid rule, which is far closer for a figure that vanishes at both of its ends.
    evenly_spaced: bool = False

    @classmethod
    def in_groups(
        cls, shocks: int, steps: int, paths: int, seed: int, sobol: bool, few_dates: bool = False
    ) -> "Sampling":
        """In `GROUPS` groups for a standard error, and in blocks that stay in the cache."""
        fitting = _BLOCK_NORMALS // (shocks * steps * PATHS_A_POINT)
        # Short runs share one size of block, and so one compiled kernel.
        most = _BLOCK_POINTS if paths >= _LONG_RUN or few_dates else _BLOCK_POINTS // 4
        points = 2 ** math.floor(math.log2(min(max(fitting, 1), most)))
        return cls(shocks, steps, paths, seed, sobol, GROUPS, points)

    @property
    def blocks(self) -> int:
        return math.ceil(self.paths / (2 * self.groups * self.points))

    def draw(self, stream: int, block: int, live: int | None = None) -> Draw:
        """Streams are independent of each other. Steps after the `live` ones get normals of 0."""
        generator = np.random.Generator(np.random.SFC64([self.seed, 0, stream, block]))
        normals = np.zeros((self.shocks, self.steps, self.points * self.groups))
        for of_shock in normals:
            generator.standard_normal(out=of_shock[:live])
        points = block * self.points + np.arange(self.points)
        is_wanted = points < self.paths // (2 * self.groups)
        weights = np.tile(np.repeat(1.0 * is_wanted, self.groups), 2)
        return Draw(normals, self.moves(stream, block) if self.sobol else None, weights)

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
        flips = sobol_generators(_SOBOL_MOVES * self.shocks, bits, self.seed, self.groups)
        return (
            flips >> (_SOBOL_BITS - bits) << (_SOBOL_BITS - bits) if self.evenly_spaced else flips
        )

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
