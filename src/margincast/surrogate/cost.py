"""Judges how dear a book's labels are, by the rows that each date values."""

from collections.abc import Sequence

from margincast.engine.netting_set import CompiledNettingSet
from margincast.models.base import Ability
from margincast.runtime.trees import parts_of
from margincast.trades.cashflows import CashFlows

# A book is large past this many rows × dates. The rule's nodes, and one curve's par
# instruments, each cost about as much as this many rows.
_LARGE, _NODE_ROWS, _PAR_ROWS = 400_000, 600, 600


def is_large(members: Sequence[CompiledNettingSet]) -> bool:
    rows = 0
    for compiled in (member.compiled for member in members):
        for curves in compiled.dates.par_flows.values():
            rows += _NODE_ROWS + _PAR_ROWS * len(curves)
        for holdings in (position.holdings for position in compiled.book.positions):
            tables = parts_of(holdings.terms, CashFlows)
            rows += sum(flows.pay.size for flows in tables) if tables else holdings.size
    return rows * max(len(member.compiled.grid.times) for member in members) > _LARGE


def has_dear_paths(members: Sequence[CompiledNettingSet]) -> bool:
    """Whether valuing the book on a path costs as much as simulating that path.

    Other steps than Gaussian ones cost more than any book does, so there dates must share them.
    """
    models = (rates.model for one in members for rates in one.compiled.market.rates)
    are_gaussian = all(Ability.GAUSSIAN_LAW in model.dynamics.abilities for model in models)
    return any(member.obstacle for member in members) and are_gaussian and is_large(members)
