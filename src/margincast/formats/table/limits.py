"""How large a table may be."""

from pathlib import Path

import numpy as np

from margincast.errors import InputError, check_limit

MAX_BYTES = 2_000_000_000  # of a file, and of what an xlsx or Parquet file expands to
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 300_000_000
MAX_SHEET_CELLS = 50_000_000  # a sheet is held as a dense rectangle, at 32 bytes a cell
_CHUNK = 1 << 20
REMEDY = "split the table, or delete what is not needed"


def checked_size(path: Path, limit: int) -> int:
    """The most bytes to read of a file. One past the limit is refused unread."""
    try:
        size = path.stat().st_size if path.is_file() else _CHUNK
    except (OSError, ValueError):
        return _CHUNK  # reading it says why
    if size > limit:
        raise InputError(f"{path}: the file is past the limit of {limit // 10**6:,} MB")
    return size


def check_lines(path: Path, limit: int) -> None:
    """Counts without holding the file, and stops at the limit."""
    check_bytes(str(path), path.stat().st_size)
    count = 0
    with path.open("rb") as stream:
        if stream.read(4) in (b"PK\x03\x04", b"PAR1"):
            return
        while count <= limit and (chunk := stream.read(_CHUNK)):
            count += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    if count > limit:
        raise InputError(f"{path}: the file is over the limit of {limit:,} rows; {REMEDY}")


def check_bytes(name: str, count: int, what: str = "bytes") -> None:
    check_limit(count, MAX_BYTES, what, REMEDY, name)


def check_shape(name: str, rows: int, columns: int) -> None:
    check_limit(rows, MAX_ROWS, "rows", REMEDY, name)
    check_limit(columns, MAX_COLUMNS, "columns", REMEDY, name)
    check_limit(rows * columns, MAX_CELLS, "cells", REMEDY, name)


def check_sheet(name: str, rows: int, columns: int) -> None:
    check_shape(name, rows, columns)
    check_limit(rows * columns, MAX_SHEET_CELLS, "cells up to the last one filled", REMEDY, name)
