"""A currency's options, in dense groups: those on one coupon, and those on whole swaps.

Each option's flows fill one row of its group's table, so a caplet need not be padded to the
length of a 30-year swap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, Int, segment_sum
from margincast.errors import check_limit
from margincast.pricers.base import Padding
from margincast.pricers.cash_flows.ladder import CashFlowLadder
from margincast.pricers.slots import check_running, live_slots, most_alive, ranks
from margincast.runtime.padding import round_up, standard_size
from margincast.trades.cashflows import CashFlows, FlowKind
from margincast.trades.claims import EuropeanClaim, Rights

TILE = 16  # options are valued this many at a time, and tiles with none alive are skipped
MAX_OPTION_DATES = 2_000_000
MAX_SWAPTION_FLOWS = 10_000_000  # each swaption is stored at the length of the longest
_CAPLET_FLOWS = 2


class OptionTerms(NamedTuple):
    """One group. Its last option is padding, with no flows and no sign."""

    # [option, flow]. The fixed rate is struck, so `amount` is the whole payer swap. `per_strike`
    # is what the swap pays for each unit of that rate, which is its annuity.
    flows: CashFlows
    expiry: Float[Array, " option"]
    sign: Float[Array, " option"]


class OptionSlots(NamedTuple):
    live: Int[Array, "*date option_slot"]  # options that still have risk
    running: Int[Array, "*date coupon_slot"]  # their running coupons, numbered across the table


@dataclass(frozen=True)
class OptionGroup:
    flows: CashFlows  # [option, flow], with no amounts
    rights: Rights
    claims: Int[Array, " option"]  # the claim that each option belongs to
    entries: Int[Array, " entry"]  # those of the ladder of underlyings that belong here
    cells: Int[Array, " entry"]  # the flow, numbered across the table, that each adds to

    @property
    def ends(self) -> Float[Array, " option"]:
        """When each option's risk ends."""
        return np.where(self.rights.is_physical, self.flows.pay.max(axis=1), self.rights.expiry)

    def terms(self, ladder: CashFlowLadder, amounts: Array) -> OptionTerms:
        """With the ladder's entries at these whole amounts."""
        table = self.flows.pay
        swap, annuity = (
            segment_sum(part[self.entries], self.cells, table.size).reshape(table.shape)
            for part in (amounts, -ladder.entries.per_strike)
        )
        flows = self.flows._replace(amount=swap, per_strike=annuity)
        return OptionTerms(flows, self.rights.expiry, self.rights.sign)

    def check_size(self, times: Array, curves: int) -> None:
        alive = int(np.searchsorted(times, self.ends).sum())
        remedy = "use fewer dates. Each caplet counts as an option"
        check_limit(alive, MAX_OPTION_DATES, "options × dates alive", remedy)
        check_running(*self._coupon_lives(), times, curves)

    def slots(self, times: Array, padding: Padding | None) -> OptionSlots:
        ends, coupons = self.ends, self._coupon_lives()
        alive = max(most_alive(0.0 * ends, ends, times), 1)
        live = min(standard_size(alive, 1), round_up(alive, TILE))
        running = max(most_alive(*coupons, times), 1)
        if padding:
            running = standard_size(running, padding.running)
        return OptionSlots(
            live_slots(0.0 * ends, ends, times, live), live_slots(*coupons, times, running)
        )

    def _coupon_lives(self) -> tuple[Array, Array]:
        """From when until when each flow is a running coupon. Cash settlement leaves none."""
        can_run = (self.flows.kind != FlowKind.KNOWN) & self.rights.is_physical[:, None]
        return self.flows.reset.ravel(), (self.flows.pay * can_run).ravel()


def check_swaptions(claims: Sequence[EuropeanClaim]) -> None:
    lengths = [len(one.underlying.pay) for one in claims if len(one.rights.expiry) == 1]
    size = len(lengths) * max(lengths, default=0)
    what = "swaptions × cash flows of the longest"
    check_limit(size, MAX_SWAPTION_FLOWS, what, "check the trades' frequencies")


def group_options(ladder: CashFlowLadder, claims: Sequence[EuropeanClaim]) -> list[OptionGroup]:
    """`ladder` holds the underlyings of these claims, in the same order."""
    counts = [len(claim.rights.expiry) for claim in claims]
    firsts = np.cumsum([0, *counts[:-1]])
    option_of_entry = np.concatenate(
        [claim.option_of_flow + first for claim, first in zip(claims, firsts, strict=True)]
    )
    rights = Rights(*map(np.concatenate, zip(*(claim.rights for claim in claims), strict=True)))
    claim_of_option = np.repeat(np.arange(len(claims)), counts)
    # An option's entries on the same row of the ladder make one flow.
    pairs = np.column_stack([option_of_entry, ladder.entries.row])
    flows, flow_of_entry = np.unique(pairs, axis=0, return_inverse=True)
    option_of_flow, row_of_flow = flows.T
    lengths = np.bincount(option_of_flow, minlength=len(claim_of_option))

    def group(is_member: Array) -> OptionGroup:
        width = standard_size(int(lengths[is_member].max()), _CAPLET_FLOWS)
        shape = int(is_member.sum()) + 1, width
        place_in_group = np.cumsum(is_member) - 1
        cell_of_flow = place_in_group[option_of_flow] * width + ranks(option_of_flow)
        is_own = is_member[option_of_flow]

        def table(column: Array) -> Array:
            cells = np.zeros(shape, column.dtype)
            cells.flat[cell_of_flow[is_own]] = column[row_of_flow[is_own]]
            return cells

        entries = np.flatnonzero(is_member[option_of_entry])
        return OptionGroup(
            flows=CashFlows(*map(table, ladder.rows)),
            rights=Rights(*(np.pad(column[is_member], (0, 1)) for column in rights)),
            claims=np.pad(claim_of_option[is_member], (0, 1)),
            entries=entries,
            cells=cell_of_flow[flow_of_entry.ravel()[entries]],
        )

    is_caplet = lengths <= _CAPLET_FLOWS
    return [group(is_member) for is_member in (is_caplet, ~is_caplet) if is_member.any()]
