"""Typed access to a table's columns, with bad cells collected for one report."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from margincast.basics.fields import AMOUNT_POWERS, DOUBTFUL_RATE, LOOKS_LIKE_PERCENT, as_items
from margincast.errors import warn
from margincast.formats.table.cells import ERROR_CELLS, Integers, Mask, true_rows
from margincast.formats.table.dates import FIRST_YEAR, HAS_TIME, LAST_YEAR, iso_dates, spell_out_all
from margincast.formats.table.header import split_unit
from margincast.formats.table.numbers import (
    POWER_OF_TEN,
    RATE_SUFFIXES,
    in_own_units,
    plain_numbers,
    readings,
    shift,
)
from margincast.formats.table.settings import RateUnit
from margincast.formats.table.source import Source


class Table:
    """Rows are counted from 0 within this table; `row_numbers` has their places in the source.

    A typed column has null for a blank or bad cell, and throughout if the column is absent.
    With `required`, a blank is a problem too. Problems are raised by `check`.
    """

    def __init__(self, source: Source, sha256: str, canonical: Collection[str]) -> None:
        self.name, self.format, self.sha256 = source.name, source.format, sha256
        self.labels = tuple(source.headers)  # of all the columns, from left to right
        self.columns = tuple(label for label in source.headers if label in canonical)
        self.other_columns = tuple(label for label in source.headers if label not in canonical)
        self._source = source
        self._rows: Integers = np.arange(source.cells.row_numbers.size)

    @property
    def height(self) -> int:
        return self._rows.size

    @property
    def row_numbers(self) -> Integers:
        """Each row's line in the file or row in the sheet, from 1."""
        return self._source.cells.row_numbers[self._rows]

    def place(self, row: int) -> str:
        return self._source.place(int(self._rows[row]))

    def filter(self, mask: pl.Series | Mask) -> Self:
        """The rows where the mask is true. They keep their numbers and share the problem list."""
        view = copy.copy(self)
        view._rows = self._where(mask)
        return view

    @property
    def unread_columns(self) -> list[str]:
        """Those with values in these rows, which no typed access or `text` has asked for."""
        unread = (label for label in self.labels if label not in self._source.read)
        return [label for label in unread if self.as_written(label).count()]

    def heading(self, column: str) -> str:
        """As the user wrote it."""
        return self._source.headers.get(column, column)

    def text(self, column: str, *, required: bool = False) -> pl.Series:
        text = self._cells(column, required)
        if self._source.has_errors(column):
            errors = text.is_in(ERROR_CELLS)
            self.reject(errors, column, "a spreadsheet error")
            return text.set(errors, None)
        return text

    def as_written(self, column: str) -> pl.Series:
        """As `text`, but no cell is a problem, and the column does not count as read."""
        if column in self._source.headers:
            return self._own(self._source.cells.text[column])
        return pl.Series(column, dtype=pl.String).clear(self.height)

    def numbers(
        self, column: str, *, words: Collection[str] = (), required: bool = False
    ) -> pl.Series:
        """A cell's own `%` or `bp` scales it. Cells among `words` give null and no problem."""
        return self._numbers(column, words, required, small=False)[0]

    def amounts(self, column: str) -> pl.Series:
        """As `numbers`, for money: 10m is ten million."""
        return self._numbers(column, (), False, small=False, suffixes=AMOUNT_POWERS)[0]

    def rates(
        self,
        column: str,
        *,
        words: Collection[str] = (),
        required: bool = False,
        usual: RateUnit | None = None,
    ) -> pl.Series:
        """Decimals. The unit is the cell's, else the header's, else the setting's, else `usual`."""
        unit = self._unit(column) or usual
        values, bare = self._numbers(column, words, required, small=unit != "bp")
        if self.format.rate_unit == "decimal" != unit:
            warn(
                f"{self.name}: '{self.heading(column)}' is read in {unit}, whatever rate_unit says"
            )
        if unit is None:
            sizes = np.nan_to_num(np.abs(values.to_numpy())) * bare
            large = sizes >= LOOKS_LIKE_PERCENT
            if not large.any() and (doubtful := sizes >= DOUBTFUL_RATE).any():
                cause = (
                    f"is read as {100 * values[int(doubtful.argmax())]:g}%, as nothing gives the "
                    'column\'s unit: set rate_unit = "percent" or "decimal"'
                )
                self.question(doubtful, column, cause)
            cause = (
                'this looks like percent, not a decimal; set rate_unit = "percent" '
                '(or "bp" or "decimal"), or write the unit in the cell, as in 3.5%'
            )
            return self._without(values, large, column, cause)
        scaled = pl.when(pl.Series(bare)).then(shift(pl.first(), POWER_OF_TEN[unit]))
        return values.to_frame().select(scaled.otherwise(pl.first())).to_series()

    def unitless(self, column: str, *, words: Collection[str] = ()) -> NDArray[np.float64]:
        """The numbers, as written, whose unit nothing states. The other rows are NaN."""
        if self._unit(column):
            return np.full(self.height, np.nan)
        values, bare = self._numbers(column, words, required=False, small=True)
        return np.where(bare, values.to_numpy(), np.nan)

    def dates(self, column: str, *, like: Sequence[str] = (), required: bool = False) -> pl.Series:
        """Any date of this column, or of the `like` columns, settles whether days come first."""
        text = self._cells(column, required)
        if (dates := iso_dates(text)) is not None:
            return dates.alias(column)
        spellings = spell_out_all(text)
        order = self._source.date_order(column, spellings, like)
        days = pl.Series([spelling.read(order) for spelling in spellings.values()], dtype=pl.Date)
        cells = pl.Series(list(spellings), dtype=pl.String)
        dates = text.replace_strict(cells, days, default=None, return_dtype=pl.Date).cast(pl.Date)
        bad = dates.is_null() & text.is_not_null()
        if bad.any():
            cause = "a time of day that may be on another day in your zone; give the date alone"
            self.reject(
                bad & text.str.contains(HAS_TIME) & ~text.is_in(cells.implode()), column, cause
            )
            read_as = f' with date_order = "{order}"' if order else ""
            cause = f"not a date from {FIRST_YEAR} to {LAST_YEAR}{read_as}; write YYYY-MM-DD"
            self.reject(bad, column, cause)
        return dates

    def date_lists(self, column: str, *, like: Sequence[str] = ()) -> list[list[Any]]:
        """The items between each cell's semicolons. One that is no date stays as it was written."""
        lists = [as_items(cell or "") for cell in self.text(column)]
        spellings = spell_out_all(
            pl.Series([item for one in lists for item in one], dtype=pl.String)
        )
        order = self._source.date_order(column, spellings, like)
        days = {text: spelling.read(order) for text, spelling in spellings.items()}
        return [[days.get(item) or item for item in one] for one in lists]

    def each(self, column: str, read: Callable[[str], Any]) -> list[Any]:
        """Each cell, which is required, as `read` gives it. One that raises ValueError is None."""
        values: list[Any] = [None] * self.height
        for row, text in enumerate(self.text(column, required=True)):
            try:
                values[row] = None if text is None else read(text)
            except ValueError as error:
                self.reject_row(row, column, str(error))
        return values

    def holds_dates(self, column: str) -> bool:
        """Whether the column has dates, and no fewer of them than other numbers."""
        text = self.as_written(column)
        if text.count() and iso_dates(text) is not None:
            return True
        is_date = text.is_in(list(spell_out_all(text))) | text.str.contains(HAS_TIME)
        others = text.filter(~is_date).str.contains(r"^[-+]?[0-9.,]+$")
        return bool(is_date.sum() >= max(others.sum(), 1))

    def holds_figures(self, column: str) -> bool:
        """Whether any cell starts like a number, as those of a column of remarks do not."""
        return bool(self.as_written(column).str.contains(r"^\W*[0-9]").any())

    def reject(self, mask: pl.Series | Mask, column: str | None, cause: str) -> None:
        """Record a problem for each row where the mask is true."""
        if (rows := self._where(mask)).size:
            self._source.problems.add(rows, column, cause)

    def question(self, mask: pl.Series | Mask, column: str, cause: str) -> None:
        """One warning for all the rows where the mask is true. It names the first."""
        if (rows := self._where(mask)).size:
            more = f" (and {rows.size - 1:,} more)" if rows.size > 1 else ""
            warn(self._source.describe(int(rows[0]), column, cause) + more)

    def reject_row(self, row: int, column: str | None, cause: str) -> None:
        self._source.problems.add(self._rows[[row]], column, cause)

    @property
    def rejected(self) -> Mask:
        """The rows that have a problem so far."""
        return self._source.problems.rejected[self._rows]

    @property
    def ragged(self) -> Mask:
        """The rows with too many cells, any of which may therefore be in the wrong column."""
        return self._source.ragged[self._rows]

    def problems(self) -> list[tuple[int, str]]:
        """Each problem so far, with its row."""
        own = np.zeros(self._source.ragged.size, dtype=bool)
        own[self._rows] = True
        return [
            (int(np.searchsorted(self._rows, problem[0])), self._source.describe(*problem))
            for problem in self._source.problems.listed(own)
        ]

    def without_rejected(self) -> Self:
        """The other rows. `check` no longer raises for those that are left out."""
        rejected = self.rejected
        self._source.problems.excuse(self._rows[rejected])
        return self.filter(~rejected)

    def check(self) -> None:
        """Raise one InputError for all the problems so far, in row order."""
        self._source.problems.check(self._source.describe)

    def _unit(self, column: str) -> RateUnit | None:
        return split_unit(self.heading(column))[1] or self.format.rate_unit

    def _where(self, mask: pl.Series | Mask) -> Integers:
        if len(mask) != self.height:
            raise ValueError(f"a mask of {len(mask)} rows for a table of {self.height}")
        return self._rows[true_rows(mask)]

    def _own(self, whole: pl.Series) -> pl.Series:
        """This table's rows of a column of the source."""
        return whole.clone() if whole.len() == self.height else whole.gather(self._rows)

    def _cells(self, column: str, required: bool) -> pl.Series:
        self._source.read.add(column)
        text = self.as_written(column)
        if required and text.has_nulls():
            absent = "" if column in self.labels else ", but the table has no such column"
            self.reject(text.is_null(), column, f"a value is required{absent}")
        return text

    def _without(self, values: pl.Series, bad: Mask, column: str, cause: str) -> pl.Series:
        if not bad.any():
            return values
        self.reject(bad, column, cause)
        return values.set(pl.Series(bad), None)

    def _numbers(
        self,
        column: str,
        words: Collection[str],
        required: bool,
        small: bool,
        suffixes: Mapping[str, int] = RATE_SUFFIXES,
    ) -> tuple[pl.Series, Mask]:
        """The values, and which of them have no unit of their own."""
        text = self._cells(column, required)
        bare = np.ones(self.height, dtype=bool)
        if text.null_count() == self.height:
            return text.cast(pl.Float64), bare
        written, cause = self._source.written(column), "not a number"
        values = None if self.format.decimal == "," else plain_numbers(written)
        if values is None:
            found = readings(written, small=small, suffixes=suffixes)
            mark = self._source.decimal_mark(column, found, pl.Series(self._rows))
            values = in_own_units(found, mark)
            misspelt = self._own(
                values.is_null() & found["," if mark == "." else "."].is_not_null()
            )
            other_mark = f'not a number with decimal = "{mark}"; use one decimal mark throughout'
            self.reject(misspelt, column, other_mark)
            bare = self._own(found["power"]).is_null().to_numpy()
        values = self._own(values).alias(column)
        if column in self._source.cells.stored:
            values = values.fill_null(self._own(self._source.cells.stored[column]))
            bare = bare & ~text.str.ends_with("%").fill_null(False).to_numpy()
        bad = ~np.isfinite(values.to_numpy())
        if np.count_nonzero(bad) == text.null_count():
            return values, bare
        allowed = text.str.to_lowercase().is_in([word.lower() for word in words]).fill_null(True)
        cause += f" or '{next(iter(words))}'" if words else ""
        self.reject(bad & ~allowed.to_numpy(), column, cause)
        return values.set(pl.Series(bad), None), bare
