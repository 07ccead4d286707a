"""Bermudan swaptions: a spline in x(t) until a path exercises, and from then on a swap."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.market.tenors import TENORS
from margincast.pricers.bermudan.induction import Approach
from margincast.pricers.bermudan.payoff import Payoff, boundary_moments
from margincast.pricers.bermudan.pricer import BermudanPricer, next_expiries
from margincast.pricers.options.base import option_risk
from margincast.pricing.base import Reads, States, Tabulator, no_figures, tabulates
from margincast.pricing.exercised import Decisions, HeldSwaps, held_swaps
from margincast.pricing.ledger import Ledger
from margincast.pricing.series import chunks
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import Kept, Splines
from margincast.risk import LocalRisk
from margincast.runtime.trees import in_precision, take
from margincast.trades.cashflows import is_after

_AT_ONCE = 256  # pairs of a date and an option


class _Open(NamedTuple):
    """Pairs of a date and an open option, in order of date."""

    date: Int[Array, " pair"]
    right: Int[Array, " pair"]  # the option's place among the `Decisions`
    kept: Kept  # the figures that the splines and the breaks have
    smooth: Splines
    position: Float[Array, "pair 1"]
    approach: Approach  # with arrays [pair, 1]
    boundary: Float[Array, "pair 1"]
    width: Float[Array, "pair 1"]
    breaks: Float[Array, "pair moment figure"]

    def add_to(self, figures: Array, state: Array, is_used: Array) -> None:
        """`state` is x, and `is_used` whether the path has exercised. Both are [pair, path]."""
        place, weights, moments = self._weights(state, is_used)
        found = np.zeros((self.breaks.shape[-1], self.date[-1] + 1, place.shape[1]), place.dtype)
        self.smooth.add_to(found, self.date, place, weights)
        for date, own in self._by_date():
            breaks = self.breaks[own].reshape(-1, len(found))
            found[:, date] += breaks.T @ moments[own].reshape(len(breaks), -1)
        self.kept.add(figures[:, : found.shape[1]], found)

    def shares(self, slopes: Array, state: Array, is_used: Array) -> Float[Array, " pair"]:
        (place, weights, moments), kept = self._weights(state, is_used), slopes[self.kept.numbers]
        found = self.smooth.shares(kept, self.date, place, weights)
        for date, own in self._by_date():
            by_break = moments[own].reshape(-1, place.shape[1]) @ kept[:, date].T
            breaks = self.breaks[own]
            found[own] += np.sum(breaks * by_break.reshape(breaks.shape), axis=(1, 2))
        return found

    def _weights(self, state: Array, is_used: Array) -> tuple[Array, Array, Array]:
        """Where each path reads the spline, its weight on that, and its weights on the breaks."""
        log_bond, decay, intercept, slope, _ = self.approach
        weights, place = np.exp(log_bond - decay * state), intercept + slope * state
        weights *= self.position * np.subtract(1, is_used, dtype=weights.dtype)
        moments = np.stack(boundary_moments(place - self.boundary, self.width), axis=1)
        moments *= weights[:, None]
        return place, weights, moments

    def _by_date(self) -> Iterator[tuple[int, slice]]:
        ends = np.flatnonzero(np.diff(self.date, append=-1)) + 1
        return ((self.date[start], slice(start, end)) for start, end in pairwise([0, *ends]))


class BermudanTables(NamedTuple):
    stretch: Stretch
    decisions: Decisions
    open: list[_Open]
    swaps: HeldSwaps

    @property
    def reads(self) -> Reads:
        return self.swaps.reads

    def figures(self, states: Sequence[States]) -> Array:
        (paths,) = states
        figures = no_figures(self.stretch.figures + len(TENORS), paths.offset)
        for pairs, state, is_used in self._open_on(paths):
            pairs.add_to(figures, state, is_used)
        self.swaps.add_to(figures, paths)
        return figures

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [option_risk(figures, states[0].currency)]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        (paths,), options = states, self.decisions.options
        shares = np.zeros((len(paths.offset), len(options)))
        for pairs, state, is_used in self._open_on(paths):
            shares[pairs.date, pairs.right] = pairs.shares(slopes, state, is_used)
        ledger.add(options, shares)
        self.swaps.add_shares(ledger, slopes, paths)

    def _open_on(self, paths: States) -> Iterator[tuple[_Open, Array, Array]]:
        """With x for each of their pairs on each path, and whether that path has exercised."""
        _, rights, chances = self.decisions
        state = paths.offset + self.stretch.dates.model.centre.astype(paths.offset.dtype)
        for pairs in self.open:
            date, right = pairs.date, pairs.right
            yield (
                pairs,
                state[date],
                paths.used(rights)[chances[date, right], right, paths.lanes[date]],
            )


@tabulates(BermudanPricer)
class BermudanTabulator(Tabulator):
    numbers_a_quantity, quantities_a_pricer = 3000, 6

    def on(self, stretches: Sequence[Stretch]) -> BermudanTables:
        (stretch,), (group,), underlyings = stretches, self.pricer.groups, self.tables.underlyings
        options = np.flatnonzero(stretch.ends_after_start(group.ends) & (self.quantities != 0))
        decisions = Decisions.of(stretch, underlyings, options)
        is_open = is_after(group.rights.expiry[options], stretch.times)
        # Options that end at about the same time have about as many columns and figures.
        order = np.argsort(group.unstruck.flows.pay[options].max(axis=1), kind="stable")
        together = chunks(order[is_open[0, order]], _AT_ONCE // len(stretch.times))

        def prepared(rights: Array) -> _Open:
            date, place = np.nonzero(is_open[:, rights])
            own, dates = options[rights[place]], stretch.dates_at(date)
            upcoming, weights, onward = next_expiries(self.tables, own, dates, stretch.style)
            kept = Kept.of(weights.any(axis=(0, 1)))
            payoffs = _combined(self.tables.induction.payoffs, upcoming, weights[..., kept.numbers])
            (smooth, boundary, breaks), width = payoffs.blurred(onward.width, stretch.precision)
            columns = take((self.quantities[own], onward, boundary, width), (..., None))
            parts = in_precision((*columns, breaks), stretch.precision)
            return _Open(date, rights[place], kept, Splines(smooth, stretch.precision), *parts)

        is_physical = group.rights.is_physical
        return BermudanTables(
            stretch,
            decisions,
            [prepared(rights) for rights in together],
            held_swaps(stretch, underlyings, decisions, self.quantities, is_physical),
        )


def _combined(payoffs: Payoff, expiry: Int[Array, " pair"], weights: Array) -> Payoff:
    """As `Payoff.combined` for each pair, without the columns that its expiry has no use for."""
    smooth = np.empty((len(expiry), payoffs.smooth.shape[1], weights.shape[-1]))
    breaks = np.empty((len(expiry), payoffs.breaks.shape[1], weights.shape[-1]))
    for number in np.unique(expiry):
        own, pairs = take(payoffs, number), expiry == number
        used = np.flatnonzero(own.smooth.any(axis=0) | own.breaks.any(axis=0))
        own = own._replace(smooth=own.smooth[:, used], breaks=own.breaks[:, used])
        smooth[pairs], _, breaks[pairs] = own.combined(weights[np.ix_(pairs, used)])
    return Payoff(smooth, payoffs.boundary[expiry], breaks)
