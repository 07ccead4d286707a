"""Labels that are too many for memory, in a temporary file that goes when they do."""

import tempfile
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from margincast.basics.arrays import Array

_BYTES_IN_MEMORY = 1 << 27


@dataclass(frozen=True)
class LabelFile:
    """Some consecutive rows of a float32 array [label, output]. Only `np.asarray` reads them."""

    file: IO[bytes]
    rows: range
    outputs: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.outputs

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> "LabelFile":
        return replace(self, rows=self.rows[rows])

    def __setitem__(self, rows: slice, labels: Array) -> None:
        self.file.seek(4 * self.outputs * self.rows[rows].start)
        self.file.write(labels.astype(np.float32).tobytes())
        self.file.flush()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """A mapping of the whole file would count as the process's memory once it was read."""
        offset = 4 * self.outputs * self.rows.start
        return np.array(np.memmap(self.file, np.float32, "r", offset, self.shape), dtype)

    def __reduce__(self) -> Any:
        """A cluster's workers do not share our disk, so they get the array."""
        return np.asarray(self).__reduce__()


def room_for(sets: int, count: int, dates: int) -> list[Array]:
    """For each netting set, a float32 array [label, date] to fill, or a `LabelFile` for one."""
    if 4 * sets * count * dates <= _BYTES_IN_MEMORY:
        return list(np.empty((sets, count, dates), np.float32))
    whole = LabelFile(tempfile.TemporaryFile(), range(sets * count), dates)  # noqa: SIM115
    return [whole[first : first + count] for first in range(0, len(whole), count)]
