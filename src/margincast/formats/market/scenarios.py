"""A clearing house's scenarios: a row for each, with zero rates' moves under `USD 5y` and so on."""

import re
from contextlib import suppress

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import read_tenor
from margincast.errors import InputError, check_limit, listed, squash, warn
from margincast.formats.table import Table
from margincast.formats.table.header import split_unit
from margincast.formats.unread import REMARKS
from margincast.market.tenors import TENORS

MAX_SCENARIOS = 20_000
_HEADING = re.compile(r"([A-Za-z]{3})[\W_]*([0-9]+ ?[A-Za-z]+)")
_LABELS = ("scenario", "scenarioid", "id", "date", "name", "number", "no", "")
_LARGEST_MOVE, _SAME_TENOR = 0.05, 0.02  # as a rate, and as a share of the tenor


def read_scenarios(table: Table) -> dict[str, Float[Array, "scenario tenor"]]:
    """By currency, as rates, at SIMM's tenors: linear between the table's own, and flat outside."""
    check_limit(table.height, MAX_SCENARIOS, "scenarios", place=table.name)
    columns: dict[str, dict[float, str]] = {}
    for column in table.labels:
        heading = split_unit(table.heading(column))[0].strip()
        if squash(heading) in (*_LABELS, *REMARKS):
            continue
        currency, tenor = _currency_and_tenor(heading, table.name)
        if (other := columns.setdefault(currency, {}).setdefault(tenor, column)) != column:
            raise InputError(
                f"{table.name}: '{table.heading(other)}' and '{heading}' are one tenor: keep one"
            )
    if not (columns and table.height):
        raise InputError(
            f"{table.name}: has no scenario: give rows under headings such as 'USD 5y'"
        )
    found = {}
    for currency, own in columns.items():
        years = np.array(sorted(own))
        given = [table.rates(own[one], required=True).to_numpy() for one in years]
        for one, moves in zip(years, given, strict=True):
            cause = 'is a move of over 500 bp: if these are in bp or percent, set rate_unit = "bp"'
            table.reject(abs(moves) > _LARGEST_MOVE, own[one], f'{cause} or "percent"')
        weights = np.array([np.interp(TENORS, years, unit) for unit in np.eye(len(years))])
        found[currency] = np.transpose(given) @ weights
        between = [own[one] for one in years if abs(TENORS / one - 1).min() > _SAME_TENOR]
        if between:
            warn(
                f"{table.name}: {listed([table.heading(one) for one in between])}: not among "
                "SIMM's tenors, where the moves are read, so used only to fill any that are missing"
            )
    table.check()
    return found


def _currency_and_tenor(heading: str, place: str) -> tuple[str, float]:
    if found := _HEADING.fullmatch(heading):
        with suppress(ValueError):
            return found[1].upper(), read_tenor(found[2]).years
    raise InputError(
        f"{place}: the column '{heading}' is not a currency and a tenor, such as 'USD 5y': rename "
        "it, or list it in ignore_columns"
    )
