"""From the old run's trades to the new run's, one kind of change at a time."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from margincast.analytics.explain.pieces import BOOK, CHANCES, CRIF, Pieces
from margincast.supplied.portfolio import NO_ID, SuppliedSet
from margincast.trades.base import Trade

Supplied = Mapping[str | None, SuppliedSet]
Held = tuple[str | None, str]  # a netting set, and an id in its CRIF


def changes_of_book(
    old: Pieces, now: Pieces, new: Pieces, decided: Collection[str], has_new_crif: bool
) -> Iterator[tuple[str, list[str], Pieces]]:
    """Each kind of change that there is, with its trades' ids and the pieces that it leaves.

    `now` is the old run after the step of time, and `decided` are the options that expired in it.
    A trade is known by its id. One that only a CRIF has is known by its netting set too.
    """
    before, after = old[BOOK], new[BOOK]
    exercised = [
        name
        for name, trade in before.items()
        if name in decided or (name in after and _is_exercised(after[name]) > _is_exercised(trade))
    ]
    book = {name: trade for name, trade in before.items() if name not in exercised}
    book |= {name: after[name] for name in exercised if name in after}
    if exercised:
        yield "exercised", exercised, {BOOK: book, CHANCES: {}}
    earlier, later = (_amounts(one[CRIF]) if has_new_crif else {} for one in (old, new))
    gone, come = _only_in(earlier, before, later, after), _only_in(later, after, earlier, before)
    ended = [name for name in book if name not in after]
    book = {name: trade for name, trade in book.items() if name in after}
    if ended or gone:
        yield "ended", _ids(ended, gone), {BOOK: book, CRIF: _without(now[CRIF], gone)}
    changed = [name for name, trade in book.items() if _terms(trade) != _terms(after[name])]
    kept: Pieces = {BOOK: {name: after[name] for name in book}}
    if has_new_crif:
        kept[CRIF] = _without(new[CRIF], come)
    if changed or has_new_crif:
        differ = [key for key, one in later.items() if key not in come and earlier.get(key) != one]
        yield "changed", _ids(changed, differ), kept
    if (added := [name for name in after if name not in book]) or come:
        yield "new", _ids(added, come), {key: new[key] for key in kept}


def _is_exercised(trade: Trade) -> bool:
    return bool(getattr(trade, "exercised", None) or getattr(trade, "exercised_at", None))


def _terms(trade: Trade) -> tuple[type, dict[str, object]]:
    return type(trade), dict(trade)


def _amounts(supplied: Supplied) -> dict[Held, tuple[float, float]]:
    """The net and the gross of each trade's rows, which tell whether its risk has changed."""
    found: dict[Held, tuple[float, float]] = {}
    for name, one in supplied.items():
        rows, ids = one.crif.rows, one.crif.trades
        net, gross = (np.bincount(rows.trade, x, len(ids)) for x in (rows.amount, abs(rows.amount)))
        found |= {(name, trade): (net[at], gross[at]) for at, trade in enumerate(ids)}
    return found


def _only_in(
    rows: Collection[Held], book: Collection[str], others: Collection[Held], other: Collection[str]
) -> list[Held]:
    """Of one run's CRIF, the trades that the other run has neither in its CRIF nor in its book."""
    ids = {trade for _, trade in others}
    return [
        (name, trade)
        for name, trade in rows
        if (name, trade) not in others
        and trade not in other
        and not (trade in book and trade in ids)
    ]


def _without(supplied: Supplied, trades: Collection[Held]) -> Supplied:
    left, leaving = {}, set(trades)
    for name, one in supplied.items():
        stays = np.array([(name, trade) not in leaving for trade in one.crif.trades], bool)
        if stays.all():
            left[name] = one
        elif (rows := one.crif.rows.take(stays[one.crif.rows.trade])).size:
            left[name] = replace(one, crif=replace(one.crif, rows=rows))
    return left


def _ids(modelled: list[str], supplied: Collection[Held]) -> list[str]:
    return list(dict.fromkeys([*modelled, *(trade for _, trade in supplied if trade != NO_ID)]))
