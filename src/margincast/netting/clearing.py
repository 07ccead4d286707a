"""What our account at a clearing house holds: its own swaps, and those of cleared swaptions."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from margincast.errors import InputError, listed, raise_problems, suggest
from margincast.measures.house import House
from margincast.trades.base import RatesTrade, Trade
from margincast.trades.claims import CashFlowClaim, Claim, ConvexityClaim, OptionClaim
from margincast.trades.im_scope import SIMM
from margincast.trades.products.swaptions import Swaption
from margincast.trades.settlement import CLEARED


def is_cleared(trade: Trade) -> bool:
    return isinstance(trade, Swaption) and trade.settlement == CLEARED


def feed_id(trade_id: str) -> str:
    """Under which a cleared swaption's swap is in the account."""
    return f"{trade_id} (cleared)"


def feeds(trades: Iterable[Trade], houses: Collection[str], places: dict[str, str]) -> list[Trade]:
    """A copy of each cleared swaption in its house's account. Each one's place is added too.

    With no house at all, such a swap leaves the run.
    """
    found, problems = list[Trade](), []
    for trade in trades if houses else ():
        if not (isinstance(trade, Swaption) and is_cleared(trade)):
            continue
        house = trade.clearing_house or (next(iter(houses)) if len(houses) == 1 else None)
        if trade.netting_set in houses:
            cause = "a house clears swaps, so put the swaption in its bilateral netting set"
        elif house is None:
            cause = f"clearing_house: is missing: choose from {listed(list(houses))}"
        elif house not in houses:
            cause = f"clearing_house: there is no [clearing.{house}]: {suggest(house, houses)}"
        else:
            changes = {"netting_set": house, "clearing_house": house, "im_scope": SIMM}
            found.append(trade.model_copy(update={"id": feed_id(trade.id), **changes}))
            places[found[-1].id] = places[trade.id]
            continue
        problems.append(f"{places[trade.id]}: {cause}")
    raise_problems(problems)
    return found


def can_be_cleared(trade: Trade) -> bool:
    """Whether it is of a kind whose risk is to one currency's rates alone."""
    return isinstance(trade, RatesTrade) and trade.type in ("swap", "basis_swap", "fra")


def claims_at_house(trade: Trade, claims: Sequence[Claim], house: House) -> list[Claim]:
    """A trade's claims as the account has them.

    There a cleared swaption is a physical one less itself, which is nothing until it is exercised,
    and then its swap.
    """
    if is_cleared(trade):
        options = [claim for claim in claims if isinstance(claim, OptionClaim)]
        claims = [one for claim in options for one in _swap_once_exercised(claim)]
    elif not all(type(claim) in (CashFlowClaim, ConvexityClaim) for claim in claims):
        raise InputError(
            f"is in the account at {trade.netting_set}, whose scenarios move only zero rates: it "
            "can hold swaps and FRAs in one currency each"
        )
    if lacking := [claim.currency for claim in claims if claim.currency not in house.moves]:
        raise InputError(
            f"is cleared in {lacking[0]}, which the house's scenarios do not move: add columns "
            f"such as '{lacking[0]} 5y', or that currency's history"
        )
    return list(claims)


def _swap_once_exercised(claim: OptionClaim) -> list[Claim]:
    rights = claim.rights
    physical = rights._replace(is_physical=np.ones_like(rights.is_physical))
    return [
        replace(claim, rights=own, has_annuity=False)
        for own in (physical, rights._replace(position=-rights.position))
    ]


def is_feed(trade: Trade, houses: Collection[str]) -> bool:
    """Whether it is a house's copy of a cleared swaption, which is not a trade of the user's."""
    return trade.netting_set in houses and is_cleared(trade)
