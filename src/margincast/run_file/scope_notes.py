"""What every result says of the trades and risks that its margin leaves out."""

from collections.abc import Collection

from margincast.errors import listed, warn
from margincast.formats.sources.files import Inputs
from margincast.netting.scope import Supplied, is_in_scope, lacking_from, regulations_of
from margincast.trades.base import Trade
from margincast.trades.im_scope import SIMM
from margincast.trades.products.cross_currency import CrossCurrencySwap
from margincast.trades.products.multi_leg import MultiLegSwap
from margincast.trades.products.swaptions import standard_settlements
from margincast.trades.settlement import CASH, CLEARED, PHYSICAL

_MOST_NAMED = 20  # in a note. A result's `book` has them all.
_MEANINGS = {
    CLEARED: "their market's standard, and so leave SIMM at expiry",
    CASH: "their market's standard, and so leave SIMM at expiry",
    PHYSICAL: "and so their swaps stay in SIMM",
}


def scope_notes(trades: Collection[Trade], currency: str, has_basis_risk: bool) -> list[str]:
    notes = []
    if outside := [trade.id for trade in trades if not is_in_scope(trade)]:
        notes.append(
            f"Out of scope, and so in value and exposure but not in initial margin: "
            f"{listed(outside, _MOST_NAMED)}"
        )
    by_settlement: dict[str, list[str]] = {}
    for name, settlement in standard_settlements(trades).items():
        by_settlement.setdefault(settlement, []).append(name)
    notes += [
        f'With no settlement stated, these swaptions take settlement = "{settlement}", '
        f"{_MEANINGS[settlement]}: {listed(names, _MOST_NAMED)}"
        for settlement, names in by_settlement.items()
    ]
    trades = list(filter(is_in_scope, trades))
    if exempt := [trade.id for trade in trades if trade.has_exempt_principal(currency)]:
        notes.append(
            f"The margin rules exempt the fixed exchanges of principal of {listed(exempt)}: those "
            "count in value and not in SIMM, unless a trade has principal_in_simm = true"
        )
    swaps = (one for one in trades if isinstance(one, CrossCurrencySwap | MultiLegSwap))
    if not has_basis_risk and any(one.traded_currencies(currency)[1:] for one in swaps):
        notes.append(
            "Cross-currency swaps have no basis risk in this run: for SIMM's Risk_XCcyBasis, set "
            "basis_risk = true under [simm]"
        )
    return notes


def describe_supplied(sets: Supplied, trades: Collection[Trade], file: str, inputs: Inputs) -> None:
    """Says which modelled trades add to the CRIF, and which take their margin from its rows."""
    if absent := [trade.id for trade in trades if lacking_from(sets, trade)]:
        inputs.notes.append(
            f"The CRIF lacks {listed(absent)}, so today's margin is not that of the CRIF alone"
        )
    if by_rows := [
        trade.id
        for trade in trades
        if trade.im_scope == SIMM and regulations_of(trade, sets.get(trade.netting_set)) is None
    ]:
        warn(
            f"{file}: has no row of {listed(by_rows)} that counts in SIMM's RatesFX, so margin "
            "takes the CRIF's word: such a trade is valued, and its rows are run off"
        )
