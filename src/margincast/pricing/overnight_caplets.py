"""Caplets and floorlets on an overnight rate: open options that read the path once they accrue."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from margincast.arrays import Array, Int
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
from margincast.pricing.ledger import Ledger, row_shares
from margincast.pricing.open_options import OpenBook, Slotted
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import slots_of, summed
from margincast.risk import LocalRisk
from margincast.runtime.trees import in_precision, take
from margincast.trades.cashflows import is_after


class _Slotted(NamedTuple):
    caplets: Caplets  # with arrays [date, slot]

    def add_to(self, figures: Array, offset: Array, basis: Array, growth: Array = None) -> None:
        """`growth` is that of running coupons. Otherwise the state alone gives it."""
        multiples, amounts, expiry_shares, vegas = self._rows(offset, growth)
        figures[: -len(TENORS)] += summed(multiples, amounts)
        figures[-len(TENORS) :] += summed(expiry_shares, vegas)

    def shares(self, slopes: Array, offset: Array, basis: Array, growth: Array = None) -> Array:
        multiples, amounts, expiry_shares, vegas = self._rows(offset, growth)
        of_legs = row_shares(multiples, amounts, slopes[: -len(TENORS)])
        of_vegas = row_shares(expiry_shares, vegas, slopes[-len(TENORS) :])
        return of_legs.reshape(*of_vegas.shape, -1).sum(axis=-1) + of_vegas

    def _rows(self, offset: Array, growth: Array) -> tuple[Array, Array, Array, Array]:
        """The figures and weights of each leg, and then those of each vega."""
        (dates, states), caplets = offset.shape, self.caplets
        growth = caplets.moved(COUPON, offset) if growth is None else growth
        amounts, vegas = caplets.amounts_and_vegas(growth, offset)
        multiples = caplets.multiples.reshape(dates, -1, caplets.multiples.shape[-1])
        by_figure = np.moveaxis(multiples, -1, 0), np.moveaxis(caplets.expiry_shares, -1, 0)
        return by_figure[0], amounts.reshape(dates, -1, states), by_figure[1], vegas


class _Running(NamedTuple):
    caplets: _Slotted
    coupons: RunningCoupons
    quantity: Int[Array, "date slot"]


class CapletTables(NamedTuple):
    ahead: OpenBook
    running: _Running | None

    @property
    def reads(self) -> Reads:
        return Reads(resets=self.running.coupons.times_read if self.running else ())

    def figures(self, states: Sequence[States]) -> Array:
        (paths,) = states
        figures = self.ahead.figures_in(paths)
        if self.running:
            caplets, coupons, _ = self.running
            caplets.add_to(figures, paths.offset, None, paths.coupon_growths(coupons))
        return figures

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [option_risk(figures, states[0].currency)]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        (paths,) = states
        self.ahead.add_shares(ledger, slopes, paths)
        if self.running:
            caplets, coupons, quantity = self.running
            growths = paths.coupon_growths(coupons)
            ledger.add(quantity, caplets.shares(slopes, paths.offset, None, growths))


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
        caplets = slotted_as(begun, coupons.terms, held, valuation)
        return CapletTables(ahead, _Running(caplets, coupons, slots))
