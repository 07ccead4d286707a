"""Tables that hold many days, of which the valuation date picks one."""

import datetime as dt
from collections.abc import Collection, Iterable

import numpy as np

from margincast.errors import InputError
from margincast.formats.sources.files import Inputs
from margincast.formats.table import Table

DATE_NAMES = ("as of", "as of date", "valuation date", "quote date", "datum date")
NO_VALUE = ("n/a", "na", "nd", ".", "-")  # what publishers put for a missing figure


def check_day(place: str, today: dt.date, days: Collection[dt.date]) -> None:
    if today in days:
        return
    before = max((day for day in days if day < today), default=None)
    after = min((day for day in days if day > today), default=None)
    nearest = " and ".join(str(day) for day in (before, after) if day)
    found = f"the nearest {'days are' if before and after else 'day is'} {nearest}"
    raise InputError(
        f"{place}: there is nothing for the valuation date, {today}: "
        f"{found if days else 'the table has no figures'}"
    )


def rows_by_day(table: Table, column: str = "date") -> dict[dt.date, list[int]]:
    rows: dict[dt.date, list[int]] = {}
    for row, day in enumerate(table.dates(column, required=True)):
        if day is not None:
            rows.setdefault(day, []).append(row)
    return rows


def only_rows(table: Table, rows: Iterable[int]) -> Table:
    mask = np.zeros(table.height, dtype=bool)
    mask[list(rows)] = True
    return table.filter(mask)


def todays_rows(table: Table, column: str, inputs: Inputs) -> Table:
    """All of them, if the table has no such column, or one day where the run has no date."""
    if column not in table.columns:
        return table
    if inputs.valuation_date is None and table.text(column).n_unique() == 1:
        return table
    days, today = rows_by_day(table, column), inputs.today(table.name)
    table.check()
    check_day(table.name, today, days)
    return only_rows(table, days[today])


def one_row_a_day(table: Table, column: str = "date") -> dict[dt.date, int]:
    rows = rows_by_day(table, column)
    for first, *others in rows.values():
        for row in others:
            table.reject_row(row, column, f"the same day as row {table.row_numbers[first]}")
    return {day: first for day, (first, *_) in rows.items()}


def question_decimals(table: Table, columns: Iterable[str]) -> None:
    """For a layout that is published in percent, and never has all its figures under 0.2%."""
    bare = np.concatenate([table.unitless(column, words=NO_VALUE) for column in columns])
    if np.any(np.isfinite(bare)) and np.nanmax(np.abs(bare)) < 0.2:
        raise InputError(
            f"{table.name}: this layout is published in percent, but the figures look like "
            'decimals: set rate_unit = "decimal" or "percent"'
        )
