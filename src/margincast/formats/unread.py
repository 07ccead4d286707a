"""One rule for every reader: what holds values is read, is harmless, or is named in a warning."""

import re
from collections.abc import Collection, Iterable

from margincast.errors import listed, squash, warn
from margincast.formats.table import Table

# Columns that change no figure, in any table.
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "description")
# A table saved from pandas or R starts with its rows' numbers, under one of these.
_ROW_NUMBERS = re.compile(r"column1|unnamed0|index|row")


def unread_columns(table: Table, harmless: Collection[str] = ()) -> list[str]:
    """The headings of the columns that have values, and are neither read nor harmless."""
    known = {squash(name) for name in (*REMARKS, *harmless)}
    return [
        table.heading(column)
        for column in table.unread_columns
        if squash(column) not in known and not _numbers_the_rows(table, column)
    ]


def _numbers_the_rows(table: Table, column: str) -> bool:
    if column != table.labels[0] or not _ROW_NUMBERS.fullmatch(squash(column)):
        return False
    cells = table.as_written(column)
    return bool(cells.str.contains(r"^[0-9]+$").all() and cells.is_unique().all())


def warn_of_unread_columns(table: Table, harmless: Collection[str] = ()) -> None:
    """For a run's table, once its reader has asked for all that it uses."""
    if headings := unread_columns(table, harmless):
        remedy = "if it changes no figure, name it in ignore_columns beside `file`"
        warn_of_unread(table.name, "column", headings, remedy)


def warn_of_unread(place: str, what: str, names: Iterable[str], remedy: str) -> None:
    if shown := [f"'{name:.60}'" for name in dict.fromkeys(names)]:
        subject = f"{what}s {listed(shown, 20)} are" if shown[1:] else f"{what} {shown[0]} is"
        warn(f"{place}: the {subject} not read: {remedy}")
