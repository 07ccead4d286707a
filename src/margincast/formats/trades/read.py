"""Trades, from the run file's own `[[trades]]`, from a table or from ORE's XML."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.terms import explain, with_doubts
from margincast.errors import (
    InputError,
    UnsupportedError,
    check_limit,
    raise_problems,
    warn_once_each,
)
from margincast.formats.netting_sets import (
    IDENTIFIER_COLUMNS,
    PORTFOLIO,
    Identity,
    Key,
    identities,
    question_portfolios,
    set_names,
    without_trading_books,
)
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.table.limits import check_lines, checked_size
from margincast.formats.trades.columns import check_columns, in_own_words, table_rows, trade_columns
from margincast.trades.base import Trade
from margincast.trades.products.registry import make_trade, product_named

MAX_TRADES = 200_000
MAX_PERIODS = 10_000_000  # of one netting set, at about 700 bytes each
MAX_XML_BYTES = 500_000_000
_MAX_LINES = 1_100_000  # a spreadsheet can pad its rows with blank ones up to 2^20


class _Read(NamedTuple):
    trades: dict[str, Trade]
    netting_sets: Mapping[str, Identity]


def read_trades(given: TableSource | Sequence[Any], inputs: Inputs) -> dict[str, Trade]:
    """Each trade, keyed by where it was given. `inputs` learns what a file says of their sets."""
    if isinstance(given, TableSource):
        is_xml = inputs.remember(("is XML", given), lambda: _is_xml(given, inputs))
        read = partial(_read_portfolio if is_xml else _read_table, given, inputs)
        key = "trades", given, inputs.valuation_date, inputs.conventions, inputs.fallback
        trades, inputs.netting_sets = inputs.remember(key, read)
        return trades
    _check_count(f"{inputs.name}: trades", len(given))
    problems: list[tuple[int, str]] = []

    def place(row: int) -> str:
        return f"{inputs.name}: trades[{row + 1}]"

    rows = {
        row: inputs.conventions.applied_to(terms) if isinstance(terms, Trade) else terms
        for row, terms in enumerate(given)
    }
    unpriced = {
        row: terms
        for row, terms in rows.items()
        if isinstance(terms, Mapping)
        and _falls_back(terms.get("id"), terms.get("type"), _named_set(terms), inputs)
    }
    inputs.fallback.warn_of(
        {
            f"{place(row)}: trade {one['id']}": _no_price(one["type"])
            for row, one in unpriced.items()
        }
    )
    rows = {row: terms for row, terms in rows.items() if row not in unpriced}
    trades = _validated(rows, inputs, place, lambda *problem: problems.append(problem))
    _report([(_named_set(given[row]), f"{place(row)}: {cause}") for row, cause in problems], inputs)
    return trades


def _falls_back(trade: object, kind: object, netting_set: str | None, inputs: Inputs) -> bool:
    if not inputs.fallback.ids or kind is None or product_named(str(kind)):
        return False
    return inputs.fallback.covers(trade, netting_set)


def _no_price(kind: object) -> str:
    return f"we cannot price the trade type '{kind}'"


def _without_unpriced(table: Table, inputs: Inputs) -> Table:
    """Their other cells are not read, as those are terms that we do not know."""
    if not inputs.fallback.ids:
        return table
    cells = list(
        zip(*(table.as_written(name) for name in ("id", "type", "netting_set")), strict=True)
    )
    is_unpriced = (
        np.array([_falls_back(name, kind, own, inputs) for name, kind, own in cells])
        & ~table.ragged
    )
    inputs.fallback.warn_of(
        {
            f"{table.place(row)}: trade {cells[row][0]}": _no_price(cells[row][1])
            for row in np.flatnonzero(is_unpriced).tolist()
        }
    )
    return table.filter(~is_unpriced)


def _report(problems: Sequence[tuple[str | None, str]], inputs: Inputs) -> None:
    if inputs.rejections is None or not inputs.rejections.absorb(problems):
        raise_problems([problem for _, problem in problems])


def _named_set(terms: object) -> str | None:
    if isinstance(terms, Trade):
        return terms.netting_set
    name = terms.get("netting_set") if isinstance(terms, Mapping) else None
    return str(name).strip() if type(name) in (str, int) else None


def _read_table(source: TableSource, inputs: Inputs) -> _Read:
    if path := _file(source, inputs):
        with suppress(OSError):  # the table reader says why
            check_lines(path, _MAX_LINES)
    table = inputs.table(source, trade_columns(), required=("id", "type"))
    _check_count(table.name, table.height)
    if not (table := _without_unpriced(table, inputs)).height:
        return _Read({}, {})
    check_columns(table)
    rows = table_rows(table)
    columns = [name for name in ("netting_set", *IDENTIFIER_COLUMNS) if name in table.columns]
    cells = (table.text(name).fill_null("").to_list() for name in columns or ["netting_set"])
    keys = list(zip(*cells, strict=True))
    if "netting_set" in columns:
        books = [at for at, name in enumerate(columns) if IDENTIFIER_COLUMNS.get(name) == PORTFOLIO]
        if books and (by_set := without_trading_books(keys, [0], books)):
            keys, heading = by_set, table.heading(columns[books[0]])
            inputs.notes.append(
                f"'{heading}' is read as a trading book, which splits no netting set"
            )
    sets, stated = _into_sets(rows, table.name, columns or ["netting_set"], keys)
    question_portfolios(table.name, stated.values())
    trades = _validated(
        rows,
        inputs,
        table.place,
        lambda row, cause: table.reject_row(row, None, in_own_words(cause, table)),
    )
    if inputs.rejections is not None and table.rejected.any() and not table.rejected.all():
        is_unsure = _may_have_moved(table, columns)
        if all(sets[row] and not is_unsure[row] for row in np.flatnonzero(table.rejected)):
            _report([(sets[row], problem) for row, problem in table.problems()], inputs)
            return _Read(trades, stated)
    table.check()
    return _Read(trades, stated)


def _into_sets(
    rows: Mapping[int, dict[str, Any]], place: str, columns: Sequence[str], keys: Sequence[Key]
) -> tuple[list[str], dict[str, Identity]]:
    """Gives each row its netting set. Returns the set of each key, and what is stated of each."""
    names = set_names(place, columns, keys)
    for row, terms in rows.items():
        if name := names[keys[row]]:
            terms["netting_set"] = name
    return [names[key] for key in keys], identities(columns, names)


def _may_have_moved(table: Table, columns: Sequence[str]) -> Array:
    """The rows whose cells may be in the wrong columns, so that their true set is not known."""
    doubtful, good = table.ragged, ~table.rejected
    for column in set(columns) & set(table.labels[1:-1]):
        # A row that lacks a cell ends in a blank, and has its next column's value for a set.
        names = table.text(column)
        following = table.as_written(table.labels[table.labels.index(column) + 1]).filter(good)
        last = table.as_written(table.labels[-1]).is_null().to_numpy()
        is_new = ~names.is_in(names.filter(good).implode()).fill_null(False).to_numpy()
        is_next = names.is_in(following.implode()).fill_null(False).to_numpy()
        doubtful = doubtful | (is_new & last & (is_next | (not last[good].any())))
    return doubtful


def _file(source: TableSource, inputs: Inputs) -> Path | None:
    with suppress(OSError, ValueError):  # the table reader says why
        if isinstance(source.file, str | os.PathLike) and (inputs.folder / source.file).is_file():
            return inputs.folder / source.file
    return None


def _is_xml(source: TableSource, inputs: Inputs) -> bool:
    """By its first character, in any Unicode encoding."""
    try:
        if (path := _file(source, inputs)) is None:
            return False
        with path.open("rb") as stream:
            return stream.read(4096).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    except (OSError, ValueError):
        return False  # the table reader says why


def _read_portfolio(source: TableSource, inputs: Inputs) -> _Read:
    # Only a run with such a file waits for ORE's readers to load.
    from margincast.formats.ore.envelope import (
        ENVELOPE_COLUMNS,
        envelope_key,
        envelope_scope,
        warn_of_unread_parts,
    )
    from margincast.formats.ore.portfolio import count_trades, read_portfolio, trade_terms
    from margincast.formats.ore.schedules import Reading
    from margincast.formats.ore.xml_node import read_xml_text

    path = inputs.folder / source.file

    def read() -> tuple[str, str]:
        size = checked_size(path, MAX_XML_BYTES)
        _check_count(str(path), count_trades(path) or 1)
        return read_xml_text(path, size, source.encoding)

    text, sha256 = inputs.remember(("XML", source), read)
    inputs.hashes[os.fspath(source.file)] = sha256
    root = read_portfolio(str(path), text)
    nodes = root.children
    _check_count(str(path), len(nodes))
    rows: dict[int, dict[str, Any]] = {}
    problems: list[tuple[int, str]] = []

    def place(row: int) -> str:
        return f"{path}, line {nodes[row].line}"

    reading = Reading(str(path), *inputs.run, inputs.fixings)
    keys, unpriced = [envelope_key(node) for node in nodes], {}
    for row, node in enumerate(nodes):
        name = node.attribute("id")
        try:
            rows[row] = {"id": name, **trade_terms(node, reading), **envelope_scope(node)}
        except ValueError as error:
            netting_set = key[0] if (key := keys[row]) else None
            if isinstance(error, UnsupportedError) and inputs.fallback.covers(name, netting_set):
                unpriced[f"{place(row)}: trade {name}"] = str(error)
            else:
                problems += [(row, cause) for cause in explain(error, f"trade {name}")]
    inputs.fallback.warn_of(unpriced)
    blank = ("",) * len(ENVELOPE_COLUMNS)
    sets, stated = _into_sets(rows, str(path), ENVELOPE_COLUMNS, [key or blank for key in keys])
    trades = _validated(rows, inputs, place, lambda row, cause: problems.append((row, cause)))
    twice = "its Envelope has two values for one part of its netting set: keep one"
    problems += [
        (row, f"trade {nodes[row].attribute('id')}: {twice}")
        for row, key in enumerate(keys)
        if not key
    ]
    _report(
        [
            (sets[row] if keys[row] else None, f"{place(row)}: {cause}")
            for row, cause in sorted(problems)
        ],
        inputs,
    )
    warn_of_unread_parts(str(path), root, [nodes[row] for row in rows])
    return _Read(trades, stated)


def _check_count(place: str, count: int) -> None:
    if not count:
        raise InputError(f"{place}: the book is empty: there are no trades")
    check_limit(count, MAX_TRADES, "trades", place=place)


def _validated(
    rows: Mapping[int, Any],
    inputs: Inputs,
    place: Callable[[int], str],
    reject: Callable[[int, str], None],
) -> dict[str, Trade]:
    trades: dict[str, Trade] = {}
    first_rows: dict[str, int] = {}
    run = inputs.run
    doubts: list[tuple[str, str]] = []
    periods: defaultdict[str | None, float] = defaultdict(float)
    for row, terms in rows.items():
        if not isinstance(terms, Mapping) and not isinstance(terms, Trade):
            reject(row, f"must be a table of terms, not {terms!r:.60}")
            continue
        name = terms.get("id") if isinstance(terms, Mapping) else terms.id
        label = "" if name is None else f"trade {name}"
        try:
            if isinstance(terms, Mapping):
                trade, lines = with_doubts(partial(make_trade, terms, run))
            else:
                trade, lines = terms, []
        except ValueError as error:
            for cause in explain(error, label):
                reject(row, cause)
            continue
        trades[named := f"{place(row)}: {label}"] = trade
        doubts += [(named, line) for line in lines]
        if (first := first_rows.setdefault(trade.id, row)) != row:
            reject(row, f"duplicate id '{trade.id}', first used at {place(first)}: rename one")
        before = periods[trade.netting_set]
        periods[trade.netting_set] += trade.period_count
        if before <= MAX_PERIODS < periods[trade.netting_set]:
            cause = (
                f"{label}: takes its netting set past the limit of {MAX_PERIODS:,} coupon periods: "
                "check the trades' frequencies"
            )
            if not trade.netting_set:
                raise InputError(f"{place(row)}: {cause}")
            reject(row, cause)
    warn_once_each(doubts)
    return trades
