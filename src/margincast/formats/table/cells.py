"""A table's cells before they are given types, whatever they were read from."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from margincast.formats.table.settings import DecimalMark

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

UNCALCULATED = "#UNCALCULATED!"
ERROR_CELLS = (
    UNCALCULATED,
    *("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#NV", "#WERT!", "#BEZUG!", "#VALEUR!"),
)


@dataclass(frozen=True)
class Cells:
    text: pl.DataFrame  # every cell, stripped; null where blank
    row_numbers: Integers
    # Cells that the source holds as numbers, so that no decimal mark applies: Float64 columns
    # under their names in `text`, null where the cell is text.
    stored: dict[str, pl.Series] = field(default_factory=dict)

    def take(self, rows: Integers) -> Self:
        stored = {key: values.gather(rows) for key, values in self.stored.items()}
        return type(self)(self.text[rows], self.row_numbers[rows], stored)

    def without(self, mask: Mask) -> Self:
        return self.take(np.flatnonzero(~mask)) if mask.any() else self

    def without_blank_rows(self) -> Self:
        if 0 in self.text.null_count().row(0):
            return self
        blank = self.text.select(pl.all_horizontal(pl.all().is_null())).to_series()
        return self.without(blank.to_numpy())


@dataclass(frozen=True)
class CellGrid:
    """What a source gives: a header cell for each column, and the rows below."""

    header: list[str]
    cells: Cells
    # The mark that the kind of source implies, and whether that also rules out the other one.
    usual_decimal: DecimalMark | None = "."
    comma_separated: bool = False
    ragged: dict[int, str] = field(default_factory=dict)  # row number: what is wrong


def stripped(text: pl.Expr) -> pl.Expr:
    bare = text.str.strip_chars()
    return pl.when(bare != "").then(bare)


def true_rows(mask: pl.Series | Mask) -> Integers:
    """The positions at which a mask is true; null counts as false."""
    if isinstance(mask, pl.Series):
        mask = (mask.fill_null(False) if mask.has_nulls() else mask).to_numpy()
    return np.flatnonzero(mask)


def quoted(cell: str) -> str:
    """A cell as messages show it: short, and with no control characters."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")
