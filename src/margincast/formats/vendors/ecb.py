"""The ECB's daily Svensson parameters, with a row for each parameter or for each day."""

import datetime as dt
import re
from collections.abc import Mapping

import numpy as np

from margincast.errors import InputError, squash
from margincast.formats.market.history import (
    DATE_NAMES,
    NO_VALUE,
    one_row_a_day,
    question_decimals,
    rows_by_day,
)
from margincast.formats.table import Table
from margincast.formats.table.header import split_unit
from margincast.market.curves import Svensson

COLUMNS = {
    "date": DATE_NAMES,
    "time period": (),
    "parameter": ("data type fm",),
    "value": ("obs value",),
}
HARMLESS = ("time period",)  # some exports give the date twice
_NAMES = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")  # in the order of Svensson's fields
# The Data Portal's headings end in the series key, as in (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.BETA0).
_NAME = re.compile(f"({'|'.join(_NAMES)})$")

Parameters = dict[dt.date, dict[str, float]]


def read_parameters(table: Table) -> Parameters:
    dated_by = next((name for name in ("date", "time period") if name in table.columns), None)
    if dated_by is None:
        raise InputError(f"{table.name}: the column 'date' is missing; TIME_PERIOD will do too")
    parameters = _long(table, dated_by) if "parameter" in table.columns else _wide(table, dated_by)
    table.check()
    return parameters


def svensson(place: str, day: dt.date, parameters: Mapping[str, float]) -> Svensson:
    if missing := [name.upper() for name in _NAMES if name not in parameters]:
        raise InputError(f"{place}: {day} has no {', '.join(missing)}: the curve needs all six")
    return Svensson(*(parameters[name] for name in _NAMES))


def _name(text: str | None) -> str:
    found = _NAME.search(squash(split_unit(text or "")[0]))
    return found[1] if found else ""


def _values(table: Table, column: str, name: str) -> list[float | None]:
    if name.startswith("beta"):
        return table.rates(column, words=NO_VALUE, usual="percent").to_list()
    years = table.numbers(column, words=NO_VALUE)
    table.reject(years.to_numpy() <= 0, column, "a tau must be positive")
    return years.to_list()


def _long(table: Table, dated_by: str) -> Parameters:
    if "value" not in table.columns:
        raise InputError(f"{table.name}: the column 'value' is missing; OBS_VALUE will do too")
    # A full download has spot and forward rates as well.
    names = np.array([_name(text) for text in table.text("parameter", required=True)], dtype=str)
    question_decimals(table.filter(np.char.startswith(names, "beta")), ["value"])
    parameters: Parameters = {}
    for name in _NAMES:
        part = table.filter(names == name)
        values = _values(part, "value", name)
        for day, (first, *others) in rows_by_day(part, dated_by).items():
            for row in others:
                cause = f"{name.upper()} of {day} is in row {part.row_numbers[first]} too"
                part.reject_row(row, None, f"{cause}: keep one curve in the file")
            if (value := values[first]) is not None:
                parameters.setdefault(day, {})[name] = value
    return parameters


def _wide(table: Table, dated_by: str) -> Parameters:
    columns = {}
    for name in _NAMES:
        found = [column for column in table.other_columns if _name(column) == name]
        if len(found) != 1:
            raise InputError(
                f"{table.name}: needs one column {name.upper()}, and has {len(found)}. The other "
                "layout has the columns DATA_TYPE_FM, TIME_PERIOD and OBS_VALUE"
            )
        columns[name] = found[0]
    question_decimals(table, [columns[name] for name in _NAMES[:4]])
    values = {name: _values(table, column, name) for name, column in columns.items()}
    days = {
        day: {name: value for name in _NAMES if (value := values[name][row]) is not None}
        for day, row in one_row_a_day(table, dated_by).items()
    }
    return {day: given for day, given in days.items() if given}
