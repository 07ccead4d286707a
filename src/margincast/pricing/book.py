"""A netted book as tables on any stretch of dates, and its risk from those in any states."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.digest import digest
from margincast.basics.trees import mapped, take
from margincast.integration.grid import TimeGrid
from margincast.market.tenors import TENORS
from margincast.measures.base import Figures
from margincast.models.fx_pair import rates_and_fx
from margincast.models.market import Market
from margincast.pricing.keyed import keyed_risk
from margincast.pricing.positions import Position
from margincast.pricing.pricers.base import Pricer, PricerLayout, Reads, Tables
from margincast.pricing.pricers.cash_flows.pricer import CashFlowPricer
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.par import instruments_needed, par_hedge
from margincast.pricing.tables.states import Hedge, Scenario, States, StretchRates
from margincast.pricing.tables.stretch import CurveTerms, Stretch
from margincast.pricing.valuation.dates import longest_decay
from margincast.runtime.memo import Memo
from margincast.simm.risk import BASIS, FX_DELTA, INFLATION, IR_DELTA, LocalRisk, Risk, SuppliedRisk
from margincast.supplied.moving import MovingDeltas
from margincast.supplied.run_off import RunOff
from margincast.trades.cashflows import is_after

_NUMBERS_A_STRETCH = 8_000_000  # in its tables, at 8 bytes each
_NO_CLAIMS = CurveTerms((None,), ("OIS",), False, True, False, False)


class Part(NamedTuple):
    """One position in one market."""

    position: Position
    priced: Any  # from its pricer's `in_market`
    quantities: Float[Array, " quantity"]  # that are tabulated
    key: bytes | None = None  # if it has one, the parts with that key have the same tables

    @classmethod
    def of(cls, position: Position, market: Market, currencies: Sequence[str]) -> "Part":
        """`currencies` are the market's."""
        places = [currencies.index(name) for name in position.layout.currencies]
        priced = position.pricer.in_market(position.holdings.terms, *rates_and_fx(market, places))
        return cls(position, priced, position.quantities)

    @property
    def layout(self) -> PricerLayout:
        return self.position.layout

    @property
    def pricer(self) -> Pricer[Any]:
        return self.position.pricer


@dataclass(frozen=True)
class Book:
    """A netting set in one market, from which its tables on any dates are formed."""

    parts: Sequence[Part]
    curves: Mapping[str, CurveTerms]  # for each currency that has claims
    market: Market
    currencies: tuple[str, ...]  # of the market, the run's own first
    today: dt.date | None
    run_off: RunOff | None  # of a supplied CRIF
    netting_currencies: tuple[str, ...]  # in which modelled risk may net with that
    has_growths: bool = False  # whether supplied risk comes with its `growths`
    precision: type = np.float64  # of the figures in each state
    rounding: float = 0.0  # figures that all lie below this are what an exact offset left
    # Whether other trades will meet it on the same dates. Its par conversions then serve them too.
    shares_hedges: bool = False
    has_hedges: bool = True  # without them it gives only its `local_risks`
    _kept: Mapping[bytes, "BookTables"] = field(default_factory=dict)

    @property
    def quantities(self) -> int:
        """Its size, as a number of distinct cash flows whose tables would be as large."""
        return self._numbers // CashFlowPricer.numbers_a_quantity

    @property
    def path_cost(self) -> float:
        """The work of one path on one date, in pricers. A currency's SIMM counts as one too."""
        each = (1 + len(one.quantities) / one.pricer.quantities_a_pricer for one in self.parts)
        return len(self.curves) + sum(each)

    @property
    def _numbers(self) -> int:
        return sum(len(one.quantities) * one.pricer.numbers_a_quantity for one in self.parts)

    def held(self) -> "Book":
        """Without the positions that net to nothing."""
        return replace(self, parts=[one for one in self.parts if one.quantities.any()])

    def in_simm(self, with_traces: bool = False) -> "Book":
        """With only the claims that SIMM counts, and perhaps their `traced_quantities`."""
        parts = [one for one in self.parts if one.layout.in_simm]
        if with_traces:
            parts = [one._replace(quantities=one.position.traced_quantities) for one in parts]
        return replace(self, parts=parts).held()

    def dates_a_stretch(self, most: int) -> int:
        """Fewer for a large book, so that its tables' memory is bounded."""
        return min(max(_NUMBERS_A_STRETCH // max(self._numbers, 1), 4), most)

    @property
    def for_values(self) -> "Book":
        """With no deltas and no par conversion, which is quicker."""
        curves = {
            name: one._replace(
                indices=(None,) * len(one.indices), par=False, is_linear=True, has_deltas=False
            )
            for name, one in self.curves.items()
        }
        return replace(self, curves=curves, has_hedges=False)

    def in_market(self, market: Market, currency: str | None) -> "Book":
        """The same claims in a market that differs in one currency, or in the dollar's rate."""

        def moved(part: Part) -> Part:
            if currency not in part.layout.currencies:
                return part
            return part._replace(priced=Part.of(part.position, market, self.currencies).priced)

        return replace(self, parts=[moved(part) for part in self.parts], market=market)

    def again(self, before: "BookTables", currency: str | None) -> "BookTables":
        """As `on`, given the tables of the book that this came from by `in_market`."""
        parts = [part for part in self.parts if currency in part.layout.currencies]
        own = replace(self, parts=parts).on(before.grid)
        made = dict(zip(own.layouts, own.tables, strict=True))
        tables = tuple(made.get(*pair) for pair in zip(before.layouts, before.tables, strict=True))
        rates = before.rates | {name: one for name, one in own.rates.items() if name == currency}
        return replace(before, rates=rates, tables=tables, supplied=own.supplied, moving=own.moving)

    def keeping(self, stretches: Sequence[TimeGrid], memo: Memo) -> "Book":
        """The same book, with its tables on these stretches made once and for all."""
        return replace(
            self, _kept={np.array(one).tobytes(): self.on(one, memo) for one in stretches}
        )

    def on(
        self, grid: TimeGrid, memo: Memo | None = None, made: dict[object, Tables] | None = None
    ) -> "BookTables":
        """Books that are given one `memo` share their par conversions. If their parts have keys,
        they can share tables too, which are gathered in `made`.
        """
        if kept := self._kept.get(np.array(grid).tobytes()):
            return kept
        start = grid.cell_starts[0]
        live = [part for part in self.parts if is_after(part.pricer.last_payment, start)]
        stretches = self.stretches(grid, live)

        def tabulated(part: Part) -> Tables:
            key = part.key, grid.times.tobytes()
            known = {} if made is None or part.key is None else made
            if key not in known:
                own = [stretches[name] for name in part.layout.currencies]
                known[key] = part.pricer.tables(part.priced, part.quantities, own)
            return known[key]

        tables = tuple(map(tabulated, live))
        rates = {name: self.rates_on(one, name, memo) for name, one in stretches.items()}
        moving = dict(self._moving_on(grid))
        return BookTables(
            grid=grid,
            layouts=tuple(part.layout for part in live),
            rates={name: own for name, (own, _) in moving.items()} | rates,
            moving={name: deltas for name, (_, deltas) in moving.items()},
            tables=tables,
            supplied=self.supplied_on(grid),
            compounded={name for name in stretches if self.curves[name].compounding},
            precision=self.precision,
            rounding=self.rounding,
        )

    def _moving_on(self, grid: TimeGrid) -> Iterator[tuple[str, tuple[StretchRates, MovingDeltas]]]:
        """For each currency whose supplied deltas move with its state."""
        if not (run_off := self.run_off):
            return
        for name, struck in run_off.moving.items():
            rates = self.market.rates[self.currencies.index(name)]
            stretch = Stretch(
                grid, rates, _NO_CLAIMS, self.today, run_off.last_time, self.precision
            )
            aged_on = run_off.models[name], run_off.models[self.currencies[0]]
            deltas = MovingDeltas.of(rates.model, aged_on, struck, grid.times, stretch.model.centre)
            yield name, (self.rates_on(stretch, name), deltas)

    def supplied_on(self, grid: TimeGrid) -> SuppliedRisk | None:
        """What is left of a supplied CRIF, with the dates first."""
        if self.run_off is None:
            return None
        given = grid, self.netting_currencies
        growths = self.run_off.growths(*given) if self.has_growths else ()
        return self.run_off.risk(*given)._replace(growths=growths)

    def stretches(self, grid: TimeGrid, parts: Sequence[Part]) -> dict[str, Stretch]:
        """For each currency that these parts are in."""
        found = {}
        for name, curves in self.curves.items():
            if ends := [one.pricer.last_time for one in parts if name in one.layout.currencies]:
                rates = self.market.rates[self.currencies.index(name)]
                found[name] = Stretch(grid, rates, curves, self.today, max(ends), self.precision)
        return found

    def rates_on(self, stretch: Stretch, currency: str, memo: Memo | None = None) -> StretchRates:
        """One currency's model and par conversions on that stretch."""
        model, hedges = stretch.model, list[Hedge]()
        count = len(TENORS) if self.shares_hedges else instruments_needed(stretch)
        # No two netting sets have the same cells.
        memo = memo if self.shares_hedges or not stretch.grid.is_cell.any() else None
        market = memo and digest(stretch.rates, stretch.today, model.time)
        for curve in range(len(stretch.curves.indices) * stretch.curves.par * self.has_hedges):
            make = partial(par_hedge, stretch, curve, count)
            key = "par", market, stretch.curves.indices[curve], curve, count, stretch.precision
            hedges.append(memo.shared(key, make) if memo else make())
        decay = longest_decay(model, stretch.last_time + 0.0 * model.time)
        terms = decay, stretch.curves.sub_curves, tuple(hedges)
        return StretchRates(model.time, model.horizon, model.centre, *terms)


@dataclass(frozen=True)
class BookTables:
    """A book on one stretch. Claims that have ended, and their currencies, are left out."""

    grid: TimeGrid
    layouts: tuple[PricerLayout, ...]
    rates: dict[str, StretchRates]
    tables: tuple[Tables, ...]  # for each of the layouts
    supplied: SuppliedRisk | None  # with the dates first
    moving: dict[str, MovingDeltas]  # by currency
    compounded: set[str]  # the currencies whose coupons read ∫x
    precision: type
    rounding: float

    @property
    def reads(self) -> list[tuple[str, Reads]]:
        """With the currency whose paths are read."""
        pairs = zip(self.layouts, self.tables, strict=True)
        return [(layout.currencies[-1], tables.reads) for layout, tables in pairs]

    def pricer_figures(self, scenario: Scenario) -> list[Any]:
        """Each pricer's `Tables.figures`."""
        return [tables.figures(states) for tables, states in self.with_states(scenario)]

    def local_risks(self, figures: list[Any], scenario: Scenario) -> list[list[LocalRisk]]:
        """Of each pricer, in each of its currencies."""
        every = zip(self.with_states(scenario), figures, strict=True)
        return [list(tables.risks(own, states)) for (tables, states), own in every]

    def risk(self, scenario: Scenario) -> Risk:
        """Its arrays end in the scenario's axes."""
        return self.risk_of(self.pricer_figures(scenario), scenario)

    def risk_of(self, figures: list[Any], scenario: Scenario) -> Risk:
        """From the `pricer_figures`, which Autograd may be differentiating."""
        axes, found = scenario.state_axes, self.local_risks(figures, scenario)
        supplied = mapped(partial(_on_states, axes=axes), self.supplied)
        supplied = supplied and supplied._replace(
            time=self.grid.times, factors=self._factors(scenario)
        )
        if not found:
            return Risk(np.float64(0.0), {}, scenario.usd_rate(self.grid.times), supplied)
        # Only running coupons differ between quadrature's layers.
        found = [
            risks if risks[0].value.ndim == axes else take(risks, np.s_[..., None, :, :])
            for risks in found
        ]
        held = {name for layout in self.layouts for name in layout.currencies}
        rates = {name: one for name, one in self.rates.items() if name in held}
        risk = keyed_risk(list(zip(self.layouts, found, strict=True)), rates, scenario)
        return risk._replace(supplied=supplied)

    def _factors(self, scenario: Scenario) -> dict[tuple[str, str], Array]:
        """As a `SuppliedRisk` has them."""
        found: dict[tuple[str, str], Array] = {}
        for name, deltas in self.moving.items():
            offset = scenario.rates_state(name, self.rates[name]).offset
            by_rates, by_fx = deltas.factors(offset, scenario.fx_rate(name, self.grid.times))
            found |= {(kind, name): by_fx for kind in (FX_DELTA, INFLATION, BASIS)}
            found[IR_DELTA, name] = by_rates
        return found if scenario.state_axes == 2 else take(found, np.s_[:, None])

    def add_shares(self, ledgers: Sequence[Ledger], scenario: Scenario, slopes: list[Any]) -> None:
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

    def with_states(self, scenario: Scenario) -> Iterator[tuple[Tables, list[States]]]:
        """Each pricer's tables, with the states of its currencies."""
        states = {name: scenario.rates_state(name, rates) for name, rates in self.rates.items()}
        for layout, tables in zip(self.layouts, self.tables, strict=True):
            yield tables, [states[currency] for currency in layout.currencies]


def _on_states(by_date: Array, axes: int) -> Array:
    """With the dates moved from its first axis to their place among so many axes of states."""
    return by_date.T.reshape(*by_date.T.shape[:-1], *(1,) * (axes - 2), len(by_date), 1)
