"""The bad cells of one source, kept so that they can be reported together."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from margincast.errors import MAX_LISTED_PROBLEMS, raise_problems
from margincast.formats.table.cells import Integers, Mask


class Problems:
    """A cell is reported once, for its first cause, since later ones tend to follow from it."""

    def __init__(self, height: int) -> None:
        self._seen: dict[str, Mask] = defaultdict(lambda: np.zeros(height, dtype=bool))
        self._silenced = np.zeros(height, dtype=bool)
        self._excused = np.zeros(height, dtype=bool)
        self._added: list[tuple[Integers, str | None, str]] = []
        self.rejected = np.zeros(height, dtype=bool)

    def add(self, rows: Integers, column: str | None, cause: str) -> None:
        """`rows` are positions in the whole source, in rising order."""
        rows = rows[~self._silenced[rows]]
        if column is not None:
            rows = rows[~self._seen[column][rows]]
            self._seen[column][rows] = True
        self.rejected[rows] = True
        self._added.append((rows, column, cause))

    def silence(self, rows: Integers) -> None:
        """Report nothing more about these rows."""
        self._silenced[rows] = True

    def listed(self, among: Mask, most: int | None = None) -> list[tuple[int, str | None, str]]:
        """Those of some rows, in row order: the row, the column and the cause."""
        found = [
            (row, column, cause)
            for rows, column, cause in self._added
            for row in rows[among[rows]][:most].tolist()
        ]
        return sorted(found, key=lambda problem: problem[0])[:most]

    def check(self, describe: Callable[[int, str | None, str], str]) -> None:
        first = self.listed(~self._excused, MAX_LISTED_PROBLEMS)
        total = sum(int(np.count_nonzero(~self._excused[rows])) for rows, _, _ in self._added)
        raise_problems([describe(*problem) for problem in first], total)

    def excuse(self, rows: Integers) -> None:
        """The caller has dealt with these rows, so `check` passes over them."""
        self._excused[rows] = True
