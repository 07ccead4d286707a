"""Standard normals for pairs of mirrored paths. They depend on the seed and their own key alone.

Pairs come in independent groups, whose scatter gives a standard error. Pair p belongs to the group
p mod `groups`. Within a group the first variables are Sobol points, with a random digital shift.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.quantlib import sobol_flips

GROUPS = 32
_DIMENSIONS, _BITS = 256, 32
_AT_ONCE = 1 << 16  # normals, which then stay in the processor's cache

Key = tuple[int, ...]


@dataclass(frozen=True)
class Sampler:
    seed: int
    sobol: bool
    groups: int = GROUPS

    def __post_init__(self) -> None:
        import_module("scipy.special")  # here, or each fork would; quadrature does without it

    def normals(
        self,
        key: Key,
        shape: tuple[int, int],
        pairs: range,
        dimensions: range = range(0),
        precision: Any = np.float64,
    ) -> Float[Array, "time variable pair"]:
        """The first variables take these of Sobol's `dimensions`, as far as there are any.

        `pairs` must start and end at multiples of `groups`. Different keys are independent.
        """
        normals = np.empty((shape[0] * shape[1], len(pairs)), precision)
        dimensions = dimensions[: len(normals) * self.sobol]
        dimensions = range(dimensions.start, min(dimensions.stop, _DIMENSIONS))
        if count := len(dimensions):
            normals[:count] = self._sobol(key, dimensions, pairs)
        source, rest = np.random.SFC64([self.seed, 0, pairs.start, *key]), normals[count:].ravel()
        for first in range(0, len(rest), _AT_ONCE):
            _fill(rest[first : first + _AT_ONCE].reshape(2, -1), source)
        return normals.reshape(*shape, len(pairs))

    def _sobol(self, key: Key, dimensions: range, pairs: range) -> Float[Array, "dimension pair"]:
        from scipy.special import ndtri

        points = np.arange(pairs.start // self.groups, pairs.stop // self.groups, dtype=np.uint32)
        bits = int(points[-1]).bit_length()
        every = np.reshape(
            [sobol_flips(_DIMENSIONS, bit) for bit in range(bits)], (-1, _DIMENSIONS)
        )
        flips = every[:, dimensions.start : dimensions.stop, None].astype(np.uint32)
        gray = (points ^ (points >> 1)) >> np.arange(bits, dtype=np.uint32)[:, None, None]
        digits = np.bitwise_xor.reduce(flips * (gray & 1), axis=0)
        generator = np.random.Generator(np.random.SFC64([self.seed, 1, *key]))
        shifts = generator.integers(
            1 << _BITS, size=(len(dimensions), 1, self.groups), dtype=np.uint32
        )
        # The middle of each cell of Sobol's grid, which keeps the points off 0.
        uniform = ((digits[..., None] ^ shifts) + 0.5) * 0.5**_BITS
        return ndtri(uniform).reshape(len(dimensions), -1)


def _fill(normals: Float[Array, "2 item"], source: np.random.BitGenerator) -> None:
    """By Box and Muller's rule in single precision, which is three times as quick as NumPy's own.

    The radius comes from 31 random bits, so no draw lies beyond 6.7 standard deviations.
    """
    bits = source.random_raw(normals.shape[1]).view(np.int32).reshape(2, -1).astype(np.float32)
    radius = np.sqrt(-2 * np.log(np.minimum((abs(bits[0]) + 0.5) * 2.0**-31, 1.0)))
    angle = bits[1] * (np.pi * 2.0**-31)
    np.multiply(radius, np.cos(angle), out=normals[0])
    np.multiply(radius, np.sin(angle), out=normals[1])
