"""Telling the header from titles, comments and data, and naming the columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from margincast.errors import InputError, raise_problems, squash, suggest, warn
from margincast.formats.table.cells import ERROR_CELLS, Cells, quoted, true_rows
from margincast.formats.table.dates import spell_out
from margincast.formats.table.settings import RateUnit

HEAD_ROWS = 50  # the header is among this many rows, blank ones and comments aside
_LONGEST_NAME = 500

Row = Sequence[str]

_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?\s*(%|bps?)?\)?", re.IGNORECASE)
_UNIT = re.compile(
    r"(?:[\s_(\[]in\s?)?(?:(?P<percent>%|(?<![a-z])(?:percent|per cent|pct))"
    r"|(?<![a-z])(?:(?P<bp>bps?|basis[ _]points)|(?P<decimal>decimal)))(?: p\.?a\.?)?[\s)\]]*$",
    re.IGNORECASE,
)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")


def split_unit(header: str) -> tuple[str, RateUnit | None]:
    """`Rate (%)`, `rate_pct` and `RateBp` as the name and the unit of its values."""
    words = _WORD_START.sub(" ", unicodedata.normalize("NFKC", header))
    found = _UNIT.search(words)
    if not found:
        return header, None
    unit: RateUnit = "percent" if found["percent"] else "bp" if found["bp"] else "decimal"
    return words[: found.start()].rstrip(" _(["), unit


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or spell_out(cell))


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _words(row: Row) -> int:
    """The number of cells that are neither blank, numbers nor dates."""
    return sum(not _is_value(cell) for cell in row if cell)


def is_comment(row: Row) -> bool:
    """A row that starts with `#` and does not have the cells of a header or of data."""
    if not row[0].startswith("#") or row[0] in ERROR_CELLS:
        return False
    prose = row[0][1:2] in " #"
    return _filled(row) == 1 or (prose and not any(map(_is_value, row[1:])))


def head_of(rows: Iterable[tuple[int, Row]]) -> dict[int, Row]:
    """The first rows that are not blank, by row number."""
    head, room = {}, HEAD_ROWS
    for number, row in rows:
        if any(row):
            head[number] = row
            room -= not is_comment(row)
            if not room or len(head) > 100 * HEAD_ROWS:
                break
    return head


def without_comments(name: str, cells: Cells) -> Cells:
    marked = true_rows(cells.text.to_series().str.starts_with("#"))
    if not marked.size:
        return cells
    comments = np.zeros(cells.text.height, dtype=bool)
    comments[marked] = [is_comment(row) for row in cells.text[marked].fill_null("").iter_rows()]
    kept = marked[~comments[marked]]
    if 0 < kept.size < np.count_nonzero(~comments):
        first = cells.text.item(int(kept[0]), 0)
        if first not in ERROR_CELLS:
            warn(
                f"{name}, row {cells.row_numbers[kept[0]]}: {quoted(first)} starts with '#', but "
                "rows that have the cells of data are read as data; delete any that is not"
            )
    return cells.without(comments)


@dataclass(frozen=True)
class Start:
    """Where a table starts."""

    header: list[str]
    first_row: int  # the number of the first row that may hold data
    names: frozenset[str]  # the canonical names in the file's own header
    has_header: bool = True


class Layout:
    """The columns that a caller expects."""

    def __init__(
        self,
        columns: Mapping[str, Sequence[str]],
        required: Collection[str],
        headerless: Sequence[str] | None,
        ignored: Collection[str] = (),
    ) -> None:
        self._ignored = {squash(name) for name in ignored} - {""}
        self.required = required
        self.headerless = headerless
        self._names = {squash(other): name for name, others in columns.items() for other in others}
        self._names |= {squash(name): name for name in columns}
        self._names.pop("", None)

    def name_of(self, cell: str) -> str | None:
        if len(cell) > _LONGEST_NAME or squash(cell) in self._ignored:
            return None
        return self._names.get(squash(cell)) or self._names.get(squash(split_unit(cell)[0]))

    def names_by_row(self, head: Mapping[int, Row]) -> dict[int, frozenset[str]]:
        cells = {cell for row in head.values() for cell in row if not _NUMBER.fullmatch(cell)}
        known = {cell: name for cell in cells if (name := self.name_of(cell))}
        return {
            number: frozenset(known[cell] for cell in known.keys() & row)
            for number, row in head.items()
        }

    def find_start(self, head: Mapping[int, Row]) -> Start:
        """The header is the row with most known names or, failing that, the first wide row."""
        names = self.names_by_row(head)
        rows = {n: row for n, row in head.items() if not is_comment(row)} or head
        counts = Counter(map(_filled, rows.values()))
        usual = max(counts, key=lambda filled: filled * counts[filled])
        # A blank corner counts as a cell, so that a matrix of one column has a header.
        wide = [n for n, row in head.items() if 2 * _filled(row) + (not row[0]) > usual]
        body = [n for n in wide if n in rows]
        first = body[0]
        no_header = self._is_data(head[first], rows, usual)

        def may_be_header(n: int) -> bool:
            if len(names[n]) != 1:
                return bool(names[n])
            # A single known name may be a caption, a remark or a cell of data.
            if n not in rows:
                return _filled(head[n]) == usual > 1
            below_header = any(_words(head[m]) >= usual - 1 > 1 for m in body if m < n)
            is_data = _words(head[n]) < _filled(head[n]) and (no_header or below_header)
            return n in wide and not is_data

        if named := list(filter(may_be_header, head)):
            best = max(named, key=lambda n: (n in wide, len(names[n]), n in rows, _words(head[n])))
            return Start(list(head[best]), best + 1, names[best])
        if self.headerless and no_header:
            first = next(n for n, row in rows.items() if n == first or _is_value(row[0]))
            indent = min(_indent(row) for n, row in rows.items() if n >= first)
            return Start([""] * indent + list(self.headerless), first, frozenset(), False)
        first = next((n for n in body if _filled(head[n]) >= usual - 1), first)
        return Start(list(head[first]), first + 1, names[first])

    def _is_data(self, row: Row, rows: Mapping[int, Row], usual: int) -> bool:
        """Whether the row can open a file that has no header."""
        if not self.headerless:
            return False
        if usual > len(self.headerless):
            return _is_value(row[0])
        return any(map(_is_value, row)) or not any(any(map(_is_value, r)) for r in rows.values())

    def label(self, name: str, header: Row, text: pl.DataFrame) -> tuple[dict[int, str], set[str]]:
        """The label of each column that is not wholly blank, and which labels are canonical."""
        blanks = text.null_count().row(0)
        used = [at for at, cell in enumerate(header) if cell or blanks[at] < text.height]
        used = [at for at in used if squash(header[at]) not in self._ignored]
        labels: dict[int, str] = {}
        found: dict[str, int] = {}
        problems = []
        for at in used:
            position = f"column {at - used[0] + 1}"
            canonical = self.name_of(header[at])
            if canonical and canonical in found:
                problems.append(
                    f"{name}: the columns {quoted(header[found[canonical]])} and "
                    f"{quoted(header[at])} both give '{canonical}'; delete or rename one"
                )
            elif canonical:
                found[canonical] = at
            label = canonical or header[at] or position
            while label in labels.values():
                label = f"{label} ({position})"
            labels[at] = label
        others = [header[at] for at in used if header[at] and at not in found.values()]
        missing = [column for column in self.required if column not in labels.values()]
        raise_problems(problems + [_missing(name, column, others, header) for column in missing])
        return labels, set(found)


def _indent(row: Row) -> int:
    return next(at for at, cell in enumerate(row) if cell)


def _missing(name: str, column: str, others: Row, header: Row) -> str:
    nearest = suggest(column, [quoted(cell)[1:-1] for cell in others])
    if nearest.endswith("?"):
        return f"{name}: the column '{column}' is missing; {nearest} If so, rename it"
    shown = [quoted(cell) for cell in header if cell]
    listed = ", ".join(shown[:20] + ["..."] * (len(shown) > 20))
    return f"{name}: the column '{column}' is missing; the header has {listed or 'no names'}"


def warn_of_data_above(name: str, head: Mapping[int, Row], start: Start) -> None:
    """Sorting a sheet can leave rows above the header, where they would pass for titles."""

    def shape(row: Row) -> list[tuple[int, bool]]:
        return [(at, not spell_out(cell)) for at, cell in enumerate(row) if _is_value(cell)]

    above = {n: row for n, row in head.items() if n < start.first_row - 1 and not is_comment(row)}
    below = [row for n, row in head.items() if n >= start.first_row]
    for number, row in above.items():
        if shape(row) and any(_filled(r) == _filled(row) and shape(r) == shape(row) for r in below):
            warn(
                f"{name}, row {number}: this looks like data but is above the header, "
                "so it is not read; move the header to the top if it is data"
            )
            return


def no_table(name: str) -> InputError:
    return InputError(f"{name}: the file is empty; it should hold a table")
