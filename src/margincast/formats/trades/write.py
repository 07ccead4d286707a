"""Trades as the rows of a table, which reads back the same under any book's settings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from margincast.basics.fields import RateCell
from margincast.basics.terms import Terms
from margincast.formats.trades.columns import cell_kind
from margincast.market.indices import Index
from margincast.trades.base import Trade

_FIRST_COLUMNS = ("id", "netting_set", "type", "notional")


def trade_row(trade: Trade) -> dict[str, str]:
    """The keys that it was given. A rate has its unit, as the book's table may be in percent."""
    terms = dict.fromkeys(_FIRST_COLUMNS) | dict(_flat(trade)) | {"type": trade.type}
    return {
        key: _text(value, isinstance(cell_kind(type(trade), key), RateCell))
        for key, value in terms.items()
        if value is not None and (key, value) != ("strike_offset", 0)
    }


def trade_table(rows: Sequence[Mapping[str, str]]) -> pl.DataFrame:
    columns = dict.fromkeys([*_FIRST_COLUMNS, *(key for row in rows for key in row)], pl.String)
    return pl.DataFrame([[row.get(key) for key in columns] for row in rows], columns, orient="row")


def _flat(terms: Terms) -> Iterator[tuple[str, Any]]:
    for key, value in terms.given().items():
        if isinstance(value, Terms):
            yield from ((f"{key}.{name}", one) for name, one in _flat(value))
        else:
            yield key, value


def _text(value: Any, is_rate: bool) -> str:
    if isinstance(value, Index):
        return value.name
    if isinstance(value, float):
        return f"{_number(100 * value)}%" if is_rate else _number(value)
    if type(value) in (tuple, list):
        return ";".join(_text(one, is_rate) for one in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _number(value: float) -> str:
    """Never with three decimals, which a reader of decimal commas would take for thousands."""
    text = np.format_float_positional(float(f"{value:.14g}"), trim="-")
    return f"{text}0" if text[-4:-3] == "." else text
