"""Turns a CRIF's text columns into codes. Each distinct spelling is looked at once."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from margincast.errors import MAX_LISTED_PROBLEMS, squash, suggest
from margincast.formats.table import Table
from margincast.simm.crif import Codes

Mask = NDArray[np.bool_]


def currency_code(text: str) -> str | None:
    return text.upper() if re.fullmatch("[A-Za-z]{3}", text) else None


def distinct_cells(text: pl.Series) -> tuple[list[str], Codes]:
    """The texts in order of appearance, a blank as "", and each row's index among them."""
    text = text.fill_null("")
    values = text.unique(maintain_order=True)
    if not values.str.normalize("NFC").equals(values):  # An accent has two encodings.
        return distinct_cells(text.str.normalize("NFC"))
    return values.to_list(), text.cast(pl.Enum(values)).to_physical().to_numpy().astype(np.int64)


def spelling_of(choices: Sequence[str]) -> Callable[[str], str | None]:
    """Matches a choice in any letter case, spacing or punctuation."""
    by_spelling = {squash(choice): choice for choice in choices}
    return lambda text: by_spelling.get(squash(text))


class CrifCells:
    """A table, and which of its rows have been refused."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._distinct: dict[str, tuple[list[str], Codes]] = {}

    @property
    def refused(self) -> Mask:
        return self.table.rejected

    def refuse(self, rows: Mask, column: str, cause: str) -> None:
        self.table.reject(rows, column, cause)

    def distinct(self, column: str) -> tuple[list[str], Codes]:
        if column not in self._distinct:
            self._distinct[column] = distinct_cells(self.table.text(column))
        return self._distinct[column]

    def where(self, column: str, test: Callable[[str], bool]) -> Mask:
        texts, index = self.distinct(column)
        return np.array([test(text) for text in texts], bool)[index]

    def texts(self, column: str, rows: Mask) -> Iterator[tuple[int, str]]:
        """The distinct texts in these rows, each with its index."""
        texts, index = self.distinct(column)
        return ((at, texts[at]) for at in np.flatnonzero(np.bincount(index[rows])).tolist())

    def choice(
        self,
        column: str,
        rows: Mask,
        codes: Mapping[str, int],
        what: str,
        spell: Callable[[str], str | None] | None = None,
    ) -> Codes:
        """The code of each of these rows' cells: -1 where it is refused, 0 in other rows."""
        spell = spell or spelling_of(list(codes))
        texts, index = self.distinct(column)
        found = np.zeros(len(texts), np.int64)
        for at, text in self.texts(column, rows):
            found[at] = codes.get(spell(text) or "", -1)
        # Texts are in order of appearance, and only the first problems are spelled out.
        for at in np.flatnonzero(found < 0)[:MAX_LISTED_PROBLEMS]:
            cause = f"not a {what}" if texts[at] else f"a {what} is required"
            self.refuse(rows & (index == at), column, f"{cause}; {suggest(texts[at][:80], codes)}")
        result: Codes = found[index] * rows
        self.refuse(result < 0, column, f"not a {what}; {suggest('', codes)}")
        return result
