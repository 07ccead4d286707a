"""The one path from claims to figures: pricers → risk, keyed as in a CRIF → measure.

Today's figures and a network's labels differ only in the `Scenario` and the `Measure` that they
give to `evaluate`. Every other future date goes through the tables of `pricing`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Protocol

from margincast.arrays import Array, Float, namespace
from margincast.measures.base import Figures, Measure
from margincast.models.base import Horizon
from margincast.pricers.layout import BookLayout
from margincast.pricers.par.conversion import Hedge, simm_deltas
from margincast.pricers.state import Exercise, FxFixings, RatesState, RunningCoupons
from margincast.risk import (
    FX_DELTA,
    FX_SHIFT,
    IR_DELTA,
    LocalRisk,
    Risk,
    RiskKey,
    SuppliedRisk,
    netted,
)
from margincast.runtime.trees import STATIC, branch, parts_of, take


class PreparedRates(NamedTuple):
    """One currency on one date."""

    time: Array
    horizon: Horizon
    centre: Array  # a state is given as its offset from this x
    longest_decay: Array  # B of the longest bond that the book reads
    par_instruments: tuple[Hedge, ...]  # of each curve; none for zero deltas


class Scenario(Protocol):
    """Some states of the whole market. Each method has its own kind."""

    def rates_state(self, currency: str, rates: PreparedRates) -> RatesState: ...

    def fx_rate(self, currency: str, time: Array) -> Array | None:
        """Units of the run's currency for one of this, in each state. None for the run's own."""

    def usd_rate(self, time: Array) -> Array:
        """US dollars for one unit of the run's currency, in each state."""


class Book(Protocol):
    """Some trades on one date. It is a tree of arrays, so it can hold many dates too."""

    def risk(self, scenario: Scenario) -> Risk: ...


def evaluate(measure: Measure, books: Sequence[Book], scenario: Scenario) -> Figures:
    """The measure's figures on one date, in each state of the scenario."""
    return measure.figures([book.risk(scenario) for book in books])


class StoredRisk(NamedTuple):
    """A book whose risk in the scenario's states was found earlier."""

    stored: Risk

    def risk(self, scenario: Scenario) -> Risk:
        return self.stored


# With the dates along the first axis: the dates themselves, and each earlier time whose state a
# book reads.
PathReads = list[Array]


@branch
@dataclass(frozen=True)
class BookByDate:
    """A book on one date, or on several along the first axis of every array."""

    layout: BookLayout = field(metadata=STATIC)
    rates: dict[str, PreparedRates]  # by currency
    claims: tuple[Any, ...]  # what each pricer of the layout prepared; None if it is left out
    supplied: SuppliedRisk | None = None

    @property
    def time(self) -> Array:
        return (self.supplied or next(iter(self.rates.values()))).time

    def on(self, dates: Array) -> "BookByDate":
        return take(self, dates)

    @property
    def path_reads(self) -> PathReads:
        return [
            self.time,
            *(times for coupons in parts_of(self, RunningCoupons) for times in coupons.times_read),
            *(fixings.time for fixings in parts_of(self, FxFixings)),
            *(rights.time for rights in parts_of(self, Exercise)),
        ]

    def risk(self, scenario: Scenario) -> Risk:
        states = {name: scenario.rates_state(name, rates) for name, rates in self.rates.items()}
        found = []
        for layout, prepared in zip(self.layout.pricers, self.claims, strict=True):
            own = [states[currency] for currency in layout.currencies]
            found.append(_no_risks(own) if prepared is None else layout.pricer.risk(prepared, own))
        return self.keyed(found, scenario)

    def keyed(self, found: Sequence[Sequence[LocalRisk]], scenario: Scenario) -> Risk:
        """From what each pricer found in each of its currencies to the book's CRIF and value."""
        value, blocks = 0.0, []
        for currency, sub_curves in self.layout.sub_curves:
            own = [
                (risks[layout.currencies.index(currency)], layout)
                for layout, risks in zip(self.layout.pricers, found, strict=True)
                if currency in layout.currencies
            ]
            fx_rate = scenario.fx_rate(currency, self.time)
            local_value = sum(risk.value for risk, _ in own)
            value = value + converted(local_value, fx_rate)
            counted: dict[tuple[str, ...], list[LocalRisk]] = {}
            for risk, layout in own:
                if layout.in_simm:
                    counted.setdefault(layout.regulations, []).append(risk)
            for regulations, risks in counted.items():
                state = scenario.rates_state(currency, self.rates[currency])
                for key, block in _crif(risks, sub_curves, self.rates[currency], state):
                    blocks.append(
                        {key._replace(regulations=regulations): converted(block, fx_rate)}
                    )
            if (
                not counted
            ):  # so that a book of exempt trades alone has a margin, of 0, in every state
                no_risk = namespace(local_value).zeros_like(local_value)[None]
                blocks.append({RiskKey(FX_DELTA, currency): no_risk})
        return Risk(value, netted(blocks), scenario.usd_rate(self.time), self.supplied)


@dataclass(frozen=True)
class DeferredBook:
    """A book that is too large to keep for all its dates. It is prepared for a few at a time."""

    time: Float[Array, " date"]
    path_reads: PathReads
    on: Callable[[Array], BookByDate]


DatedBook = BookByDate | DeferredBook


def _no_risks(states: Sequence[RatesState]) -> list[LocalRisk]:
    zeros = (namespace(state.offset).zeros_like(state.offset) for state in states)
    return [LocalRisk(zero, zero[None], {}) for zero in zeros]


def _crif(
    risks: Sequence[LocalRisk], sub_curves: Sequence[str], rates: PreparedRates, state: RatesState
) -> Iterable[tuple[RiskKey, Float[Array, "label *#state"]]]:
    """One currency's sensitivities, in that currency."""
    # All of the value moves with the currency.
    value = reduce(add, (risk.value for risk in risks))
    yield RiskKey(FX_DELTA, state.currency), FX_SHIFT * namespace(value).asarray(value)[None]
    zero_deltas = reduce(add, (risk.zero_deltas for risk in risks))
    by_curve = simm_deltas(zero_deltas, rates.par_instruments, state.offset)
    for sub_curve, deltas in zip(sub_curves, by_curve, strict=True):
        yield RiskKey(IR_DELTA, state.currency, sub_curve), deltas
    yield from netted(risk.others for risk in risks).items()


def converted(amount: Array, fx_rate: Array | None) -> Array:
    return amount if fx_rate is None else amount * fx_rate
