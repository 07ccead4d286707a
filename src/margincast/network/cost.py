"""Judges how costly a book's labels are, by the rows that each date values."""

from collections.abc import Sequence

from margincast.basics.trees import parts_of
from margincast.models.base import Ability
from margincast.netting.netting_set import NettingSet
from margincast.pricing.pricers.base import PricerLayout
from margincast.pricing.pricers.cash_flows.pricer import CashFlowPricer
from margincast.trades.cashflows import CashFlows

# A book is large past this many rows × dates. The rule's nodes, and one curve's par
# instruments, each cost about as much as this many rows.
_LARGE, _NODE_ROWS, _PAR_ROWS = 400_000, 600, 600


def is_large(members: Sequence[NettingSet]) -> bool:
    rows = 0
    for member in members:
        for indices in member.netted.curves.values():
            is_par = member.job.margin.sensitivities == "par"
            rows += _NODE_ROWS + _PAR_ROWS * len(indices) * is_par
        for holdings in (position.holdings for position in member.netted.positions):
            tables = parts_of(holdings.terms, CashFlows)
            rows += sum(flows.pay.size for flows in tables) if tables else holdings.size
    return rows * max(len(member.grid.times) for member in members) > _LARGE


def has_costly_paths(members: Sequence[NettingSet]) -> bool:
    """Whether valuing the book on a path costs as much as simulating that path.

    Other steps than Gaussian ones cost more than any book does, so there dates must share them.
    """
    models = (rates.model for one in members for rates in one.market.rates)
    are_gaussian = all(Ability.GAUSSIAN_LAW in model.dynamics.abilities for model in models)
    return any(member.obstacle for member in members) and are_gaussian and is_large(members)


def is_plain(members: Sequence[NettingSet]) -> bool:
    """Whether each set has only cash flows in the run's currency, as the paper's books do."""
    return all(
        len(one.currencies) == 1
        and one.netted.run_off is None
        and not (one.job.margin.house or one.job.margin.members)
        and [position.layout for position in one.netted.positions]
        == [PricerLayout(CashFlowPricer, one.currencies, in_simm=True)]
        for one in members
    )
