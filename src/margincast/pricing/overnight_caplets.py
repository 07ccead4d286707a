"""Caplets and floorlets on an overnight rate: open options that read the path once they accrue."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from margincast.arrays import Array
from margincast.market.tenors import TENORS
from margincast.pricers.cash_flows.valuation import FlowValuation
from margincast.pricers.options.base import option_risk
from margincast.pricers.overnight_caplets import (
    COUPON,
    Caplets,
    OvernightCapletPricer,
    caplets_on,
)
from margincast.pricers.state import FlowTerms, RunningCoupons
from margincast.pricing.base import Reads, States, Tabulator, tabulates
from margincast.pricing.open_options import OpenBook, Slotted
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import product, slots_of
from margincast.risk import LocalRisk
from margincast.runtime.trees import in_precision, take
from margincast.trades.cashflows import is_after


class _Slotted(NamedTuple):
    caplets: Caplets  # with arrays [date, slot]

    def add_to(self, figures: Array, offset: Array, basis: Array) -> None:
        self.add_grown(figures, offset, self.caplets.moved(COUPON, offset))

    def add_grown(self, figures: Array, offset: Array, growth: Array) -> None:
        (dates, states), caplets = offset.shape, self.caplets
        amounts, vegas = caplets.amounts_and_vegas(growth, offset)
        multiples = caplets.multiples.reshape(dates, -1, len(figures) - len(TENORS)).swapaxes(1, 2)
        figures[: -len(TENORS)] += product(multiples, amounts.reshape(dates, -1, states))
        figures[-len(TENORS) :] += product(caplets.expiry_shares.swapaxes(1, 2), vegas)


class CapletTables(NamedTuple):
    ahead: OpenBook
    running: tuple[_Slotted, RunningCoupons] | None

    @property
    def reads(self) -> Reads:
        return Reads(resets=self.running[1].times_read if self.running else ())

    def risk(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        (paths,) = states
        figures = self.ahead.figures_in(paths)
        if self.running:
            caplets, coupons = self.running
            caplets.add_grown(figures, paths.offset, paths.coupon_growths(coupons))
        return [option_risk(figures, paths.currency)]


@tabulates(OvernightCapletPricer)
class CapletTabulator(Tabulator):
    def on(self, stretches: Sequence[Stretch]) -> CapletTables:
        (stretch,), (terms,), (dynamics, every) = stretches, self.terms, self.tables
        valuation, now = FlowValuation(stretch.dates, stretch.style.par), stretch.times

        def slotted_as(own: Any, coupon: FlowTerms, held: Array, dates: FlowValuation) -> _Slotted:
            caplets = caplets_on(own, coupon, held, dynamics, dates)
            return _Slotted(in_precision(caplets, stretch.precision))

        def prepare(some: Array) -> Slotted:
            def slotted(dates: Array, slots: Array, counts: Array) -> _Slotted:
                own, held = take(every, some[slots]), self.quantities[some[slots]] * counts
                on_dates = FlowValuation(stretch.dates_at(dates), stretch.style.par)
                return slotted_as(own, on_dates.projected(own.coupon), held, on_dates)

            return slotted

        ahead, start, is_held = OpenBook(stretch), every.coupon.reset, self.quantities != 0
        ahead.hold(terms, start, is_held, prepare)
        is_running = is_held & ~is_after(start, now) & is_after(every.coupon.pay.time, now)
        if not is_running.any():
            return CapletTables(ahead, None)
        slots, counts = slots_of(is_running)
        begun, held = take(every, slots), self.quantities[slots] * counts
        coupons = valuation.running(begun.coupon, begun.fixing, compounding=True)
        return CapletTables(ahead, (slotted_as(begun, coupons.terms, held, valuation), coupons))
