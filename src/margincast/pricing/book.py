"""A netted book as tables on any stretch of dates, and its risk from those in any states."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

# Each of these registers its tabulators.
import margincast.pricing.bermudan
import margincast.pricing.european
import margincast.pricing.fx
import margincast.pricing.overnight_caplets  # noqa: F401
from margincast.kernel import BookByDate, PreparedRates, Scenario
from margincast.market.indices import Index
from margincast.measures.base import Figures
from margincast.measures.time_grid import TimeGrid
from margincast.models.market import Market
from margincast.pricers.base import Style
from margincast.pricers.dates import longest_decay
from margincast.pricers.layout import BookLayout, PricerLayout
from margincast.pricing.base import Reads, States, Tables, Tabulator
from margincast.pricing.flows import FlowTabulator
from margincast.pricing.ledger import Ledger
from margincast.pricing.par import instruments_needed, par_tables
from margincast.pricing.stretch import Stretch
from margincast.risk import LocalRisk, Risk, SuppliedRisk
from margincast.runtime.memo import Memo
from margincast.runtime.trees import mapped, take
from margincast.trades.cashflows import is_after

_NUMBERS_A_STRETCH = 8_000_000  # in its tables, at 8 bytes each


class StretchScenario(Scenario, Protocol):
    """Some states of the whole market, on each date of a stretch."""

    def rates_state(self, currency: str, rates: PreparedRates) -> States: ...


class Part(NamedTuple):
    layout: PricerLayout
    tabulator: Tabulator
    last_payment: float  # when its risk ends, in years
    last_time: float  # the last maturity that it reads from a curve


class CurveTerms(NamedTuple):
    """How a book's risk in one currency is found."""

    indices: tuple[Index | None, ...]  # of each curve
    sub_curves: tuple[str, ...]  # SIMM's label for each
    style: Style


@dataclass(frozen=True)
class Book:
    """A netting set in one market."""

    parts: Sequence[Part]
    curves: Mapping[str, CurveTerms]  # for each currency that has claims
    market: Market
    currencies: tuple[str, ...]  # of the market, the run's own first
    today: dt.date | None
    supplied: Callable[[TimeGrid], SuppliedRisk] | None = None
    precision: type = np.float64  # of the figures in each state
    rounding: float = 0.0  # figures that all lie below this are what an exact offset left

    @property
    def quantities(self) -> int:
        """Its size, as a number of distinct cash flows whose tables would be as large."""
        return self._numbers // FlowTabulator.numbers_a_quantity

    @property
    def path_cost(self) -> float:
        """The work of one path on one date, in pricers. A currency's SIMM counts as one too."""
        tabulators = [part.tabulator for part in self.parts]
        return len(self.curves) + sum(
            1 + len(one.quantities) / one.quantities_a_pricer for one in tabulators
        )

    @property
    def _numbers(self) -> int:
        tabulators = (part.tabulator for part in self.parts)
        return sum(len(one.quantities) * one.numbers_a_quantity for one in tabulators)

    def dates_a_stretch(self, most: int) -> int:
        """Fewer for a large book, so that its tables' memory is bounded."""
        return min(max(_NUMBERS_A_STRETCH // max(self._numbers, 1), 4), most)

    def on(self, grid: TimeGrid, memo: Memo | None = None) -> "BookTables":
        """With a `memo`, the books of one market share what depends on it and the dates alone."""
        live = [part for part in self.parts if is_after(part.last_payment, grid.cell_starts[0])]
        stretches, rates = {}, {}
        for currency, (indices, _, style) in self.curves.items():
            if ends := [part.last_time for part in live if currency in part.layout.currencies]:
                own = self.market.rates[self.currencies.index(currency)]
                terms = indices, style, self.today, max(ends), self.precision
                stretches[currency] = Stretch(grid, own, *terms)
                rates[currency] = _prepared_rates(currency, stretches[currency], memo)
        layout = BookLayout(
            tuple(part.layout for part in live),
            tuple((currency, self.curves[currency].sub_curves) for currency in rates),
        )
        tables = tuple(
            part.tabulator.on([stretches[currency] for currency in part.layout.currencies])
            for part in live
        )
        supplied = self.supplied(grid) if self.supplied else None
        return BookTables(grid, layout, rates, tables, supplied, self.precision, self.rounding)


def _prepared_rates(currency: str, stretch: Stretch, memo: Memo | None) -> PreparedRates:
    model, count = stretch.model, instruments_needed(stretch)
    if memo and not stretch.grid.is_cell.any():  # no two books have the same cells
        key = "par", currency, stretch.indices, count, stretch.precision, model.time.tobytes()
        hedges = memo.shared(key, lambda: par_tables(stretch, count))
    else:
        hedges = par_tables(stretch, count)
    decay = longest_decay(model, stretch.last_time + 0.0 * model.time)
    return PreparedRates(model.time, model.horizon, model.centre, decay, hedges)


@dataclass(frozen=True)
class BookTables:
    """A book on one stretch. Claims that have ended, and their currencies, are left out."""

    grid: TimeGrid
    layout: BookLayout
    rates: dict[str, PreparedRates]
    tables: tuple[Tables, ...]  # of each pricer of the layout
    supplied: SuppliedRisk | None
    precision: type
    rounding: float

    @property
    def reads(self) -> list[tuple[str, Reads]]:
        """With the currency whose paths are read."""
        pairs = zip(self.layout.pricers, self.tables, strict=True)
        return [(layout.currencies[-1], tables.reads) for layout, tables in pairs]

    def pricer_figures(self, scenario: StretchScenario) -> list[Any]:
        """Each pricer's `Tables.figures`."""
        return [tables.figures(states) for tables, states in self._in(scenario)]

    def local_risks(self, figures: list[Any], scenario: StretchScenario) -> list[list[LocalRisk]]:
        """Of each pricer, in each of its currencies."""
        every = zip(self._in(scenario), figures, strict=True)
        return [list(tables.risks(own, states)) for (tables, states), own in every]

    def risk(self, scenario: StretchScenario) -> Risk:
        """Of the modelled trades. Its arrays end in the axes [date, state]."""
        return self.risk_of(self.pricer_figures(scenario), scenario)

    def risk_of(self, figures: list[Any], scenario: StretchScenario) -> Risk:
        """From the `pricer_figures`, which Autograd may be differentiating."""
        if not (found := self.local_risks(figures, scenario)):
            return Risk(np.float64(0.0), {}, scenario.usd_rate(self.grid.times))
        # Quadrature's running coupons add an axis before the dates, which the others then need.
        if any(risk.value.ndim > 2 for risks in found for risk in risks):
            found = [
                risks if risks[0].value.ndim > 2 else take(risks, np.s_[..., None, :, :])
                for risks in found
            ]
        return BookByDate(self.layout, self.rates, ()).keyed(found, scenario)

    def add_shares(
        self, ledgers: Sequence[Ledger], scenario: StretchScenario, slopes: list[Any]
    ) -> None:
        """Each pricer has a ledger, and `slopes` by its figures."""
        for (tables, states), ledger, own in zip(self._in(scenario), ledgers, slopes, strict=True):
            tables.add_shares(ledger, own, states)

    def measured(
        self, measure: Callable[[Sequence[Risk]], Figures], risk: Risk, shape: Sequence[int]
    ) -> Figures:
        """The measure's figures of this `risk` and any supplied, each in the states' `shape`."""
        if self.supplied is None:
            figures = {name: np.broadcast_to(one, shape) for name, one in measure([risk]).items()}
        else:
            figures = {}
            for date in range(len(self.grid.times)):
                for name, figure in measure([on_date(risk, self.supplied, date)]).items():
                    figures.setdefault(name, np.zeros(shape))[..., date, :] = figure
        largest = reduce(
            np.maximum, (abs(one).max(axis=-1, keepdims=True) for one in figures.values())
        )
        if (is_rounding := largest < self.rounding).any():
            return {name: one * ~is_rounding for name, one in figures.items()}
        return figures

    def _in(self, scenario: StretchScenario) -> Iterator[tuple[Tables, list[States]]]:
        """Each pricer's tables, with the states of its currencies."""
        states = {name: scenario.rates_state(name, rates) for name, rates in self.rates.items()}
        for layout, tables in zip(self.layout.pricers, self.tables, strict=True):
            yield tables, [states[currency] for currency in layout.currencies]


def on_date(risk: Risk, supplied: SuppliedRisk, date: int) -> Risk:
    """A supplied CRIF is aggregated apart from the states, which needs one date at a time."""
    own = mapped(lambda part: part[..., date, :] if np.ndim(part) > 1 else part, risk)
    return own._replace(supplied=take(supplied, date))
