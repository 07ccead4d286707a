"""Values and zero-rate deltas of cash flows on one date, as functions of the state x.

Every bond is exp(A - B x), so each flow is one exponential in x. Its deltas are the same multiple
of its value in every state, because a bump of the zero rates only multiplies each bond.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, namespace, select
from margincast.integration.events import EventKind, Events
from margincast.market.tenors import TENORS
from margincast.models.base import Horizon
from margincast.models.market import RatesModel
from margincast.pricing.valuation.basis import with_basis
from margincast.pricing.valuation.dates import (
    FlowTerms,
    Maturity,
    PricingDate,
    TimeCell,
    model_date,
    relative_deltas,
)
from margincast.pricing.valuation.flows import (
    Fixing,
    PricedFlows,
    forward_growth,
    price_flows,
)
from margincast.trades.cashflows import CashFlows, is_after


class Compounding(NamedTuple):
    """The part of each overnight coupon that has accrued: ∫x from its reset to `until`."""

    applies: Float[Array, " slot"]  # the weight on that integral: 1, or 0 for a term coupon
    until: Float[Array, " slot"]
    at_until: Horizon


class RunningCoupons(NamedTuple):
    """Coupons that have reset and are unpaid. Their worth depends on the path, not on x(t) alone.

    Each is worth its term times the growth that the path has locked in, whose log is on_reset ×
    x(reset), plus ∫x so far if it compounds. `States.coupon_growths` gives that growth.
    """

    terms: FlowTerms
    on_reset: Float[Array, " slot"]
    reset: Float[Array, " slot"]
    at_reset: Horizon
    compounding: Compounding | None  # None if no coupon of the book compounds

    @property
    def times_read(self) -> list[Array]:
        """Those at which their growths read a path."""
        accrual = self.compounding
        return [self.reset, *([accrual.until * accrual.applies] if accrual else [])]


@dataclass(frozen=True)
class FlowValuation:
    date: PricingDate
    par: bool  # whether the deltas will be converted into par ones

    def known(self, flows: PricedFlows) -> FlowTerms:
        """Fixed amounts: each is worth amount × P(pay) until it is paid."""
        amount = flows.amount * is_after(flows.pay.time, self.date.time)
        bond = self.date.model.bond(flows.pay)
        return self._terms(flows._replace(amount=amount), *bond, self._durations(flows.pay, 0))

    def forward(self, flows: PricedFlows) -> FlowTerms:
        """amount × P(pay) × P(start) / P(end), with that ratio on the flow's own curve."""
        projection = self._durations(flows.start, flows.curve) - self._durations(
            flows.end, flows.curve
        )
        return self._forward_terms(flows, self._durations(flows.pay, 0) + projection)

    def projected(self, flows: PricedFlows) -> FlowTerms:
        """As `forward`, for the flows that have not reset yet. The others count as 0.

        A term coupon loses its projection deltas at its reset, and margin jumps there. On a date
        that stands for a cell of MVA's integral, they count for the share of the cell that lies
        before the reset. That integrates any number of such jumps, to first order, with one date.
        """
        now, (cell_start, cell_end) = self.date.time, self.date.cell
        xp = namespace(now, flows.amount, flows.reset)
        is_ahead = is_after(flows.reset, now)
        has_width = cell_end > cell_start
        before_reset = (flows.reset - cell_start) / xp.where(has_width, cell_end - cell_start, 1.0)
        share = xp.where(has_width & ~flows.compounds, xp.clip(before_reset, 0.0, 1.0), is_ahead)
        # A period may have begun already. Its negative length continues the deltas smoothly.
        start, end = (
            self.date.durations(bound.time - now, flows.curve) for bound in (flows.start, flows.end)
        )
        durations = is_ahead * self._durations(flows.pay, 0) + share * (start - end)
        return self._forward_terms(flows, durations, counts=is_ahead)

    def running(self, flows: PricedFlows, fixing: Fixing, compounding: bool) -> RunningCoupons:
        """The coupons that have reset and are unpaid. The others count as 0."""
        model, now = self.date.model, self.date.time
        xp = namespace(now, flows.amount, fixing.constant)
        is_running = is_after(flows.pay.time, now) & ~is_after(flows.reset, now)
        has_ended = flows.end.time <= now
        accrued_drift = xp.where(has_ended, fixing.drift_at_end, model.drift_integral)
        growth = xp.exp(is_running * (fixing.constant + flows.compounds * accrued_drift))
        # Only the part of an overnight period that lies ahead is still projected. A bond whose
        # time is set to 0 has matured, and so is worth 1.
        ahead = flows._replace(
            amount=flows.amount * is_running * growth,
            start=flows.start._replace(time=0.0 * flows.reset),
            end=flows.end._replace(time=flows.end.time * flows.compounds),
        )
        accrual = None
        if compounding:
            accrual = Compounding(
                applies=1.0 * (flows.compounds & is_running),
                until=xp.minimum(flows.end.time, now),
                at_until=select(has_ended, fixing.at_end, model.horizon),
            )
        return RunningCoupons(
            terms=self.forward(ahead),
            on_reset=fixing.on_reset * is_running,
            reset=xp.where(is_running, flows.reset, now),  # so that paths visit no idle time
            at_reset=fixing.at_reset,
            compounding=accrual,
        )

    def today(self, flows: PricedFlows, fixing: Fixing) -> Float[Array, " figure *row"]:
        """The value and deltas of any flows at time 0, where no path has locked anything in."""
        return self.projected(flows).figures + self.running(flows, fixing, False).terms.figures

    def _durations(self, paid: Maturity, curve: Array) -> Array:
        length = paid.time - self.date.time
        return self.date.durations(namespace(length).maximum(length, 0.0), curve)

    def _forward_terms(
        self, flows: PricedFlows, durations: Array, counts: Array = True
    ) -> FlowTerms:
        paid, grown = self.date.model.bond(flows.pay), forward_growth(self.date.model, flows)
        return self._terms(flows, paid[0] + grown[0], paid[1] + grown[1], durations, counts)

    def _value(self, flows: PricedFlows, a: Array, b: Array) -> Array:
        return flows.amount * namespace(a, b).exp(a - b * self.date.model.centre)

    def _terms(
        self, flows: PricedFlows, a: Array, b: Array, durations: Array, counts: Array = True
    ) -> FlowTerms:
        xp = namespace(flows.amount, a, b, durations)
        on_value = xp.ones_like(durations[:1]) * counts
        multiples = xp.concatenate([on_value, relative_deltas(durations, self.par)])
        terms = FlowTerms(self._value(flows, a, b), b, multiples)
        return (
            terms if flows.basis is None else with_basis(terms, self.date, flows.pay, flows.basis)
        )


def todays_date(rates: RatesModel, on_pillars: bool) -> PricingDate:
    """For values alone, as it has the tents of one curve."""
    return PricingDate(model_date(rates.model, 0.0, on_pillars), TENORS[None], TimeCell(0.0, 0.0))


def present_values(flows: CashFlows, rates: RatesModel, on_pillars: bool) -> Float[Array, "*row"]:
    """Today's value of each flow's `amount`."""
    # A coupon that resets at time 0 is fixed at its forward rate, so all flows are valued alike.
    valuation = FlowValuation(todays_date(rates, on_pillars), par=True)
    return valuation.forward(price_flows(flows, rates)).value


def expected_growths(flows: CashFlows, rates: RatesModel) -> Float[Array, " row"]:
    """Each flow's growth at the discount curve's forward rates: enough to size its payment."""
    return np.exp(rates.model.log_discount(flows.start) - rates.model.log_discount(flows.end))


def flow_payments(flows: CashFlows, rates: RatesModel) -> Events:
    """Their times, and the amounts that the forward rates would give."""
    return Events.of(EventKind.JUMP, flows.pay, flows.amount * expected_growths(flows, rates))
