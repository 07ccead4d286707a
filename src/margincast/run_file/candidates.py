"""Trades that a what-if would add to a run."""

import codecs
import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from margincast.basics.terms import Terms
from margincast.errors import InputError, each_once, listed, raise_problems, suggest, warn
from margincast.formats.near_names import NearPair, refusal
from margincast.formats.netting_sets import (
    COUNTERPARTY,
    NETTING_SET,
    Identity,
    is_joined,
    joined_name,
    near_other_sets,
    near_sets,
)
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.trades.read import read_trades
from margincast.inputs.run import Run, TradesField
from margincast.netting.job import Job
from margincast.netting.scope import is_in_scope, regulations_of, with_scopes
from margincast.run_file.identity import check_trade_ids
from margincast.run_file.markets import build_markets
from margincast.run_file.past_data import check_fixings
from margincast.run_file.scope_notes import scope_notes
from margincast.run_file.source import read_keys, validated
from margincast.run_file.trade_doubts import question_trades
from margincast.trades.base import RatesTrade, Trade

_TINY_RATE = 1e-3  # a fixed rate below this, read in percent, may have been a decimal


class _Candidates(Terms):
    trades: TradesField


def read_candidates(
    given: Any, run: Run, book: Inputs
) -> tuple[dict[str, Trade], dict[str, str], dict[str, str]]:
    """Each trade by where it was given, the hashes of what was read, and any counterparty that is
    stated for each of their netting sets.
    """
    if given is None:
        return {}, {}, {}
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".toml":
        spec, inputs = read_keys(given, _Candidates)
    else:
        is_one_trade = isinstance(given, Trade) or (
            isinstance(given, Mapping) and "file" not in given
        )
        inputs = Inputs("add", Path(), None)
        spec = validated(_Candidates, {"trades": [given] if is_one_trade else given}, inputs)
    inputs.valuation_date, inputs.conventions = book.valuation_date, book.conventions
    with inputs.reading():
        if isinstance(spec.trades, TableSource) and isinstance(run.trades, TableSource):
            trades = _read_like_book(spec.trades, run.trades, inputs)
        else:
            trades = read_trades(spec.trades, inputs)
    question_trades(trades, run)
    stated = {k: inputs.netting_sets.get(one.netting_set or "", {}) for k, one in trades.items()}
    trades = {
        place: _in_books_set(place, trade, inputs.netting_sets, book)
        for place, trade in with_scopes(trades, None, None, inputs.name).items()
    }
    parties = {
        str(trades[place].netting_set): one[COUNTERPARTY]
        for place, one in stated.items()
        if COUNTERPARTY in one and trades[place].netting_set
    }
    return trades, {f"added: {name}": digest for name, digest in inputs.hashes.items()}, parties


def _read_like_book(own: TableSource, book: TableSource, inputs: Inputs) -> dict[str, Trade]:
    """With the settings of the book's table, where it gives none of its own.

    The book's way of writing dates, numbers and text is dropped for a table that disproves it.
    """
    meaning = {key: getattr(book, key) for key in ("rate_unit", "ignore_columns")}
    writing = {key: getattr(book, key) for key in ("date_order", "decimal", "encoding")}
    if _is_utf8(own, inputs):
        del writing["encoding"]
    try:
        trades = read_trades(own.replace(**meaning | writing | own.given()), inputs)
    except InputError as error:
        try:
            trades = read_trades(own.replace(**meaning | own.given()), inputs)
        except InputError:
            raise error from None
    if book.rate_unit in ("percent", "bp") and not own.rate_unit:
        for place, trade in trades.items():
            strike = trade.strike if isinstance(trade, RatesTrade) else None
            if strike and not strike.from_par and 0 < abs(strike.offset) < _TINY_RATE:
                warn(
                    f"{place}: fixed_rate is {strike.offset:.4%}. A rate with no unit is read in "
                    f"{book.rate_unit}, as in the book's table"
                )
                break
    return trades


def _is_utf8(source: TableSource, inputs: Inputs) -> bool:
    with suppress(OSError, TypeError, ValueError), (inputs.folder / source.file).open("rb") as file:
        text = codecs.getincrementaldecoder("utf-8")().decode(file.read(1 << 20))
        return "\0" not in text
    return False


def _in_books_set(place: str, trade: Trade, own: Mapping[str, Identity], run: Inputs) -> Trade:
    """In the book's netting set that agrees with all that the trade's file states of its own."""
    name, book = trade.netting_set or "", run.netting_sets
    stated = own.get(name) or ({NETTING_SET: name} if name else {})
    verdicts = {other: _agrees(stated, identity) for other, identity in book.items()}
    if name and name in book and (verdicts[name] is not False or stated == {NETTING_SET: name}):
        return trade
    matches = [other for other, verdict in verdicts.items() if verdict]
    if len(matches) > 1 and name:
        raise InputError(f"{place}: netting_set: could be {listed(matches)}: name one")
    if len(matches) == 1:
        name = matches[0]
    elif not matches and False in verdicts.values():
        for kind, cell in stated.items():
            known = [identity[kind] for identity in book.values() if kind in identity]
            if cell not in known:
                _refuse_near(f"{place}: {kind}", near_other_sets([cell], known, run.distinct_names))
        if name in book or not name:
            name = joined_name(*stated.values())  # a new set
    return trade.model_copy(update={"netting_set": name or None})


def _agrees(one: Identity, other: Identity) -> bool | None:
    """None if they state nothing of the same kind."""
    shared = one.keys() & other.keys()
    return all(one[kind] == other[kind] for kind in shared) if shared else None


def _refuse_near(place: str, pairs: Sequence[NearPair]) -> None:
    """A new netting set has a threshold of its own, so a slip could make a trade look free."""
    raise_problems([f"{place}: {refusal(pair, 'spell them alike')}" for pair in pairs])


def moved_trades(job: Job, moves: Mapping[str, str]) -> dict[str, Trade]:
    """By place, each of the book's trades that has an id in `moves`, in the set that it names."""
    trades, moved = {trade.id: trade for trade in job.trades}, {}
    for name, netting_set in moves.items():
        if name not in trades:
            hint = suggest(name, list(trades)[:1000])
            raise InputError(f"move: {job.name} has no modelled trade '{name}': {hint}")
        if not netting_set or netting_set == trades[name].netting_set:
            raise InputError(f"move: trade {name}: name a netting set other than its own")
        moved[f"move: trade {name}"] = trades[name].model_copy(update={"netting_set": netting_set})
    return moved


def check_candidates(
    job: Job, added: Mapping[str, Trade], unwound: Collection[str], inputs: Inputs
) -> None:
    """Refuses an id or a new netting set that is nearly one of the book's, or of each other's."""
    distinct, ids = inputs.distinct_names, Counter(trade.id for trade in added.values())
    if twice := [name for name, count in ids.items() if count > 1]:
        raise InputError(f"move: {listed(twice)} is also among the trades to add: keep one of them")
    check_trade_ids(added, distinct, [trade for trade in job.trades if trade.id not in unwound])
    raise_problems(
        [
            f"{place}: the CRIF has no SIMM risk under this id, so it cannot be moved or replaced: "
            "unwind it, and add it under a new id"
            for place, trade in added.items()
            for one in job.supplied.values()
            if trade.id in unwound and is_in_scope(trade) and regulations_of(trade, one) is None
        ]
    )
    failed = inputs.rejections.causes() if inputs.rejections else ()
    known = dict.fromkeys(
        filter(None, [*(t.netting_set for t in job.trades), *job.supplied, *failed])
    )
    new = {
        str(t.netting_set): place
        for place, t in added.items()
        if t.netting_set not in (None, *known)
    }
    for name, place in new.items():
        pairs = near_sets([*known, *new], distinct) or near_other_sets(
            [name] * (not is_joined(name)), known, distinct
        )
        _refuse_near(
            f"{place}: netting_set", [one for one in pairs if one.one in name or one.other in name]
        )


def with_candidates(job: Job, added: Mapping[str, Trade], spec: Run, inputs: Inputs) -> Job:
    """The job with a place for each candidate, a market for its currency, and notes on it."""
    traded = {place: trade.traded_currencies(job.currency) for place, trade in added.items()}
    raise_problems(
        [
            f"{place}: is in {currency}, but {job.name} has no [rates.{currency}]"
            for place, currencies in traded.items()
            for currency in currencies
            if currency not in spec.rates
        ]
    )
    if new := {currency for currencies in traded.values() for currency in currencies} - set(
        job.rates
    ):
        own = replace(inputs, notes=[])  # no question changes the book
        with own.reading():
            rates, fx = build_markets(spec, own, {*job.rates, *new})
            check_fixings(rates, spec.fx, own)
        job = replace(job, rates=rates, fx=fx)
    places = {**job.places, **{trade.id: place for place, trade in added.items()}}
    notes = scope_notes(added.values(), job.currency, job.margin.has_basis_risk)
    return replace(job, places=places, notes=tuple(each_once(job.notes, notes)))
