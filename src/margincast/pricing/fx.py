"""Claims in two currencies. Each row's weight is found on each path, on the dates when it lives."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Bool, Int
from margincast.market.steps import Steps
from margincast.models.gaussian import GaussianDynamics
from margincast.pricers.fx import linked, option
from margincast.pricing.base import Reads, States, Tabulator, tabulates
from margincast.pricing.series import spans
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import slots_of, summed
from margincast.risk import LocalRisk
from margincast.runtime.trees import in_precision, take
from margincast.trades.cashflows import is_after

_AT_ONCE = 16  # slots


def _slots(is_live: Bool[Array, "date row"]) -> Int[Array, "date slot"]:
    """An empty slot has the last row, which is padding."""
    slots, counts = slots_of(is_live)
    return np.where(counts, slots, -1)


def _in_chunks(rows: Array, slots: int) -> list[Array]:
    """Arrays whose last axis runs over the slots, cut so that their weights stay in the cache."""
    return [take(rows, (..., some)) for some in spans(slots, _AT_ONCE)]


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
    options: list[option.OpenOptions]

    @property
    def reads(self) -> Reads:
        return Reads()

    def risk(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        log_rate = option.log_rate_of(states)
        parts = (option.option_figures(some, states, log_rate, summed) for some in self.options)
        return option.option_risks(_added(parts), states)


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
        return OptionTables(_in_chunks(options, slots.shape[1]))


class LinkedTables(NamedTuple):
    ahead: list[linked.Forwards]
    prepared: linked.PreparedLinks

    @property
    def reads(self) -> Reads:
        return Reads((), self.prepared.running.times_read, [self.prepared.fixings.time])

    def risk(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        ahead = _added(linked.forward_figures(some, states, summed) for some in self.ahead)
        begun = linked.begun_figures(self.prepared, states, summed)
        return linked.linked_risks(ahead, begun, states)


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
        return LinkedTables(_in_chunks(own.ahead, ahead.shape[1]), own)
