"""One currency's market on a stretch of dates: all that tables need and that no trade changes."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from margincast.arrays import Array, Bool, Float
from margincast.market.indices import Index
from margincast.market.tenors import TENORS
from margincast.measures.time_grid import TimeGrid
from margincast.models.market import RatesModel
from margincast.pricers.base import Style
from margincast.pricers.dates import Cell, ModelDate, longest_decay, model_date
from margincast.pricers.par.instruments import ParInstruments, par_instruments
from margincast.pricing.series import Series
from margincast.pricing.tents import Knots, SeveralDates, SparseValuation
from margincast.runtime.trees import take
from margincast.trades.cashflows import is_after


@dataclass(frozen=True, eq=False)
class Stretch:
    grid: TimeGrid  # its dates, in order
    rates: RatesModel
    indices: Sequence[Index | None]  # of each curve
    style: Style
    today: dt.date | None
    last_time: float  # the last maturity that the book reads, in years
    precision: type  # of the figures in each state: double, or single

    @property
    def times(self) -> Float[Array, "date 1"]:
        return self.grid.times[:, None]

    @property
    def figures(self) -> int:
        """Of a plain flow: its value, and a zero delta for each curve and tenor."""
        return 1 + len(self.indices) * len(TENORS)

    def ends_after_start(self, time: Array) -> Bool[Array, "*item"]:
        """Whether something that lasts until `time` can matter on any of the dates."""
        return is_after(time, self.grid.cell_starts[0])

    def begins_by_end(self, time: Array) -> Bool[Array, "*item"]:
        return ~is_after(time, self.grid.times[-1])

    @cached_property
    def model(self) -> ModelDate:
        return model_date(self.rates.model, self.grid.times, self.style.on_pillars)

    @cached_property
    def instruments(self) -> list[ParInstruments]:
        """Of each curve. There are none for zero deltas."""
        curves = enumerate(self.indices if self.style.par else ())
        return [par_instruments(one, curve, self.grid.times, self.today) for curve, one in curves]

    @cached_property
    def knots(self) -> Float[Array, "date curve tenor"]:
        if self.style.par:
            return np.stack([one.knots for one in self.instruments], axis=1)
        return np.broadcast_to(TENORS, (len(self.times), len(self.indices), len(TENORS)))

    @cached_property
    def dates(self) -> SeveralDates:
        """With arrays [date, 1], to value rows [row] or [date, row]."""
        basis, grid = self.rates.cross_currency_basis, self.grid
        log_discount = None if basis is None else basis.log_discount(self.times)
        model, cell = take(
            (self.model, Cell(grid.cell_starts, grid.cell_ends)), (slice(None), None)
        )
        knots = Knots.of(self.knots)
        return SeveralDates(model, knots._replace(date=knots.date[:, None]), cell, log_discount)

    def dates_at(self, numbers: Array) -> SeveralDates:
        """With arrays [item, 1], for items that each have a date of their own."""
        own = take(self.dates._replace(knots=None), numbers)
        return own._replace(knots=self.dates.knots._replace(date=numbers[:, None]))

    @cached_property
    def valuation(self) -> SparseValuation:
        return SparseValuation.on(self.dates, self.style.par)

    @cached_property
    def series(self) -> Series:
        """Long enough for any of the book's flows."""
        return self.series_until(self.last_time + 0.0 * self.times)

    def series_until(self, last_time: Float[Array, "date 1"]) -> Series:
        model = self.dates.model
        return Series.covering(longest_decay(model, last_time), model.horizon.scale, self.precision)
