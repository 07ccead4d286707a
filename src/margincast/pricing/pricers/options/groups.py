"""A currency's options in dense groups. Each option's flows fill one row of its group's table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int, segment_sum
from margincast.errors import check_limit
from margincast.pricing.pricers.cash_flows.ladder import CashFlowLadder
from margincast.pricing.pricers.rows import ranks
from margincast.trades.cashflows import CashFlows, FlowKind
from margincast.trades.claims import BermudanClaim, OptionClaim, Quotes, Rights

MAX_SWAPTION_FLOWS = 10_000_000  # each swaption is stored at the length of the longest
CAPLET_FLOWS = 2


class OptionTerms(NamedTuple):
    """One group. An option with fewer flows than the longest ends in flows of no amount."""

    # [option, flow]. The fixed rate is struck, so `amount` is the whole payer swap. `per_strike`
    # is what the swap pays for each unit of that rate, which is its annuity.
    flows: CashFlows
    exercise_of_flow: Int[Array, "option flow"]  # the last at which exercise still enters it
    expiries: Float[Array, "option exercise"]  # one with fewer repeats its last
    sign: Float[Array, " option"]
    strike: Float[Array, " option"]  # the fixed rate, less the floating leg's spread
    is_swaption: Bool[Array, " option"]  # else it is on one coupon
    quotes: Quotes | None  # None if no option has one


@dataclass(frozen=True)
class OptionGroup:
    unstruck: OptionTerms  # with no amounts, and minus the spread for a strike
    rights: Rights
    claims: Int[Array, " option"]  # the claim that each option belongs to
    entries: Int[Array, " entry"]  # those of the ladder of underlyings that belong here
    cells: Int[Array, " entry"]  # the flow, numbered across the table, that each adds to

    @property
    def count(self) -> int:
        return len(self.claims)

    @property
    def ends(self) -> Float[Array, " option"]:
        """When each option's risk ends."""
        last_payments = self.unstruck.flows.pay.max(axis=1)
        return np.where(self.rights.is_physical, last_payments, self.rights.expiry)

    def terms(self, ladder: CashFlowLadder, fixed_rates: Float[Array, " claim"]) -> OptionTerms:
        table = self.unstruck.flows.pay
        swap, annuity = (
            segment_sum(part[self.entries], self.cells, table.size).reshape(table.shape)
            for part in (ladder.struck(fixed_rates), -ladder.entries.per_strike)
        )
        strikes = np.asarray(fixed_rates)[self.claims] + self.unstruck.strike
        flows = self.unstruck.flows._replace(amount=swap, per_strike=annuity)
        return self.unstruck._replace(flows=flows, strike=strikes)


class OptionList:
    """All the options of some claims, with their distinct flows."""

    def __init__(self, ladder: CashFlowLadder, claims: Sequence[OptionClaim]) -> None:
        """`ladder` holds the underlyings of these claims, in the same order."""
        counts = [len(claim.rights.expiry) for claim in claims]
        firsts = np.cumsum([0, *counts[:-1]])
        self._ladder, self._claims = ladder, claims
        self.claim_of_option = np.repeat(np.arange(len(claims)), counts)
        self.rights = Rights(*map(np.concatenate, zip(*(c.rights for c in claims), strict=True)))
        self._option_of_entry = np.concatenate(
            [claim.option_of_flow + first for claim, first in zip(claims, firsts, strict=True)]
        )
        # An option's entries with the same row of the ladder and exercise date make one flow.
        exercises = np.concatenate([claim.exercise_of_flow for claim in claims])
        sizes = sum(counts), len(ladder.rows.pay), int(exercises.max(initial=0)) + 1
        keys = np.ravel_multi_index((self._option_of_entry, ladder.entries.row, exercises), sizes)
        flows, self._flow_of_entry = np.unique(keys, return_inverse=True)
        self._option, self._row, self._chance = np.unravel_index(flows, sizes)
        self.lengths = np.bincount(self._option, minlength=sum(counts))

    def group(self, is_member: Bool[Array, " option"]) -> OptionGroup:
        width = max(int(self.lengths[is_member].max()), CAPLET_FLOWS)
        shape = int(is_member.sum()), width
        what = "swaptions × cash flows of the longest"
        longest = np.bincount(self._option_of_entry, minlength=len(is_member))[is_member].max()
        size = shape[0] * int(longest) * (width > CAPLET_FLOWS)
        check_limit(size, MAX_SWAPTION_FLOWS, what, "check the trades' frequencies")
        place_in_group = np.cumsum(is_member) - 1
        cell_of_flow = place_in_group[self._option] * width + ranks(self._option)
        is_own = is_member[self._option]

        def by_flow(column: Array) -> Array:
            cells = np.zeros(shape, column.dtype)
            cells.flat[cell_of_flow[is_own]] = column[is_own]
            return cells

        def by_option(column: Array) -> Array:
            return column[is_member]

        rights, quotes = Rights(*map(by_option, self.rights)), self._quotes()
        flows = CashFlows(*(by_flow(column[self._row]) for column in self._ladder.rows))
        exercises, expiries = by_flow(self._chance), by_option(self._expiries())
        spreads = np.array([claim.spread for claim in self._claims])[self.claim_of_option]
        terms = OptionTerms(
            flows=_with_past_flows_running(flows, exercises, expiries),
            exercise_of_flow=exercises,
            expiries=expiries,
            sign=rights.sign,
            strike=-by_option(spreads),
            is_swaption=by_option(self.lengths > CAPLET_FLOWS),
            quotes=Quotes(*map(by_option, quotes)) if quotes.deviation[is_member].any() else None,
        )
        entries = np.flatnonzero(is_member[self._option_of_entry])
        cells = cell_of_flow[self._flow_of_entry[entries]]
        return OptionGroup(terms, rights, by_option(self.claim_of_option), entries, cells)

    def _expiries(self) -> Float[Array, "option exercise"]:
        every = [claim.expiries for claim in self._claims]
        exercises = np.arange(max(one.shape[1] for one in every))
        return np.concatenate([one[:, np.minimum(exercises, one.shape[1] - 1)] for one in every])

    def _quotes(self) -> Quotes:
        """By option and, for Bermudans, by expiry too. One with fewer expiries repeats its last."""
        exercises = np.arange(max(claim.expiries.shape[1] for claim in self._claims))

        def of(claim: OptionClaim) -> list[Array]:
            nothing = np.zeros(claim.expiries.size)
            quotes = claim.quotes or Quotes(nothing, nothing > 0, nothing, nothing)
            if not isinstance(claim, BermudanClaim):
                return list(quotes)
            return [column[np.minimum(exercises, len(column) - 1)][None] for column in quotes]

        return Quotes(*map(np.concatenate, zip(*map(of, self._claims), strict=True)))


def _with_past_flows_running(flows: CashFlows, exercises: Array, expiries: Array) -> CashFlows:
    """A payment can still be due when the next exercise date, which leaves it out, has come.

    Fewer paths then hold it than hold the rest of the swap. So it is given a reset at that time,
    from which on it is kept apart, as a running coupon is.
    """
    later = np.minimum(exercises + 1, expiries.shape[1] - 1)
    own, following = (np.take_along_axis(expiries, at, axis=1) for at in (exercises, later))
    is_left_behind = (flows.kind == FlowKind.KNOWN) & (following > own)
    return flows._replace(
        reset=np.where(is_left_behind, np.minimum(flows.pay, following), flows.reset)
    )
