"""The rows of ORE's market data file that one reader wants. Each is a date, a key and a value."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from margincast.errors import InputError
from margincast.formats.market.history import DATE_NAMES, only_rows, todays_rows
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table

_KEY_NAMES, _VALUE_NAMES = ("datum id", "quote id"), ("value", "datum value")


def todays_quotes(
    source: TableSource, inputs: Inputs, columns: Mapping[str, Sequence[str]], quote: str
) -> Table:
    """Today's rows of a table that has either these `columns` or ORE's keys.

    `quote` is the column among them that holds the figures, and so ORE's values too.
    """
    every = {"date": DATE_NAMES, "key": _KEY_NAMES, **columns}
    every[quote] = tuple(dict.fromkeys([*columns[quote], *_VALUE_NAMES]))
    table = inputs.table(source, every, (quote,), headerless=("date", "key", quote))
    return todays_rows(table, "date", inputs)


def check_column(table: Table, column: str) -> None:
    if column not in table.columns:
        raise InputError(f"{table.name}: the column '{column}' is missing, and so are ORE's keys")


def keyed_rows(table: Table, pattern: str) -> tuple[Table, list[re.Match[str]]]:
    """The rows whose key, in capitals and without spaces, is this pattern; and each one's match."""
    keys = (re.sub(r"\s", "", key or "").upper() for key in table.text("key", required=True))
    found = {row: match for row, key in enumerate(keys) if (match := re.fullmatch(pattern, key))}
    return only_rows(table, found), list(found.values())


def keyed_pair_rows(
    table: Table, pattern: str, pair: str
) -> tuple[Table, list[re.Match[str]], str]:
    """As `keyed_rows`, where `{}` stands for a pair. Also gives the pair as the file has it."""
    for named in (pair, pair[3:] + pair[:3]):
        rows, matches = keyed_rows(table, pattern.format(f"{named[:3]}/{named[3:]}"))
        if matches:
            return rows, matches, named
    return rows, matches, pair


def read_in_keys(table: Table, parts: Sequence[str], read: Callable[[str], Any]) -> list[Any]:
    """One part of each row's key. None is for a bad one, which the table has noted."""
    found: list[Any] = [None] * len(parts)
    for row, part in enumerate(parts):
        try:
            found[row] = read(part)
        except ValueError as error:
            table.reject_row(row, "key", str(error))
    return found
