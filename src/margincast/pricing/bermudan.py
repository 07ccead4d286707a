"""Bermudan swaptions: a spline in x(t) until a path exercises, and from then on a swap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.market.tenors import TENORS
from margincast.pricers.bermudan.induction import Approach
from margincast.pricers.bermudan.payoff import boundary_moments
from margincast.pricers.bermudan.pricer import BermudanPricer, open_bermudans
from margincast.pricers.options.base import option_risk
from margincast.pricing.base import Reads, States, Tabulator, no_figures, tabulates
from margincast.pricing.exercised import Decisions, HeldSwaps, held_swaps
from margincast.pricing.series import chunks
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import Splines
from margincast.risk import LocalRisk
from margincast.runtime.trees import in_precision, take
from margincast.trades.cashflows import is_after

_AT_ONCE = 128  # pairs of a date and an option


class _Open(NamedTuple):
    """Pairs of a date and an open option, in order of date."""

    date: Int[Array, " pair"]
    right: Int[Array, " pair"]  # the option's place among the `Decisions`
    smooth: Splines
    position: Float[Array, "pair 1"]
    approach: Approach  # with arrays [pair, 1]
    boundary: Float[Array, "pair 1"]
    width: Float[Array, "pair 1"]
    breaks: Float[Array, "pair moment figure"]

    def add_to(self, figures: Array, state: Array, is_used: Array) -> None:
        """`state` is x, and `is_used` whether the path has exercised. Both are [pair, path]."""
        log_bond, decay, intercept, slope, _ = self.approach
        weights, place = np.exp(log_bond - decay * state), intercept + slope * state
        weights *= self.position * ~is_used
        first = self.date[0]
        self.smooth.add_to(figures[:, first : self.date[-1] + 1], self.date - first, place, weights)
        moments = np.stack(boundary_moments(place - self.boundary, self.width), axis=1)
        moments *= weights[:, None]
        ends = np.flatnonzero(np.diff(self.date, append=-1)) + 1
        for start, end in zip([0, *ends], ends, strict=False):
            breaks = self.breaks[start:end].reshape(-1, len(figures))
            figures[:, self.date[start]] += breaks.T @ moments[start:end].reshape(len(breaks), -1)


class BermudanTables(NamedTuple):
    stretch: Stretch
    decisions: Decisions
    open: list[_Open]
    swaps: HeldSwaps

    @property
    def reads(self) -> Reads:
        return self.swaps.reads

    def risk(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        (paths,), (_, rights, chances) = states, self.decisions
        figures = no_figures(self.stretch.figures + len(TENORS), paths.offset)
        state = paths.offset + self.stretch.dates.model.centre.astype(figures.dtype)
        for pairs in self.open:
            date, right = pairs.date, pairs.right
            is_used = paths.used(rights)[chances[date, right], right, paths.lanes[date]]
            pairs.add_to(figures, state[date], is_used)
        self.swaps.add_to(figures, paths)
        return [option_risk(figures, paths.currency)]


@tabulates(BermudanPricer)
class BermudanTabulator(Tabulator):
    numbers_a_quantity = 3000

    def on(self, stretches: Sequence[Stretch]) -> BermudanTables:
        (stretch,), (group,), underlyings = stretches, self.pricer.groups, self.tables.underlyings
        options = np.flatnonzero(stretch.ends_after_start(group.ends) & (self.quantities != 0))
        decisions = Decisions.of(stretch, underlyings, options)
        dates, rights = np.nonzero(is_after(group.rights.expiry[options], stretch.times))

        def prepared(pairs: Array) -> _Open:
            date, own = dates[pairs], options[rights[pairs]]
            found = open_bermudans(self.tables, own, stretch.dates_at(date), stretch.style)
            (smooth, boundary, breaks), width = found.expectation
            columns = self.quantities[own], found.approach, boundary, width
            parts = in_precision((*take(columns, (..., None)), breaks), stretch.precision)
            return _Open(date, rights[pairs], Splines(smooth, stretch.precision), *parts)

        is_physical = group.rights.is_physical
        return BermudanTables(
            stretch,
            decisions,
            [prepared(pairs) for pairs in chunks(np.arange(len(dates)), _AT_ONCE)],
            held_swaps(stretch, underlyings, decisions, self.quantities, is_physical),
        )
