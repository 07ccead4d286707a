"""Applies the dense formulas to many groups of rows at once, with no loop over the groups.

The keys are NumPy's. The values may be Autograd's, and may have further axes, such as dates.
"""

from collections.abc import Callable, Iterator

import numpy as np

from margincast.basics.arrays import Array, namespace, rows_at, segment_sum
from margincast.simm.crif import Codes
from margincast.simm.formulas import by_factor


class Groups:
    """The members that agree on every key. Groups are numbered in the order of their keys."""

    def __init__(self, *keys: Codes) -> None:
        combined = np.zeros(len(keys[0]), np.int64)
        for key in keys:
            radix = int(key.max(initial=0)) + 1
            if (int(combined.max(initial=0)) + 1) * radix >= 2**63:
                combined = np.unique(combined, return_inverse=True)[1]
            combined = combined * radix + key
        self._order = np.argsort(combined)
        opens = np.diff(combined[self._order], prepend=-1) != 0
        self._starts = np.flatnonzero(opens)
        self._sizes = np.diff(self._starts, append=len(combined))
        self.sample: Codes = self._order[self._starts]  # [group]: one member of each
        self.index: Codes = np.empty_like(combined)  # [member]: its group
        self.index[self._order] = np.cumsum(opens) - 1

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Codes]:
        for start, size in zip(self._starts, self._sizes, strict=True):
            yield self._order[start : start + size]

    def sum(self, values: Array) -> Array:
        return segment_sum(values, self.index, len(self))

    def dense(self, positions: Codes, size: int, values: Array) -> Array:
        """[position, group, ...]: the values added up by position."""
        cells = segment_sum(values, positions * len(self) + self.index, size * len(self))
        return cells.reshape(size, len(self), *values.shape[1:])

    def reduce(
        self, formula: Callable[..., Array], amounts: list[Array], traits: list[Array]
    ) -> Array:
        """`formula(*amounts, *traits)` of each group, on arrays [member, group, ...].

        Groups of like size go together, padded to a power of two with zero amounts, so the
        arrays hold under twice the members however uneven the groups are.
        """
        powers = np.ceil(np.log2(self._sizes)).astype(np.int64)
        results = [amounts[0][:0]]
        for power in np.flatnonzero(np.bincount(powers)):
            chosen = np.flatnonzero(powers == power)
            offsets = np.arange(self._sizes[chosen].max())[:, None]
            real = offsets < self._sizes[chosen]
            members = self._order[self._starts[chosen] + offsets * real]
            padded = (rows_at(column, members) for column in amounts)
            results.append(
                formula(
                    *(column * by_factor(real, column) for column in padded),
                    *(rows_at(column, members) for column in traits),
                )
            )
        places = np.argsort(np.argsort(powers, kind="stable"))
        return rows_at(namespace(*amounts).concatenate(results), places)


def latest(values: Array, groups: Codes, count: int) -> Array:
    """[group]: the greatest value that is not NaN, or else NaN."""
    found = np.full(count, np.nan)
    np.fmax.at(found, groups, values)
    return found
