"""A trade table's columns. Each is read as the type of the product's field of that name."""

import datetime as dt
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Annotated, Any, get_args, get_origin

import numpy as np

from margincast.errors import raise_problems, suggest
from margincast.fields import Cell, RateCell
from margincast.io.table import Table, fold
from margincast.terms import Settled
from margincast.trades.base import Trade
from margincast.trades.products import PRODUCTS, product_named

_SPELLINGS = {
    "id": ("trade id",),
    "type": ("trade type", "product"),
    "currency": ("ccy",),
    "netting_set": ("netting set id",),
    "start": ("start date", "effective date"),
    "end": ("end date", "maturity", "maturity date", "termination date"),
    "fixed_rate": ("strike",),
    "index": ("float index", "floating index"),
}
# Columns that cannot change a price. Any other that we do not know might, so it is an error.
_REMARKS = (
    "comment",
    "comments",
    "note",
    "notes",
    "remark",
    "remarks",
    "description",
    "trade date",
    "trader",
    "book",
)
_PLAIN_TYPES = {float: Cell.NUMBER, int: Cell.NUMBER, dt.date: Cell.MOMENT}

Kind = Cell | RateCell


def trade_columns() -> dict[str, tuple[str, ...]]:
    """Every key of every product that is registered now, with its other spellings."""
    keys = (key for product in PRODUCTS.values() for key in product.model_fields)
    return {key: _SPELLINGS.get(key, ()) for key in keys}


def check_columns(table: Table, ignored: Iterable[str]) -> None:
    harmless = {fold(name) for name in (*_REMARKS, *ignored)}
    raise_problems(
        [
            f"{table.name}: unknown column '{name}': {suggest(name, trade_columns())} If it is "
            f'only a remark, write trades = {{ file = "...", ignore_columns = ["{name}"] }}'
            for name in table.other_columns
            if fold(name) not in harmless and table.text(name).count()
        ]
    )


def table_rows(table: Table) -> dict[int, dict[str, Any]]:
    """Each row's terms, without its blank cells."""
    columns = {name: _column(table, name) for name in table.columns}
    cells = {name: table.text(name).to_list() for name in table.columns}
    rows = {}
    for row in range(table.height):
        terms = {name: column[row] for name, column in columns.items() if cells[name][row]}
        # A bad cell has been reported already, and would only come back as a missing one.
        if None not in terms.values():
            rows[row] = terms
    return rows


def _column(table: Table, name: str) -> list[Any]:
    usual, *others = _kinds(name)
    if not others:
        return _read(table, name, usual)
    # Products differ on what this key is, so each row's own product decides.
    products = [product_named(given or "") for given in table.text("type")]
    kinds = [_kind(one, name) if one and name in one.model_fields else usual for one in products]
    values: list[Any] = [None] * table.height
    for kind in dict.fromkeys(kinds):
        is_own = np.array([one == kind for one in kinds])
        for row, value in zip(
            np.flatnonzero(is_own), _read(table.filter(is_own), name, kind), strict=True
        ):
            values[row] = value
    return values


def _kinds(name: str) -> list[Kind]:
    owners = (product for product in PRODUCTS.values() if name in product.model_fields)
    return list(dict.fromkeys(_kind(product, name) for product in owners))


@cache
def _kind(product: type[Trade], name: str) -> Kind:
    return next(_marks(product.model_fields[name].rebuild_annotation()), Cell.TEXT)


def _marks(annotation: Any) -> Iterator[Kind]:
    """What a field's type says of its cells, the most specific first. A list is written as text."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from (mark for mark in arguments[1:] if isinstance(mark, Cell | RateCell))
        yield from _marks(arguments[0])
    elif origin not in (tuple, list, dict):
        if annotation in _PLAIN_TYPES:
            yield _PLAIN_TYPES[annotation]
        for option in arguments if origin else ():
            yield from _marks(option)


def _read(table: Table, name: str, kind: Kind) -> list[Any]:
    if isinstance(kind, RateCell):
        return _rates(table, name, kind)
    # Several moments in a cell are a Bermudan's, which is then refused by its type.
    if kind == Cell.TEXT or (kind == Cell.MOMENT and name == "expiry" and _has_lists(table, name)):
        return table.text(name).to_list()
    if kind == Cell.MOMENT and table.holds_dates(name):
        moments = [key for key in trade_columns() if Cell.MOMENT in _kinds(key)]
        return table.dates(name, like=moments).to_list()
    return table.numbers(name).to_list()


def _has_lists(table: Table, name: str) -> bool:
    return bool(table.text(name).str.contains(";").any())


def _rates(table: Table, name: str, kind: RateCell) -> list[Any]:
    """A rate whose unit is stated is settled. So is one that the table has questioned already."""
    texts = table.text(name).str.to_lowercase().to_list()
    rates = table.rates(name, words=kind.words).to_list()
    is_open = np.isfinite(table.unitless(name, words=kind.words)) & kind.is_stricter
    return [
        text if text in kind.words else rate if rate is None or doubt else Settled(rate)
        for text, rate, doubt in zip(texts, rates, is_open, strict=True)
    ]
