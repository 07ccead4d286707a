"""Serves any pricer that has no tabulator of its own, by calling it on one date after another."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from margincast.arrays import Array
from margincast.pricers.dates import Cell, PricingDate
from margincast.pricers.state import Exercise, FxFixings, RunningCoupons
from margincast.pricing.base import Reads, States, Tabulator
from margincast.pricing.ledger import Ledger
from margincast.pricing.stretch import Stretch
from margincast.risk import LocalRisk
from margincast.runtime.trees import leaves, mapped, parts_of, take


class PreparedDates:
    def __init__(self, tabulator: Tabulator, prepare: Callable[[Array], list[Any]]) -> None:
        """`prepare` takes quantities, and gives what the pricer prepares for each date."""
        self._pricer, self._quantities = tabulator.pricer, tabulator.quantities
        self._prepare, self._by_date = prepare, prepare(tabulator.quantities)

    @property
    def reads(self) -> Reads:
        rights = [one.time for one in parts_of(self._by_date, Exercise)]
        fixings = [one.time for one in parts_of(self._by_date, FxFixings)]
        coupons = parts_of(self._by_date, RunningCoupons)
        return Reads(rights, [times for one in coupons for times in one.times_read], fixings)

    def figures(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        return self._risks(self._by_date, states)

    def risks(self, figures: Sequence[LocalRisk], states: Sequence[States]) -> Sequence[LocalRisk]:
        return figures

    def add_shares(self, ledger: Ledger, slopes: Any, states: Sequence[States]) -> None:
        """Each quantity is valued alone."""
        for number, by_date in self._each_alone.items():
            pairs = zip(leaves(self._risks(by_date, states)), leaves(slopes), strict=True)
            blocks = [
                np.sum(one * slope, axis=-1).reshape(-1, len(by_date)) for one, slope in pairs
            ]
            ledger.add(np.array([number]), np.vstack(blocks).sum(axis=0)[:, None])

    @cached_property
    def _each_alone(self) -> dict[int, list[Any]]:
        held, places = self._quantities, np.arange(len(self._quantities))
        return {number: self._prepare(held * (places == number)) for number in places[held != 0]}

    def _risks(self, by_date: list[Any], states: Sequence[States]) -> Sequence[LocalRisk]:
        found = [
            list(self._pricer.risk(prepared, [state.on_date(date) for state in states]))
            for date, prepared in enumerate(by_date)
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

        def prepare(quantities: Array) -> list[Any]:
            return [
                self.pricer.prepare(self.tables, quantities, *take(given, date), style)
                for date in range(len(grid.times))
            ]

        return PreparedDates(self, prepare)
