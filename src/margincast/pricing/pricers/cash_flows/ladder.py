"""The cash flows of many claims as one ladder, on which each distinct flow stands once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int, namespace, segment_sum
from margincast.integration.events import EventKind, Events, joined_events
from margincast.pricing.pricers.rows import distinct
from margincast.trades.cashflows import CashFlows, FlowKind, joined
from margincast.trades.claims import FixedRate

# A foreign payment takes its FX delta with it. That weighs about as much in SIMM (7% of the
# payment) as this many years of rates delta on the same amount (0.6% a year).
YEARS_PER_FX_DELTA = 12.0


class Entries(NamedTuple):
    """Claim `claim` has amount + its fixed rate × per_strike on row `row`."""

    claim: Int[Array, " entry"]
    row: Int[Array, " entry"]
    amount: Float[Array, " entry"]
    per_strike: Float[Array, " entry"]


@dataclass(frozen=True)
class CashFlowLadder:
    rows: CashFlows  # with amounts of 1, by kind and then by time of payment
    entries: Entries  # in the order of the claims' own flows
    from_par: Bool[Array, " claim"]
    offsets: Float[Array, " claim"]  # the fixed rate, or what it adds to the par rate

    @property
    def known_count(self) -> int:
        """The rows before this one are fixed amounts, and the rest are floating coupons."""
        return int(np.count_nonzero(self.rows.kind == FlowKind.KNOWN))

    @property
    def last_time(self) -> float:
        """The last that it reads from a curve. An FRA's period ends after its payment."""
        return float(np.max([self.rows.pay, self.rows.start, self.rows.end], initial=0.0))

    def fixed_rates(
        self, unit_values: Float[Array, " row"] | None, par_offset: Array | None
    ) -> Float[Array, " claim"]:
        """Only a rate that starts from par needs today's `unit_values`.

        `par_offset` replaces the offset of every claim that is struck from par.
        """
        if unit_values is None:
            return self.offsets
        xp = namespace(unit_values, par_offset)
        floating = self.by_claim(unit_values, self.entries.amount)
        annuity = self.by_claim(unit_values, self.entries.per_strike)
        # A trade that has matured has no annuity, and its rate does not matter.
        par = -floating / xp.where(annuity == 0, 1.0, annuity)
        offsets = self.offsets if par_offset is None else par_offset
        return xp.where(self.from_par, par + offsets, self.offsets)

    def struck(self, fixed_rates: Float[Array, " claim"]) -> Float[Array, " entry"]:
        """Each entry's whole amount."""
        return self.entries.amount + fixed_rates[self.entries.claim] * self.entries.per_strike

    def by_claim(
        self, row_figures: Float[Array, " row"], amounts: Float[Array, " entry"]
    ) -> Float[Array, " claim"]:
        """For each claim, the sum of its entries' amounts times a figure for their rows."""
        weighted = amounts * row_figures[self.entries.row]
        return segment_sum(weighted, self.entries.claim, len(self.offsets))


def make_ladder(flows: Sequence[CashFlows], fixed_rates: Sequence[FixedRate]) -> CashFlowLadder:
    """From the flows and the fixed rate of each of one or more claims."""
    every = joined(flows)
    rows, row_of_flow = _distinct_rows(every)
    claim_of_flow = np.repeat(np.arange(len(flows)), [len(part.pay) for part in flows])
    return CashFlowLadder(
        rows,
        Entries(claim_of_flow, row_of_flow, every.amount, every.per_strike),
        np.array([rate.from_par for rate in fixed_rates]),
        np.array([rate.offset for rate in fixed_rates], dtype=float),
    )


def _distinct_rows(flows: CashFlows) -> tuple[CashFlows, Array]:
    """The distinct flows, with unit amounts, and each flow's row among them."""
    terms = flows.kind, flows.pay, flows.reset, flows.start, flows.end, flows.curve
    first, row_of_flow = distinct(terms)
    rows = CashFlows(*(column[first] for column in flows))
    return rows._replace(amount=np.ones(len(first)), per_strike=np.zeros(len(first))), row_of_flow


def flow_events(flows: CashFlows, growths: Float[Array, " row"], is_foreign: bool) -> Events:
    """Where the risk of these flows changes abruptly, given the growth that each expects.

    A term coupon's delta goes at its reset, and an overnight one's runs off until its end. The
    rates delta of a payment has shrunk to 0 by the time that it is paid, but not its FX delta.
    """
    is_term, delta = flows.kind == FlowKind.TERM, flows.amount * (flows.end - flows.start)
    payment = flows.amount * growths
    paid = Events.of(EventKind.BEND, flows.pay, payment * np.minimum(flows.pay, 1.0))
    if is_foreign:
        paid = Events.of(EventKind.JUMP, flows.pay, payment * YEARS_PER_FX_DELTA)
    resets = Events.of(EventKind.AVERAGED_JUMP, flows.reset, delta).where(is_term)
    return joined_events(
        [resets, Events.of(EventKind.BEND, flows.end, delta).where(~is_term), paid]
    )
