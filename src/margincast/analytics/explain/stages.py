"""The runs that lead from an old one to a new one, each of which changes one thing.

Some pieces follow from others: a calibrated σ from the curve, or a threshold in euros from the FX
rate. A piece that both runs state alike has no stage of its own. It moves with what caused it to.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from margincast.analytics.explain.book import changes_of_book
from margincast.analytics.explain.pieces import (
    BOOK,
    CRIF,
    CURVES,
    DATE,
    FIXINGS,
    FUNDING,
    FX,
    SIMM,
    STEPS,
    TERMS,
    TIME,
    TRADES,
    VOLATILITY,
    Assembly,
    Key,
    Pieces,
    in_use,
    pieces_of,
    with_lacking,
)
from margincast.analytics.explain.roll import both_outcomes, fixings_between, rolled, undecided
from margincast.basics.digest import digest
from margincast.netting.job import Job

ROLL = "roll"
# For a piece of each step that is stated alike and yet differs: its causes, likeliest first.
_CAUSES = {
    TRADES: (TIME, FX, TRADES),
    CURVES: (TIME, FX, VOLATILITY, CURVES),
    FX: (CURVES, TIME),
    VOLATILITY: (CURVES, TIME, TRADES),
    FUNDING: (CURVES, TIME, TRADES),
    TERMS: (FX, TRADES, CURVES, TIME),
}


class Stage(NamedTuple):
    """A run on the way. The first is the old one, and has no step."""

    step: str
    part: str
    trades: list[str]  # the ids of those that it changes
    job: Job  # with a market for every currency of either run
    currencies: set[str]  # those of them that are its own


@dataclass
class _Move:
    step: str
    part: str
    pieces: Pieces = field(default_factory=dict)
    trades: list[str] = field(default_factory=list)


def stages_between(old: Job, new: Job, on_old_terms: Job, alike: Collection[Key]) -> list[Stage]:
    """`alike` are the pieces that both runs state alike. `on_old_terms` is the new run with its
    CRIF read under the old run's SIMM, which decides the rows that count and their buckets.
    """
    assembly, own, theirs = Assembly(old, new), pieces_of(old), pieces_of(new)
    first, last = with_lacking(own, theirs), with_lacking(theirs, own)
    target = last | {key: pieces_of(on_old_terms)[key] for key in (BOOK, CRIF)}
    differ = [
        key
        for key in first
        if (key.step not in (TIME, TRADES) or key == CRIF)
        and digest(first[key]) != digest(target[key])
    ]
    stated = [key for key in differ if key not in alike]
    moves = list(_of_time_and_trades(assembly, first, target, [*stated, *own.keys() - theirs]))
    if old.valuation_date != new.valuation_date:  # then time has brought the new fixings
        moves[-1].pieces[FIXINGS] = target[FIXINGS]
        stated = [key for key in stated if key != FIXINGS]
    followers = [key for key in differ if key in alike]
    by_part: dict[tuple[str, str], _Move] = {}
    for key in sorted(
        (key for key in stated if key != CRIF), key=lambda key: STEPS.index(key.step)
    ):
        by_part.setdefault(key[:2], _Move(*key[:2])).pieces[key] = target[key]
    moves += by_part.values()
    if SIMM[:2] in by_part:
        by_part[SIMM[:2]].pieces |= {key: last[key] for key in (BOOK, CRIF)}
    for key in followers:
        _follow(key, target[key], moves)
    # So the last stage is the new run itself, whatever the comparisons above may have missed.
    moves.append(_Move(TERMS, "other", last))
    stages, pieces = [], first
    for move in [_Move("", ""), *moves]:
        pieces = pieces | move.pieces
        job = assembly.job(pieces)
        stages.append(Stage(move.step, move.part, move.trades, job, in_use(pieces, job)))
    return stages


def _of_time_and_trades(
    assembly: Assembly, first: Pieces, target: Pieces, moved: Collection[Key]
) -> Iterator[_Move]:
    """Time rolls only the pieces that have `moved`. For any other, standing still is the roll."""
    old, day, now, decided = assembly.old, target[DATE], first, list[str]()
    fixings: Pieces = {FIXINGS: fixings_between(*assembly)}
    if day != first[DATE]:
        pieces = {key: one for key, one in rolled(pieces_of(old), old, day) if key in moved}
        pieces = with_lacking(first | pieces, target) | {DATE: day} | fixings
        pieces |= both_outcomes(old, assembly.job(pieces), first[BOOK])
        now, decided = pieces, list(undecided(old, day, first[BOOK]))
        yield _Move(TIME, ROLL, dict(pieces))
    for part, ids, pieces in changes_of_book(first, now, target, decided, CRIF in moved):
        own = {key: one for key, one in pieces.items() if key != CRIF or CRIF in moved}
        yield _Move(TRADES, part, own | fixings, ids)


def _follow(key: Key, piece: object, moves: list[_Move]) -> None:
    """Adds it to the last move of the likeliest cause, or to that of its own currency."""
    for step in _CAUSES[key.step]:
        if causes := [move for move in moves if move.step == step]:
            own = [move for move in causes if move.part == key.part]
            (own or causes)[-1].pieces[key] = piece
            return
    earlier = sum(STEPS.index(move.step) <= STEPS.index(key.step) for move in moves)
    moves.insert(earlier, _Move(key.step, key.part, {key: piece}))
