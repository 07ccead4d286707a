"""Delimited text. Polars splits a regular file, and the csv module one that needs more care."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from margincast.errors import InputError
from margincast.formats.csv_out import PROTECTED, unprotect
from margincast.formats.table import limits
from margincast.formats.table.cells import CellGrid, Cells, stripped
from margincast.formats.table.header import (
    Layout,
    Row,
    head_of,
    is_comment,
    no_table,
    warn_of_data_above,
    without_comments,
)

_SEPARATORS = "\t;|,"  # on a tie the comma comes last, because it also occurs inside numbers
_SEPARATOR_LINE = re.compile(rb'"?sep=([\t -~])"?[\t;,| ]*\n', re.IGNORECASE)
_SPLIT_THOUSANDS = re.compile(r"(^|,)[-+(]?[1-9]\d{0,2},\d{3}(\.\d*)?\)?,")
_BATCH_ROWS = 50_000


def read_delimited(name: str, data: bytes, layout: Layout) -> CellGrid:
    """`data` is UTF-8 with plain line feeds."""
    if not data.endswith(b"\n"):
        data += b"\n"  # without it, Polars overlooks an extra cell at the very end
    lines = data.count(b"\n")
    limits.check_shape(name, lines, 1)
    if declared := _SEPARATOR_LINE.match(data):
        data, separator = data[declared.end() - 1 :], declared[1].decode()
    else:
        separator = _find_separator(name, data, layout)
    head = _head(name, data, separator)
    if not head:
        raise no_table(name)
    if _is_spaced(head, layout):
        return read_delimited(name, _with_tabs(data), layout)
    start = layout.find_start(head)
    warn_of_data_above(name, head, start)
    limits.check_shape(name, lines, len(start.header))

    keys = [str(at) for at in range(len(start.header))]
    on_one_line = not any("\n" in cell for row in head.values() for cell in row)
    ragged: dict[int, str] = {}
    body = range(start.first_row, lines + 1)
    cells = _split_regular(data, separator, keys, body) if on_one_line else None
    if cells is None:
        cells, ragged = _split_irregular(name, data, separator, keys, start.first_row)
    cells = without_comments(name, cells.without_blank_rows())
    if b"'" in data:
        cells = replace(cells, text=cells.text.select(stripped(unprotect(pl.col(k))) for k in keys))
    header = [re.sub(PROTECTED, r"\1", cell).strip() for cell in start.header]
    return CellGrid(header, cells, None if separator == ";" else ".", separator == ",", ragged)


def _records(name: str, data: bytes, separator: str, strict: bool) -> Iterator[tuple[int, Row]]:
    """Each record, with the number of the line on which it starts."""
    mark = re.escape(separator)
    padding = re.compile(rf'(?<![^{mark} ]")" +(?={mark}|$)')
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    lines = (padding.sub('"', line) if '" ' in line else line for line in stream)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for record in reader:
            yield number, record
            number = reader.line_num + 1
    except csv.Error as error:
        if "limit" in str(error) and reader.line_num == number:
            cause = f"a cell is over the limit of {csv.field_size_limit():,} characters"
            raise InputError(f"{name}, row {number}: {cause}; is this a table?") from None
        raise _unbalanced(name, number) from None


def _unbalanced(name: str, number: int) -> InputError:
    return InputError(
        f'{name}, row {number}: a quote (") opens a cell but does not close at its end; '
        "close it, or delete it"
    )


def _head(name: str, data: bytes, separator: str) -> dict[int, Row]:
    def rows() -> Iterator[tuple[int, Row]]:
        for number, record in _records(name, data, separator, strict=False):
            limits.check_shape(name, 1, len(record))
            yield number, [cell.strip() for cell in record]

    return head_of(rows())


def _find_separator(name: str, data: bytes, layout: Layout) -> str:
    """The one that reveals most known names or, failing that, most rows of one width."""

    def merit(separator: str) -> tuple[int, int]:
        try:
            head = _head(name, data, separator)
        except InputError:
            return 0, 0
        widths = Counter(len(row) for row in head.values() if len(row) > 1 and not is_comment(row))
        names = layout.names_by_row(head).values()
        return max(map(len, names), default=0), max(widths.values(), default=0)

    sample = data[: 1 << 20]
    present = [separator for separator in _SEPARATORS if separator.encode() in sample] or [","]
    return present[0] if len(present) == 1 else max(present, key=merit)


def _is_spaced(head: dict[int, Row], layout: Layout) -> bool:
    """ORE also writes its headerless files with spaces between the cells."""
    rows = [row for row in head.values() if not is_comment(row)]
    width = len(layout.headerless or ())
    if width < 2 or not rows:
        return False
    return all(
        len(row) == 1 and len(row[0].split(" ")) >= width == len(row[0].split()) for row in rows
    )


def _with_tabs(data: bytes) -> bytes:
    lines = (line.strip() for line in data.split(b"\n"))
    return b"\n".join(b"" if line[:1] == b"#" else b"\t".join(line.split()) for line in lines)


def _split_regular(data: bytes, separator: str, keys: list[str], lines: range) -> Cells | None:
    """None unless each line is one record that is no wider than the header."""
    if not lines or _has_loose_quotes(data, separator):
        return None
    scan = pl.scan_csv(
        data,
        has_header=False,
        separator=separator,
        skip_lines=lines.start - 1,
        schema=dict.fromkeys(keys, pl.String),
        missing_columns="insert",
        extra_columns="raise",
        truncate_ragged_lines=False,
    )
    # Stripping takes as long as splitting, and most machine-written files do not need it.
    padding = set(b' "\t\v\f') - {ord(separator)}
    is_bare = data.isascii() and not any(byte in data for byte in padding)
    try:
        text = (scan if is_bare else scan.select(stripped(pl.col(key)) for key in keys)).collect()
    except pl.exceptions.PolarsError:
        return None
    if text.height != len(lines):
        return None
    return Cells(text, np.arange(lines.start, lines.stop))


def _has_loose_quotes(data: bytes, separator: str) -> bool:
    """Polars can misread a quote that has no partner, is inside a cell or follows spaces."""
    if b'"' not in data:
        return False
    mark = rf"\x{ord(separator):02x}"
    loose = rf'[^{mark}\n"]"+[^{mark}\n"]|(?m:^|{mark}) +"'
    return bool(data.count(b'"') % 2 or pl.Series([data]).cast(pl.String).str.contains(loose)[0])


def _split_irregular(
    name: str, data: bytes, separator: str, keys: list[str], first_row: int
) -> tuple[Cells, dict[int, str]]:
    width = len(keys)
    numbers: list[int] = []
    lengths: Counter[int] = Counter()
    overfull: dict[int, int] = {}
    padded: dict[int, int] = {}

    def rows() -> Iterator[Row]:
        for number, record in _records(name, data, separator, strict=True):
            line = separator.join(record)
            if "\n" in line and _swallows_rows(line, separator, width):
                raise _unbalanced(name, number)
            if number < first_row or not "".join(record).strip() or is_comment(record):
                continue
            lengths[len(record)] += 1
            if len(record) > width:
                shifted = "".join(record[width:]).strip() or _SPLIT_THOUSANDS.search(line)
                (overfull if shifted else padded)[number] = len(record)
            numbers.append(number)
            yield [*record[:width], *[""] * (width - len(record))]

    schema, remaining = dict.fromkeys(keys, pl.String), rows()
    batches = [pl.DataFrame(schema=schema)]
    while batch := list(itertools.islice(remaining, _BATCH_ROWS)):
        frame = pl.DataFrame(batch, schema=schema, orient="row")
        batches.append(frame.select(stripped(pl.col(key)) for key in keys))
    # A separator at the end of every row is a style. On some rows only, it may be a shifted cell.
    too_long = overfull | padded if len(lengths) > 1 else overfull
    causes = {
        length: f"{length} cells where the table has {width} columns; "
        f"put quotes around a cell that holds {separator!r}, or delete the extra cells"
        for length in lengths
    }
    ragged = {number: causes[length] for number, length in too_long.items()}
    return Cells(pl.concat(batches), np.array(numbers, dtype=np.int64)), ragged


def _swallows_rows(record: str, separator: str, width: int) -> bool:
    """Two stray quotes make one valid cell of the rows between them."""
    whole_rows = sum(line.count(separator) >= width - 1 for line in record.split("\n"))
    return width > 1 and whole_rows > 1
