"""One currency's market on a stretch of dates: all that tables need and that no trade changes."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.basics.trees import take
from margincast.integration.grid import TimeGrid
from margincast.market.indices import Index
from margincast.market.tenors import TENORS
from margincast.models.market import RatesModel
from margincast.pricing.tables.series import Series
from margincast.pricing.valuation.dates import (
    ModelDate,
    PricingDate,
    TimeCell,
    longest_decay,
    model_date,
)
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.pricing.valuation.par_instruments import ParInstruments, par_instruments
from margincast.pricing.valuation.tents import Knots, SeveralDates, SparseValuation
from margincast.trades.cashflows import is_after


class CurveTerms(NamedTuple):
    """How a book's risk in one currency is found."""

    indices: tuple[Index | None, ...]  # of each curve
    sub_curves: tuple[str, ...]  # SIMM's label for each
    par: bool  # par deltas rather than zero-rate ones
    is_linear: bool  # whether zero-rate deltas are derivatives, and not the paper's bumps of 1 bp
    on_pillars: bool  # value on the curve interpolated between the model's 12 yields
    compounding: bool  # whether any coupon compounds an overnight rate
    has_deltas: bool = True  # without them they are 0, and so a table leaves them out


@dataclass(frozen=True, eq=False)
class Stretch:
    """A stretch is some dates that are tabulated together, as the first axis of every array."""

    grid: TimeGrid  # its dates, in order
    rates: RatesModel
    curves: CurveTerms
    today: dt.date | None
    last_time: float  # the last maturity that the book reads, in years
    precision: type  # of the figures in each state: double, or single

    @property
    def times(self) -> Float[Array, "date 1"]:
        return self.grid.times[:, None]

    @property
    def figures(self) -> int:
        """Of a plain flow: its value, and a zero delta for each curve and tenor."""
        return 1 + len(self.curves.indices) * len(TENORS)

    def ends_after_start(self, time: Array) -> Bool[Array, "*item"]:
        """Whether something that lasts until `time` can matter on any of the dates."""
        return is_after(time, self.grid.cell_starts[0])

    def begins_by_end(self, time: Array) -> Bool[Array, "*item"]:
        return ~is_after(time, self.grid.times[-1])

    @cached_property
    def model(self) -> ModelDate:
        return model_date(self.rates.model, self.grid.times, self.curves.on_pillars)

    @cached_property
    def instruments(self) -> list[ParInstruments]:
        """Of each curve. There are none for zero deltas."""
        curves = enumerate(self.curves.indices if self.curves.par else ())
        return [par_instruments(one, curve, self.grid.times, self.today) for curve, one in curves]

    @cached_property
    def knots(self) -> Float[Array, "date curve tenor"]:
        if self.curves.par:
            return np.stack([one.knots for one in self.instruments], axis=1)
        return np.broadcast_to(TENORS, (len(self.times), len(self.curves.indices), len(TENORS)))

    @cached_property
    def dates(self) -> SeveralDates:
        """With arrays [date, 1], to value rows [row] or [date, row]."""
        basis, grid = self.rates.cross_currency_basis, self.grid
        log_discount = None if basis is None else basis.log_discount(self.times)
        model, cell = take(
            (self.model, TimeCell(grid.cell_starts, grid.cell_ends)), (slice(None), None)
        )
        knots = Knots.of(self.knots, float(self.curves.has_deltas))
        return SeveralDates(model, knots._replace(date=knots.date[:, None]), cell, log_discount)

    def dates_at(self, numbers: Array) -> SeveralDates:
        """With arrays [item, 1], for items that each have a date of their own."""
        own = take(self.dates._replace(knots=None), numbers)
        return own._replace(knots=self.dates.knots._replace(date=numbers[:, None]))

    def on_date(self, date: int) -> FlowValuation:
        """Values rows on one of its dates alone."""
        cell = TimeCell(self.grid.cell_starts, self.grid.cell_ends)
        basis = take(self.dates.basis_log_discount, (..., 0))
        own = take(PricingDate(self.model, self.knots, cell, basis), date)
        return FlowValuation(own, self.curves.is_linear)

    @property
    def dense(self) -> FlowValuation:
        """As `valuation`, with every figure of each row in an ordinary array."""
        return FlowValuation(self.dates, self.curves.is_linear)

    @cached_property
    def valuation(self) -> SparseValuation:
        return SparseValuation.on(self.dates, self.curves.is_linear)

    @cached_property
    def series(self) -> Series:
        """Long enough for any of the book's flows."""
        return self.series_until(self.last_time + 0.0 * self.times)

    def series_until(self, last_time: Float[Array, "date 1"]) -> Series:
        model = self.dates.model
        return Series.covering(longest_decay(model, last_time), model.horizon.scale, self.precision)
