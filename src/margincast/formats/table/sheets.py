"""A workbook's cells as text and numbers, from openpyxl's values and formats."""

import io
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

import numpy as np
import openpyxl
import polars as pl
from openpyxl.cell.read_only import EMPTY_CELL

from margincast.errors import InputError, check_limit
from margincast.formats.table import limits
from margincast.formats.table.cells import ERROR_CELLS, UNCALCULATED, Cells

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, EOFError, ValueError),
    *(TypeError, AttributeError, ArithmeticError, RuntimeError, OSError),
)
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')  # a % among these is shown but does not scale
# openpyxl takes this setting to be on where it is absent, so it cannot be asked.
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_FORMULA = re.compile(rb"[<:]f[\s/>]")

Place = tuple[int, int]  # row and column, from 1


@contextmanager
def opened(name: str, data: bytes) -> Iterator["Workbook"]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and charts
            yield Workbook(name, data)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name}: not an xlsx workbook, or a damaged one; save it again as xlsx or CSV"
        ) from error


class Workbook:
    def __init__(self, name: str, data: bytes) -> None:
        self._name, self._data = name, data
        archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check_bytes(name, sum(p.file_size for p in archive.infolist()), "bytes unpacked")
        self._has_formulas = False  # they take a second pass, which is spared where none can be
        for part in map(archive.read, archive.namelist()):  # each is held to its declared size
            if b"<!DOCTYPE" in part:
                raise zipfile.BadZipFile  # so that no entity is expanded
            self._has_formulas |= bool(_FORMULA.search(part))
        # Libraries that write formulas save a zero as each result, and set this flag.
        self._zero_is_placeholder = bool(_NEVER_CALCULATED.search(archive.read("xl/workbook.xml")))
        self._values = self._load(data_only=True)
        sheets = self._values.worksheets
        self.titles: list[str] = [sheet.title for sheet in sheets]
        self.visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]

    def cells(self, title: str) -> Cells | None:
        """None for a sheet with none. Refuses one that is too large."""
        columns: defaultdict[int, dict[int, tuple[str, float | None]]] = defaultdict(dict)
        doubtful: set[Place] = set()  # that may be formulas with no saved result
        height = width = 0
        for row, column, cell in self._filled(self._values, title):
            value = cell.value
            # A formula's empty text is a real result.
            is_empty = value is None and cell.data_type != "str"
            if is_empty or (self._zero_is_placeholder and value == 0 and cell.data_type == "n"):
                doubtful.add((row, column))
            if value is not None and (read := _read(cell))[0]:
                columns[column][row] = read
                if row > height or column > width:
                    height, width = row, max(width, column)
                    limits.check_sheet(self._name, height, width)
        if doubtful and self._has_formulas:
            for row, column, cell in self._filled(self._formulas, title):
                if cell.data_type == "f" and (row, column) in doubtful:
                    columns[column][row] = UNCALCULATED, None
        return _as_cells(columns) if columns else None

    def _load(self, data_only: bool) -> Any:
        stream = io.BytesIO(self._data)
        return openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _formulas(self) -> Any:
        return self._load(data_only=False)

    def _filled(self, book: Any, title: str) -> Iterator[tuple[int, int, Any]]:
        sheet = book[title]
        sheet.reset_dimensions()  # which some writers state wrongly
        for row, cells in enumerate(sheet.iter_rows(), start=1):
            check_limit(row, limits.MAX_ROWS, "rows", limits.REMEDY, self._name)
            for column, cell in enumerate(cells, start=1):
                if cell is not EMPTY_CELL:
                    yield row, column, cell


@cache
def _is_percent(number_format: str | None) -> bool:
    return "%" in _LITERALS.sub("", number_format or "")


def _read(cell: Any) -> tuple[str, float | None]:
    """Its text and, if the workbook holds it as one, its number."""
    value = cell.value
    if cell.data_type == "e":
        return value if value in ERROR_CELLS else "#VALUE!", None
    if isinstance(value, bool):
        return str(value).lower(), None
    if not isinstance(value, int | float):
        return str(value).strip().removesuffix(" 00:00:00"), None
    if _is_percent(cell.number_format):
        return f"{Decimal(repr(value)).scaleb(2):f}%", float(value)
    return repr(value).removesuffix(".0"), float(value)


def _as_cells(columns: dict[int, dict[int, tuple[str, float | None]]]) -> Cells:
    rows = sorted({row for column in columns.values() for row in column})
    text, stored = {}, {}
    for at in range(min(columns), max(columns) + 1):
        column = columns.get(at, {})
        texts, numbers = zip(*(column.get(row, (None, None)) for row in rows), strict=True)
        text[str(at)] = pl.Series(texts, dtype=pl.String)
        stored[str(at)] = pl.Series(numbers, dtype=pl.Float64)
    return Cells(pl.DataFrame(text), np.array(rows), stored)
