"""Serves any pricer that has no tabulator of its own, by calling it on one date after another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from margincast.pricers.dates import Cell, PricingDate
from margincast.pricers.state import Exercise, FxFixings, RunningCoupons
from margincast.pricing.base import Reads, States, Tabulator
from margincast.pricing.stretch import Stretch
from margincast.risk import LocalRisk
from margincast.runtime.trees import mapped, parts_of, take


class PreparedDates(NamedTuple):
    pricer: Any
    by_date: list[Any]

    @property
    def reads(self) -> Reads:
        rights = [one.time for one in parts_of(self.by_date, Exercise)]
        fixings = [one.time for one in parts_of(self.by_date, FxFixings)]
        coupons = parts_of(self.by_date, RunningCoupons)
        return Reads(rights, [times for one in coupons for times in one.times_read], fixings)

    def risk(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        found = [
            list(self.pricer.risk(prepared, [state.on_date(date) for state in states]))
            for date, prepared in enumerate(self.by_date)
        ]
        return mapped(lambda *parts: np.stack(parts, axis=-2), *found)


class DateByDate(Tabulator):
    def on(self, stretches: Sequence[Stretch]) -> PreparedDates:
        grid, style = stretches[0].grid, stretches[0].style
        cell = Cell(grid.cell_starts, grid.cell_ends)
        dates = [
            PricingDate(one.model, one.knots, cell, take(one.dates.basis_log_discount, (..., 0)))
            for one in stretches
        ]
        given = dates, self.pricer.slots(grid.times)
        by_date = [
            self.pricer.prepare(self.tables, self.quantities, *take(given, date), style)
            for date in range(len(grid.times))
        ]
        return PreparedDates(self.pricer, by_date)
