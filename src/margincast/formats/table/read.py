"""From a source to a Table."""

import hashlib
import os
import stat
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from margincast.errors import InputError
from margincast.formats.table import limits
from margincast.formats.table.cells import CellGrid, Cells
from margincast.formats.table.decode import to_text
from margincast.formats.table.delimited import read_delimited
from margincast.formats.table.frames import read_frame, read_parquet
from margincast.formats.table.header import Layout
from margincast.formats.table.settings import DETECT, TableFormat
from margincast.formats.table.source import Source
from margincast.formats.table.table import Table

_COUNT_FIRST_BYTES = 200_000_000  # from here on, rows are counted before the file is held
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF-": "a PDF; give a CSV, xlsx or Parquet file",
    b"<?xml": "XML; give a CSV, xlsx or Parquet file",
}


def read_table(
    source: object,
    columns: Mapping[str, Sequence[str]],
    *,
    required: Collection[str] = (),
    format: TableFormat = DETECT,
    headerless: Sequence[str] | None = None,
    ignored: Collection[str] = (),
) -> Table:
    """Read delimited text, xlsx or Parquet from a path, or take a Polars or pandas DataFrame.

    `columns` maps each canonical name to its other spellings. `headerless` names the columns of
    a file that has no header row, and `ignored` those to leave out.
    Call `Table.check` after the last typed access.
    """
    layout = Layout(columns, required, headerless, ignored)
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        data = _read_bytes(name)
        grid = _read_file(name, data, layout, format)
    else:
        name = "DataFrame"
        grid = read_frame(name, source)
        data = (repr(grid.header) + grid.cells.text.write_csv()).encode()
    labels, canonical = layout.label(name, grid.header, grid.cells.text)
    keys, stored = grid.cells.text.columns, grid.cells.stored
    text = grid.cells.text[[keys[at] for at in labels]]
    text.columns = list(labels.values())
    numbers = {label: stored[keys[at]] for at, label in labels.items() if keys[at] in stored}
    cells = Cells(text, grid.cells.row_numbers, numbers)
    headers = {label: grid.header[at] or label for at, label in labels.items()}
    whole = Source(name, format, cells, headers, grid)
    return Table(whole, hashlib.sha256(data).hexdigest(), canonical)


def _read_bytes(name: str) -> bytes:
    try:
        path = Path(name)
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name}: this is a folder; give a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{name}: this is a pipe or a device; save the table to a file")
        limits.check_bytes(name, status.st_size)
        if status.st_size > _COUNT_FIRST_BYTES:
            limits.check_lines(path, limits.MAX_ROWS)
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{name}: cannot read the file: {cause}") from error


def _read_file(name: str, data: bytes, layout: Layout, format: TableFormat) -> CellGrid:
    """The content decides the kind of file, whatever its extension."""
    if data.startswith(b"PK\x03\x04"):
        from margincast.formats.table.workbook import read_workbook

        return read_workbook(name, data, layout, format.sheet)
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(name, data)
    for signature, kind in _UNREADABLE.items():
        if data.startswith(signature):
            raise InputError(f"{name}: the file is {kind}")
    return read_delimited(name, to_text(name, data, format.encoding).encode(), layout)
