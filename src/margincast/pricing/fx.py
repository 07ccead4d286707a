"""Claims in two currencies. Each row's weight is found on each path, on the dates when it lives."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from margincast.arrays import Array, Bool, Int
from margincast.market.steps import Steps
from margincast.models.gaussian import GaussianDynamics
from margincast.pricers.fx import linked, option
from margincast.pricing.base import Reads, States, Tabulator, tabulates
from margincast.pricing.ledger import Ledger, row_shares
from margincast.pricing.series import spans
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import slots_of, summed
from margincast.risk import LocalRisk
from margincast.runtime.trees import in_precision, take
from margincast.trades.cashflows import is_after

_AT_ONCE = 16  # slots

Rows = TypeVar("Rows")


def _slots(is_live: Bool[Array, "date row"]) -> Int[Array, "date slot"]:
    """An empty slot has the last row, which is padding."""
    slots, counts = slots_of(is_live)
    return np.where(counts, slots, -1)


def _in_chunks(rows: Rows, slots: Int[Array, "date slot"]) -> list[tuple[Rows, Array]]:
    """Arrays whose last axis runs over the slots, cut so that their weights stay in the cache."""
    return [take((rows, slots), (..., some)) for some in spans(slots.shape[1], _AT_ONCE)]


def _apart(figures: Array, weights: Array) -> tuple[Array, Array]:
    """In place of their product."""
    return figures, weights


def _shares(products: Sequence[tuple[Array, Array]], slopes: Sequence[Array]) -> Array:
    return sum(row_shares(*rows, own) for rows, own in zip(products, slopes, strict=True))


def _added(parts: Iterable[tuple[Array, ...]]) -> tuple[Array, ...]:
    parts = iter(parts)
    totals = next(parts)
    for part in parts:
        for total, figures in zip(totals, part, strict=True):
            total += figures
    return totals


def _until(dynamics: GaussianDynamics, time: float) -> GaussianDynamics:
    """Without the changes of σ after this time, each of which would cost an empty integral."""
    count = np.searchsorted(dynamics.sigma.breaks, time)
    return dynamics._replace(
        sigma=Steps(dynamics.sigma.breaks[:count], dynamics.sigma.values[: count + 1])
    )


class OptionTables(NamedTuple):
    options: list[tuple[option.OpenOptions, Array]]  # with the quantity in each slot

    @property
    def reads(self) -> Reads:
        return Reads()

    def figures(self, states: Sequence[States]) -> tuple[Array, ...]:
        given = states, option.log_rate_of(states), summed
        return _added(option.option_figures(some, *given) for some, _ in self.options)

    def risks(self, figures: Sequence[Array], states: Sequence[States]) -> Sequence[LocalRisk]:
        return option.option_risks(figures, states)

    def add_shares(self, ledger: Ledger, slopes: Sequence[Array], states: Sequence[States]) -> None:
        given = states, option.log_rate_of(states), _apart
        for some, quantity in self.options:
            ledger.add(quantity, _shares(option.option_figures(some, *given), slopes))


@tabulates(option.FxOptionPricer)
class FxOptionTabulator(Tabulator):
    numbers_a_quantity, quantities_a_pricer = 100, 15

    def on(self, stretches: Sequence[Stretch]) -> OptionTables:
        every, expiry = self.tables, self.tables.terms.expiry
        slots = _slots(is_after(expiry, stretches[0].times) & (self.quantities != 0))
        terms, deliveries, variance = take((*every[:2], every.todays_variance), slots)
        dynamics = tuple(_until(one, expiry.max()) for one in every.dynamics)
        own = option.OptionTables(terms, deliveries, every.pair, dynamics, variance)
        dates, style = [one.dates for one in stretches], stretches[0].style
        options = self.pricer.prepare(own, self.quantities[slots], dates, (), style)
        options = in_precision(options, stretches[0].precision)
        return OptionTables(_in_chunks(options, slots))


class LinkedTables(NamedTuple):
    ahead: list[tuple[linked.Forwards, Array]]  # with the quantity in each slot
    prepared: linked.PreparedLinks
    begun: Int[Array, "date slot"]  # likewise, for its other flows

    @property
    def reads(self) -> Reads:
        return Reads((), self.prepared.running.times_read, [self.prepared.fixings.time])

    def figures(self, states: Sequence[States]) -> tuple[Sequence[Array], Sequence[Array]]:
        ahead = _added(linked.forward_figures(some, states, summed) for some, _ in self.ahead)
        return ahead, linked.begun_figures(self.prepared, states, summed)

    def risks(self, figures: Sequence[Array], states: Sequence[States]) -> Sequence[LocalRisk]:
        return linked.linked_risks(figures[0], figures[1], states)

    def add_shares(self, ledger: Ledger, slopes: Sequence[Array], states: Sequence[States]) -> None:
        for some, quantity in self.ahead:
            ledger.add(quantity, _shares(linked.forward_figures(some, states, _apart), slopes[0]))
        begun = linked.begun_figures(self.prepared, states, _apart)
        ledger.add(self.begun, _shares(begun, slopes[1]))


@tabulates(linked.FxLinkedPricer)
class FxLinkedTabulator(Tabulator):
    numbers_a_quantity, quantities_a_pricer = 100, 15

    def on(self, stretches: Sequence[Stretch]) -> LinkedTables:
        now, terms = stretches[0].times, self.terms
        is_live = is_after(terms.until, now) & (self.quantities != 0)
        ahead = _slots(is_live & is_after(terms.fixing, now))
        begun = _slots(is_live & ~is_after(self.pricer.first_fixing, now))
        dates, style = [one.dates for one in stretches], stretches[0].style
        prepared = self.pricer.prepare(self.tables, self.quantities, dates, begun, style, ahead)
        # The times at which paths are read stay in double precision.
        own, running = in_precision(prepared, stretches[0].precision), prepared.running
        own = own._replace(
            fixings=prepared.fixings, running=running._replace(terms=own.running.terms)
        )
        return LinkedTables(_in_chunks(own.ahead, ahead), own, begun)
