"""A netted book as tables on any stretch of dates, and its risk from those in any states."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

# Each of these registers its tabulators.
import margincast.pricing.bermudan
import margincast.pricing.european
import margincast.pricing.fx
import margincast.pricing.overnight_caplets  # noqa: F401
from margincast.arrays import Array
from margincast.kernel import BookByDate, PreparedRates, Scenario
from margincast.market.indices import Index
from margincast.market.tenors import TENORS
from margincast.measures.base import Figures
from margincast.measures.time_grid import TimeGrid
from margincast.models.fx_pair import rates_and_fx
from margincast.models.market import Market
from margincast.pricers.base import Style
from margincast.pricers.dates import longest_decay
from margincast.pricers.layout import BookLayout, PricerLayout
from margincast.pricers.par.conversion import Hedge
from margincast.pricing.base import Reads, States, Tables, Tabulator
from margincast.pricing.flows import FlowTabulator
from margincast.pricing.ledger import Ledger
from margincast.pricing.par import instruments_needed, par_hedge
from margincast.pricing.stretch import Stretch
from margincast.risk import LocalRisk, Risk, SuppliedRisk
from margincast.runtime.memo import Memo
from margincast.runtime.trees import mapped, take
from margincast.trades.cashflows import is_after

_NUMBERS_A_STRETCH = 8_000_000  # in its tables, at 8 bytes each


class StretchScenario(Scenario, Protocol):
    """Some states of the whole market, on each date of a stretch."""

    state_axes: ClassVar[int]  # [date, state], and for quadrature its layers before those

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
    # Whether other trades will meet it on the same dates. Its par conversions then serve them too.
    shares_hedges: bool = False
    has_hedges: bool = True  # without them it gives only its `local_risks`
    _kept: Mapping[bytes, "BookTables"] = field(default_factory=dict)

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

    @property
    def for_values(self) -> "Book":
        """With zero deltas at SIMM's own tenors and no par conversion, which is quicker."""
        curves = {
            name: one._replace(
                indices=(None,) * len(one.indices), style=one.style._replace(par=True)
            )
            for name, one in self.curves.items()
        }
        return replace(self, curves=curves, has_hedges=False)

    def in_market(self, market: Market, currency: str | None) -> "Book":
        """The same claims in a market that differs in one currency, or in the dollar's rate."""

        def moved(part: Part) -> Part:
            own, names = part.tabulator, part.layout.currencies
            if currency not in names:
                return part
            rates, fx = rates_and_fx(market, [self.currencies.index(name) for name in names])
            tables = own.pricer.tabulate(own.terms, rates, fx, self.curves[names[0]].style)
            return part._replace(tabulator=replace(own, tables=tables))

        return replace(self, parts=[moved(part) for part in self.parts], market=market)

    def again(self, before: "BookTables", currency: str | None) -> "BookTables":
        """As `on`, given the tables of the book that this came from by `in_market`."""
        parts = [part for part in self.parts if currency in part.layout.currencies]
        own = replace(self, parts=parts).on(before.grid)
        made = dict(zip(own.layout.pricers, own.tables, strict=True))
        tables = tuple(
            made.get(*pair) for pair in zip(before.layout.pricers, before.tables, strict=True)
        )
        rates = before.rates | {name: one for name, one in own.rates.items() if name == currency}
        return replace(before, rates=rates, tables=tables, supplied=own.supplied)

    def keeping(self, stretches: Sequence[TimeGrid], memo: Memo) -> "Book":
        """The same book, with its tables on these stretches made once and for all."""
        return replace(
            self, _kept={np.array(one).tobytes(): self.on(one, memo) for one in stretches}
        )

    def on(self, grid: TimeGrid, memo: Memo | None = None) -> "BookTables":
        """With a `memo`, the books of one market share what depends on it and the dates alone."""
        if kept := self._kept.get(np.array(grid).tobytes()):
            return kept
        live = [part for part in self.parts if is_after(part.last_payment, grid.cell_starts[0])]
        stretches, rates = {}, {}
        for currency, (indices, _, style) in self.curves.items():
            if ends := [part.last_time for part in live if currency in part.layout.currencies]:
                own = self.market.rates[self.currencies.index(currency)]
                terms = indices, style, self.today, max(ends), self.precision
                stretches[currency] = Stretch(grid, own, *terms)
                rates[currency] = self._prepared_rates(currency, stretches[currency], memo)
        layout = BookLayout(
            tuple(part.layout for part in live),
            tuple((currency, self.curves[currency].sub_curves) for currency in rates),
        )
        tables = tuple(
            part.tabulator.on([stretches[currency] for currency in part.layout.currencies])
            for part in live
        )
        supplied = self.supplied(grid) if self.supplied else None
        compounded = {name for name in rates if self.curves[name].style.compounding}
        return BookTables(
            grid, layout, rates, tables, supplied, compounded, self.precision, self.rounding
        )

    def _prepared_rates(self, currency: str, stretch: Stretch, memo: Memo | None) -> PreparedRates:
        model, hedges = stretch.model, list[Hedge]()
        count = len(TENORS) if self.shares_hedges else instruments_needed(stretch)
        # No two netting sets have the same cells.
        memo = memo if self.shares_hedges or not stretch.grid.is_cell.any() else None
        for curve in range(len(stretch.instruments) * self.has_hedges):
            make = partial(par_hedge, stretch, curve, count)
            key = "par", currency, stretch.indices[curve], curve, count, stretch.precision
            hedges.append(memo.shared((key, model.time.tobytes()), make) if memo else make())
        decay = longest_decay(model, stretch.last_time + 0.0 * model.time)
        return PreparedRates(model.time, model.horizon, model.centre, decay, tuple(hedges))


@dataclass(frozen=True)
class BookTables:
    """A book on one stretch. Claims that have ended, and their currencies, are left out."""

    grid: TimeGrid
    layout: BookLayout
    rates: dict[str, PreparedRates]
    tables: tuple[Tables, ...]  # of each pricer of the layout
    supplied: SuppliedRisk | None  # with the dates first
    compounded: set[str]  # the currencies whose coupons read ∫x
    precision: type
    rounding: float

    @property
    def reads(self) -> list[tuple[str, Reads]]:
        """With the currency whose paths are read."""
        pairs = zip(self.layout.pricers, self.tables, strict=True)
        return [(layout.currencies[-1], tables.reads) for layout, tables in pairs]

    def pricer_figures(self, scenario: StretchScenario) -> list[Any]:
        """Each pricer's `Tables.figures`."""
        return [tables.figures(states) for tables, states in self.with_states(scenario)]

    def local_risks(self, figures: list[Any], scenario: StretchScenario) -> list[list[LocalRisk]]:
        """Of each pricer, in each of its currencies."""
        every = zip(self.with_states(scenario), figures, strict=True)
        return [list(tables.risks(own, states)) for (tables, states), own in every]

    def risk(self, scenario: StretchScenario) -> Risk:
        """Its arrays end in the scenario's axes."""
        return self.risk_of(self.pricer_figures(scenario), scenario)

    def risk_of(self, figures: list[Any], scenario: StretchScenario) -> Risk:
        """From the `pricer_figures`, which Autograd may be differentiating."""
        axes, found = scenario.state_axes, self.local_risks(figures, scenario)
        supplied = mapped(partial(_on_states, axes=axes), self.supplied)
        supplied = supplied and supplied._replace(time=self.grid.times)
        if not found:
            return Risk(np.float64(0.0), {}, scenario.usd_rate(self.grid.times), supplied)
        # Only running coupons differ between quadrature's layers.
        found = [
            risks if risks[0].value.ndim == axes else take(risks, np.s_[..., None, :, :])
            for risks in found
        ]
        return BookByDate(self.layout, self.rates, (), supplied).keyed(found, scenario)

    def add_shares(
        self, ledgers: Sequence[Ledger], scenario: StretchScenario, slopes: list[Any]
    ) -> None:
        """Each pricer has a ledger, and `slopes` by its figures."""
        for (tables, states), ledger, own in zip(
            self.with_states(scenario), ledgers, slopes, strict=True
        ):
            tables.add_shares(ledger, own, states)

    def in_shape(self, figures: Figures, shape: Sequence[int]) -> Figures:
        """Broadcast to that of the states, and 0 on a date where they are all `rounding`."""
        figures = {name: np.broadcast_to(one, shape) for name, one in figures.items()}
        sizes = (abs(one).max(axis=-1, keepdims=True) for one in figures.values())
        if (is_rounding := reduce(np.maximum, sizes) < self.rounding).any():
            return {name: one * ~is_rounding for name, one in figures.items()}
        return figures

    def with_states(self, scenario: StretchScenario) -> Iterator[tuple[Tables, list[States]]]:
        """Each pricer's tables, with the states of its currencies."""
        states = {name: scenario.rates_state(name, rates) for name, rates in self.rates.items()}
        for layout, tables in zip(self.layout.pricers, self.tables, strict=True):
            yield tables, [states[currency] for currency in layout.currencies]


def _on_states(by_date: Array, axes: int) -> Array:
    """With the dates moved from its first axis to their place among so many axes of states."""
    return by_date.T.reshape(*by_date.T.shape[:-1], *(1,) * (axes - 2), len(by_date), 1)
