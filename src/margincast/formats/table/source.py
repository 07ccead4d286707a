"""What all the views of one table share: its cells, its problems and its conventions.

The date order and the decimal mark are judged on every row, so filtering never changes a value.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from margincast.errors import InputError
from margincast.formats.table.cells import (
    ERROR_CELLS,
    UNCALCULATED,
    CellGrid,
    Cells,
    quoted,
    true_rows,
)
from margincast.formats.table.dates import Spelling, spell_out_all
from margincast.formats.table.numbers import proofs, readings
from margincast.formats.table.problems import Problems
from margincast.formats.table.settings import DateOrder, DecimalMark, TableFormat

_SET_DATE_ORDER = 'set date_order = "dmy" (day first) or "mdy" (month first), or write YYYY-MM-DD'


class Source:
    def __init__(
        self, name: str, format: TableFormat, cells: Cells, headers: dict[str, str], grid: CellGrid
    ) -> None:
        self.name, self.format, self.cells = name, format, cells
        self.headers = headers  # each column's header as the user wrote it
        self.read: set[str] = set()  # the columns that a reader has asked for
        self.problems = Problems(cells.text.height)
        self._usual_decimal, self._comma_separated = grid.usual_decimal, grid.comma_separated
        self.ragged = np.zeros(cells.text.height, dtype=bool)
        for cause in dict.fromkeys(grid.ragged.values()):
            numbers = [number for number, its in grid.ragged.items() if its == cause]
            rows = np.flatnonzero(np.isin(cells.row_numbers, numbers))
            self.problems.add(rows, None, cause)
            self.problems.silence(rows)
            self.ragged[rows] = True

    def place(self, row: int) -> str:
        return f"{self.name}, row {self.cells.row_numbers[row]}"

    def describe(self, row: int, column: str | None, cause: str) -> str:
        if column is None:
            return f"{self.place(row)}: {cause}"
        cell = self.cells.text.item(row, column) if column in self.headers else None
        place = f"{self.place(row)}, {quoted(self.headers.get(column, column))[1:-1]}"
        if cell == UNCALCULATED:
            return f"{place}: the formula has no saved result; recalculate and save the workbook"
        if cell in ERROR_CELLS:
            cause = "the cell holds a spreadsheet error; correct it"
        return f"{place} {quoted(cell)}: {cause}" if cell else f"{place}: {cause}"

    def has_errors(self, column: str) -> bool:
        return column in self._columns_with_errors

    @cached_property
    def _columns_with_errors(self) -> set[str]:
        marked = self.cells.text.select(pl.all().str.starts_with("#").any())
        return {column.name for column in marked if column.item()}

    def written(self, column: str) -> pl.Series:
        """A column's text, without the cells that are stored as numbers."""
        text, stored = self.cells.text[column], self.cells.stored.get(column)
        return text if stored is None else text.set(stored.is_not_null(), None)

    def decimal_mark(self, column: str, found: pl.DataFrame, used: pl.Series) -> DecimalMark:
        """Settled by the setting, the column, the other columns or the kind of file, in turn.

        `found` has the `readings` of the whole column, and `used` the rows that are wanted.
        """
        if self.format.decimal:
            return self.format.decimal
        own = proofs(found)
        if own:
            mark = max(own, key=lambda mark: own[mark])
            # Among commas that separate and points that are decimal, "1,00" is a slip.
            slip = mark == "," and self._comma_separated and "." in self._proven_marks
            return "." if slip else mark
        doubtful = (found["."] != found[","]).gather(used)
        if not doubtful.any():
            return "."
        if len(self._proven_marks) == 1:
            return self._proven_marks[0]
        rows = used.filter(doubtful)
        commas = self.cells.text[column].gather(rows).str.contains(",", literal=True)
        as_usual = self._comma_separated or not commas.any()
        if self._usual_decimal and as_usual and not self._proven_marks:
            return self._usual_decimal
        row = rows[int(true_rows(commas)[0]) if commas.any() else 0]
        small, large = sorted((found["."][row], found[","][row]), key=abs)
        cause = (
            f"this could be {small:g} or {large:.0f}, and no other cell settles it; "
            'set decimal = "." or decimal = ","'
        )
        raise InputError(self.describe(row, column, cause))

    @cached_property
    def _proven_marks(self) -> list[DecimalMark]:
        marked = [
            text.filter(text.str.contains(r"^[^A-Za-z]*[.,][0-9]"))
            for text in map(self.written, self.headers)
        ]
        return list(proofs(readings(pl.concat(marked).unique())))

    def date_order(
        self, column: str, wanted: Mapping[str, Spelling], like: Sequence[str]
    ) -> DateOrder | None:
        """The order in which to read `wanted`, which are dates of the column."""
        if self.format.date_order or not any(spelling.gap for spelling in wanted.values()):
            return self.format.date_order
        proven: dict[DateOrder, tuple[str, str]] = {}
        for other in dict.fromkeys([column, *like]):
            if other in self.headers:
                for cell, spelling in spell_out_all(self._items(other).explode()).items():
                    if order := spelling.only_order():
                        proven.setdefault(order, (other, cell))
        if len(proven) > 1:
            day_first = self._about(*proven["dmy"], "this has the day first")
            month_first = self._about(*proven["mdy"], "this has the month first")
            raise InputError(f"{day_first}, but {month_first}; {_SET_DATE_ORDER}")
        doubtful = next((cell for cell, parts in wanted.items() if parts.is_ambiguous()), None)
        if doubtful and not proven:
            cause = "the day or the month could come first, and no other date settles it"
            raise InputError(f"{self._about(column, doubtful, cause)}; {_SET_DATE_ORDER}")
        return next(iter(proven), None)

    def _about(self, column: str, cell: str, cause: str) -> str:
        row = true_rows(self._items(column).list.contains(cell))[0]
        return self.describe(int(row), column, cause)

    def _items(self, column: str) -> pl.Series:
        """A cell can list several dates, with semicolons between them."""
        return self.cells.text[column].str.split(";").list.eval(pl.element().str.strip_chars())
