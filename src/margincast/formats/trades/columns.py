"""A trade table's columns. Each is read as the type of the product's field of that name."""

import datetime as dt
import re
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from pydantic.fields import FieldInfo

from margincast.basics.arrays import Array
from margincast.basics.fields import DOUBTFUL_SPREAD, Cell, RateCell
from margincast.basics.terms import Settled, Terms, explain
from margincast.errors import raise_problems, squash, suggest
from margincast.formats.netting_sets import IDENTIFIER_COLUMNS
from margincast.formats.table import Table
from margincast.formats.table.header import split_unit
from margincast.formats.trades.leg_rows import SWAP_KEYS, with_legs_joined
from margincast.formats.trades.scope_columns import SCOPE_COLUMNS, read_scopes
from margincast.formats.unread import unread_columns
from margincast.trades.base import Trade
from margincast.trades.im_scope import NO, YES
from margincast.trades.products.fx import FxTrade
from margincast.trades.products.multi_leg import MultiLegSwap, SwapLeg
from margincast.trades.products.registry import PRODUCTS, product_named
from margincast.trades.products.swaptions import Swaption
from margincast.trades.settlement import CLEARED, PHYSICAL, settlement_by_method
from margincast.trades.typed_dates import is_relative

_SPELLINGS = {
    "id": ("trade id", "trade ref", "trade reference", "trade number", "deal id", "deal", "ref"),
    "type": ("trade type", "product", "product type", "instrument", "instrument type"),
    "currency": ("ccy", "notional currency", "notional ccy"),
    "netting_set": ("netting set id", "netting set name"),
    "direction": ("pay/rec", "pay/receive", "payer/receiver", "p/r"),
    "position": ("long/short", "buy/sell", "b/s"),
    "notional": ("nominal", "notional amount", "nominal amount", "principal"),
    "start": ("start date", "effective", "effective date"),
    "end": ("end date", "maturity", "maturity date", "termination", "termination date", "tenor"),
    "expiry": (
        "expiry date",
        "expiration date",
        "option expiry",
        "expiries",
        "exercise date",
        "exercise dates",
        "call dates",
    ),
    "cap_rate": ("cap", "cap strike"),
    "floor_rate": ("floor", "floor strike"),
    "volatility": ("vol", "implied vol", "implied volatility"),
    "volatility_type": ("vol type",),
    "premium": ("premium amount",),
    "premium_date": ("premium pay date", "premium payment date"),
    "fixed_rate": ("rate", "coupon", "fixed coupon"),
    "strike": ("strike rate", "strike price", "forward rate", "contract rate"),
    "pair": ("currency pair", "ccy pair"),
    "option": ("call/put", "put/call", "option type"),
    "price_index": ("inflation index",),
    "spread": ("float spread", "floating spread"),
    "index": ("float index", "floating index", "floating rate index", "floating rate option"),
    "fixed_frequency": ("fixed freq", "fixed leg frequency"),
    "float_frequency": ("float freq", "floating frequency", "float leg frequency"),
    "fixed_day_count": ("fixed dcc", "fixed basis", "fixed leg day count"),
    "float_day_count": ("float dcc", "floating day count", "float basis", "float leg day count"),
    "business_day_convention": ("bdc", "business day adjustment"),
    "end_of_month": ("eom",),
    "stub": ("stub convention", "stub type"),
    "settlement": ("settlement type",),
    "clearing_house": ("ccp", "clearing venue", "mutually agreed clearinghouse"),
}
_INDEX_TENOR = "index tenor"  # which FpML keeps apart from the index's name
_SETTLEMENT_METHOD = "settlement method"  # which ISDA and ORE keep apart from physical or cash
_IS_CLEARED = "cleared physical settlement"  # FpML's flag
_LEG = "leg"  # numbers the rows of a swap that has one for each of its legs
# A book's one column for these serves every product, whichever of the two its key is.
_TWINS = {"strike": "fixed_rate", "fixed_rate": "strike"}
# Headings that mean one key to an FX desk and another to a rates desk. A row's cell gives the first
# of these that its product has and that the row leaves open.
_FX_KEYS = {
    "side": ("position",),
    "value date": ("start", "end"),
    "settlement date": ("end",),
    "delivery date": ("end",),
}
_RATES_KEYS = {"side": ("direction", "position"), "value date": ("start",)}
_HARMLESS = ("trade date", "trader", "book")
_PLAIN_TYPES = {float: Cell.NUMBER, int: Cell.NUMBER, dt.date: Cell.MOMENT}
# Under a unit that was stated for many cells at once, a rate this large may not be in it.
_LARGE_RATE = 0.25
# Beside rates in percent, a bare spread this large may be in percent too.
_LARGE_BESIDE_PERCENT = 0.01

Kind = Cell | RateCell


@cache
def _fields(product: type[Terms]) -> dict[str, FieldInfo]:
    """By key. A table of keys within a trade has a column for each, as in fixed_leg.calendar."""
    if product is MultiLegSwap:
        return _fields(SwapLeg) | {key: product.model_fields[key] for key in SWAP_KEYS}
    fields: dict[str, FieldInfo] = {}
    for key, field in product.model_fields.items():
        kinds = get_args(field.annotation) or (field.annotation,)
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Terms)]
        if inner:
            fields |= {f"{key}.{name}": one for name, one in inner[0].model_fields.items()}
        else:
            fields[key] = field
    return fields


def _keys() -> list[str]:
    """Of every product that is registered now."""
    return list(dict.fromkeys(key for product in PRODUCTS.values() for key in _fields(product)))


def trade_columns() -> dict[str, tuple[str, ...]]:
    """Every column that a trade table can have, with its other spellings."""
    own = {key: (*_SPELLINGS.get(key, ()), key.replace("_leg.", " ")) for key in _keys()}
    own["amortisation.type"] = ("amortisation", "amortization")
    others = (_INDEX_TENOR, _SETTLEMENT_METHOD, _IS_CLEARED, _LEG, *_FX_KEYS, *IDENTIFIER_COLUMNS)
    # A user's own product may have a key of the same name as one of these.
    further = dict.fromkeys(others, ()) | SCOPE_COLUMNS
    further = {name: one for name, one in further.items() if name.replace(" ", "_") not in own}
    return further | own | {"im_scope": SCOPE_COLUMNS["im_scope"]}


def check_columns(table: Table) -> None:
    """Any column that we do not know might change a price, so here it is an error."""
    known = {table.heading(column) for column in table.columns}
    keys = [key for key in _keys() if "." not in key]
    raise_problems(
        [
            f"{table.name}: unknown column '{name}': {suggest(name, keys)} If it is "
            f'only a remark, write trades = {{ file = "...", ignore_columns = ["{name}"] }}'
            for name in unread_columns(table, _HARMLESS)
            if name not in known
        ]
    )


def table_rows(table: Table) -> dict[int, dict[str, Any]]:
    """Each row's terms, without its blank cells."""
    keys = [key for key in _keys() if key in table.columns and key != "im_scope"]
    columns = {name: _column(table, name) for name in keys}
    shared = [name for name in _FX_KEYS if name in table.columns]
    columns |= {
        name: _read(table, name, Cell.TEXT if name == "side" else Cell.MOMENT) for name in shared
    }
    filled: list[dict[str, Any]] = [{} for _ in range(table.height)]
    for name, values in columns.items():
        for terms, value, cell in zip(filled, values, table.text(name).to_list(), strict=True):
            if cell:
                terms[name] = value
    read_scopes(table, filled, keys)
    _read_settlement_methods(table, filled)
    index_tenors = table.text(_INDEX_TENOR).to_list()
    has_inner_keys = any("." in key for key in keys)
    rows = {}
    for row, terms in enumerate(filled):
        if index_tenors[row]:
            terms["index"] = f"{terms.get('index', '')}-{index_tenors[row]}"
        # A bad cell has been reported already, and would only come back as a missing one.
        if None in terms.values():
            continue
        for name in filter(terms.__contains__, shared):
            if cause := _move_to_own_key(terms, name, table):
                table.reject_row(row, name, cause)
        own = _with_own_twin(terms)
        rows[row] = _nested(own) if has_inner_keys else own
    return with_legs_joined(rows, table, _LEG)


def _read_settlement_methods(table: Table, rows: list[dict[str, Any]]) -> None:
    """Joins each row's `settlement` with any method that another column states."""
    flags = dict.fromkeys(YES, CLEARED) | dict.fromkeys(NO, PHYSICAL)
    for name in filter(table.columns.__contains__, (_SETTLEMENT_METHOD, _IS_CLEARED)):
        for row, (terms, method) in enumerate(zip(rows, table.text(name), strict=True)):
            if not method:
                continue
            is_swaption = issubclass(product_named(terms.get("type") or "") or Trade, Swaption)
            if name == _IS_CLEARED:
                if squash(method) in NO and (terms.get("settlement") or not is_swaption):
                    continue
                method = flags.get(squash(method), method)
            kind = terms.setdefault("settlement", method)
            try:
                if kind and squash(kind) != squash(method):
                    terms["settlement"] = settlement_by_method(kind, method)
            except ValueError as error:
                table.reject_row(row, name, explain(error, "")[0])


def _move_to_own_key(terms: dict[str, Any], name: str, table: Table) -> str | None:
    """For a column whose key depends on the product. If the row has none for it, says why."""
    value, product = terms.pop(name), product_named(terms.get("type", ""))
    if product is None:
        return None  # its type is the problem
    candidates = (_FX_KEYS if issubclass(product, FxTrade) else _RATES_KEYS).get(name, ())
    keys = [key for key in candidates if key in _fields(product)]
    if open_keys := [key for key in keys if key not in terms]:
        terms[open_keys[0]] = value
    elif not keys:
        return f"says nothing that a {terms['type']} has: leave it blank, or rename the column"
    elif all(squash(str(terms[key])) != squash(str(value)) for key in keys):
        return f"gives {keys[0]}, and so does '{table.heading(keys[0])}': leave one of them blank"
    return None


def in_own_words(cause: str, table: Table) -> str:
    """A problem with a row's key, with the heading that the file has for that key."""

    def with_heading(found: re.Match[str]) -> str:
        key = found[0].strip("'")
        heading = table.heading(key)
        return found[0] if squash(heading) == squash(key) else f"{found[0]} (your '{heading}')"

    return re.sub(r"(?<=: )[\w.]+(?=: )|(?<=unknown key )'[\w.]+'", with_heading, cause)


@cache
def _own_key(product: type[Trade] | None, name: str) -> str | None:
    """The key of that product which a column gives, if any."""
    keys = _fields(product) if product else {}
    return next((key for key in (name, _TWINS.get(name)) if key in keys), None)


def _with_own_twin(terms: dict[str, Any]) -> dict[str, Any]:
    """If a row has both, its product refuses the one that it does not know."""
    given = _TWINS.keys() & terms.keys()
    if len(given) == 1:
        (name,) = given
        terms[_own_key(product_named(terms.get("type", "")), name) or name] = terms.pop(name)
    return terms


def _nested(terms: dict[str, Any]) -> dict[str, Any]:
    for key in [key for key in terms if "." in key]:
        outer, inner = key.split(".")
        terms.setdefault(outer, {})[inner] = terms.pop(key)
    return terms


def _column(table: Table, name: str) -> list[Any]:
    usual, *others = _kinds(name)
    if not others:
        return _read(table, name, usual)
    # Products differ on what this key is, so each row's own product decides.
    products = [product_named(given or "") for given in table.text("type").to_list()]
    by_product = {
        one: cell_kind(one, key) for one in set(products) if one and (key := _own_key(one, name))
    }
    kinds = [by_product.get(one, usual) if one else usual for one in products]
    values: list[Any] = [None] * table.height
    for kind in dict.fromkeys(kinds):
        is_own = np.array([one == kind for one in kinds])
        rows = np.flatnonzero(is_own).tolist()
        for row, value in zip(rows, _read(table.filter(is_own), name, kind), strict=True):
            values[row] = value
    return values


def _kinds(name: str) -> list[Kind]:
    keys = ((product, _own_key(product, name)) for product in PRODUCTS.values())
    return list(dict.fromkeys(cell_kind(product, key) for product, key in keys if key))


@cache
def cell_kind(product: type[Trade], name: str) -> Kind:
    return next(_marks(_fields(product)[name].rebuild_annotation()), Cell.TEXT)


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
    if kind == Cell.TEXT:
        return table.text(name).to_list()
    if kind == Cell.MOMENTS:
        return table.date_lists(name, like=_date_keys(table))
    if kind == Cell.MOMENT:
        return _moments(table, name)
    return (table.amounts(name) if kind == Cell.AMOUNT else table.numbers(name)).to_list()


def _date_keys(table: Table) -> list[str]:
    own = [key for key in _keys() if key in table.columns and Cell.MOMENT in _kinds(key)]
    return own + [name for name in _FX_KEYS if name != "side" and name in table.columns]


def _moments(table: Table, name: str) -> list[Any]:
    """Dates or years. Tenors and `spot` stay text, for the trade itself to count."""
    texts = table.text(name)
    relative = [text for text in texts.drop_nulls().unique().to_list() if is_relative(text)]
    is_plain = ~texts.is_in(relative).fill_null(False).to_numpy()
    plain, moments = table.filter(is_plain), texts.to_list()
    if plain.holds_dates(name):
        values = plain.dates(name, like=_date_keys(table))
    else:
        values = plain.numbers(name)
    for row, value in zip(np.flatnonzero(is_plain).tolist(), values.to_list(), strict=True):
        moments[row] = value
    return moments


def _rates(table: Table, name: str, kind: RateCell) -> list[Any]:
    """A rate is settled once the table has questioned it. A bare spread is left to its field."""
    texts = table.text(name).str.to_lowercase()
    checks_itself = kind.is_spread or kind.is_volatility
    rates = table.rates(name, words=kind.words, usual="decimal" if checks_itself else None)
    is_bare = np.isfinite(table.unitless(name, words=kind.words))
    if not kind.is_volatility:
        _question_sizes(table, name, kind, np.nan_to_num(abs(rates.to_numpy())), is_bare)
    is_open = is_bare & checks_itself
    return [
        text if text in kind.words else rate if rate is None or doubt else Settled(rate)
        for text, rate, doubt in zip(
            texts.to_list(), rates.to_list(), is_open.tolist(), strict=True
        )
    ]


def _question_sizes(table: Table, name: str, kind: RateCell, sizes: Array, is_bare: Array) -> None:
    """A cell's own unit is taken at its word."""
    has_own_unit = table.text(name).str.contains("(?i)%|bp").fill_null(False).to_numpy()
    header_unit = split_unit(table.heading(name))[1]
    unit = header_unit or table.format.rate_unit
    # `rate_unit` is chosen for the rates, while spreads are often in basis points.
    limit = DOUBTFUL_SPREAD if kind.is_spread and not header_unit else _LARGE_RATE
    cause = f"is {limit:.0%} or more, as it is read in {unit}: to confirm, write the cell's unit"
    table.question((sizes >= limit) & ~is_bare & ~has_own_unit, name, cause)
    if kind.is_spread and any(_states_percent(table, one) for one in _TWINS):
        is_large = is_bare & (sizes >= _LARGE_BESIDE_PERCENT) & (sizes < DOUBTFUL_SPREAD)
        cause = "is read as a decimal, though the fixed rates are in percent: give its unit"
        table.question(is_large, name, cause)


def _states_percent(table: Table, name: str) -> bool:
    in_cells = table.as_written(name).str.contains("%").any()
    return in_cells or split_unit(table.heading(name))[1] == "percent"
