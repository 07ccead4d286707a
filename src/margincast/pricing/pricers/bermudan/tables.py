"""Bermudan swaptions: a spline in x(t) until a path exercises, and from then on a swap."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks, in_precision, take
from margincast.market.tenors import TENORS, tents
from margincast.models.gaussian import GaussianDynamics
from margincast.pricing.pricers.base import Reads, option_risk
from margincast.pricing.pricers.bermudan.induction import (
    Approach,
    Induction,
    approach,
    extra_variance,
)
from margincast.pricing.pricers.bermudan.payoff import LEAST_WIDTH, Payoff, boundary_moments
from margincast.pricing.pricers.bermudan.quoted import state_gap
from margincast.pricing.pricers.options.exercised import Decisions, HeldSwaps, Underlyings
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import Kept, Splines, no_figures
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import LocalRisk
from margincast.trades.cashflows import is_after

_AT_ONCE = 256  # pairs of a date and an option


class PricedBermudans(NamedTuple):
    dynamics: GaussianDynamics
    underlyings: Underlyings
    induction: Induction
    expiry_numbers: Int[Array, "option exercise"]  # in the induction


class _Open(NamedTuple):
    """Pairs of a date and an open option, in order of date."""

    date: Int[Array, " pair"]
    right: Int[Array, " pair"]  # the option's place among the `Decisions`
    kept: Kept  # the figures that the splines and the breaks have
    smooth: Splines
    position: Float[Array, "pair 1"]
    approach: Approach  # with arrays [pair, 1]
    boundary: Float[Array, "pair 1"]
    # The mass and the cubic at the next exercise boundary, whose expectations each path adds.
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
        log_bond, decay, intercept, slope, width = self.approach
        weights, place = np.exp(log_bond - decay * state), intercept + slope * state
        weights *= self.position * np.subtract(1, is_used, dtype=weights.dtype)
        moments = np.stack(boundary_moments(place - self.boundary, width), axis=1)
        moments *= weights[:, None]
        return place, weights, moments

    def _by_date(self) -> Iterator[tuple[int, slice]]:
        ends = np.flatnonzero(np.diff(self.date, append=-1)) + 1
        return ((self.date[start], slice(start, end)) for start, end in pairwise([0, *ends]))


class BermudanTables(NamedTuple):
    """A currency's Bermudans on one stretch: splines for the open ones, and the swaps entered."""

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
        _, rights, exercises = self.decisions
        state = paths.offset + self.stretch.dates.model.centre.astype(paths.offset.dtype)
        for pairs in self.open:
            date, right = pairs.date, pairs.right
            yield (
                pairs,
                state[date],
                paths.used(rights)[exercises[date, right], right, paths.lanes[date]],
            )


def open_bermudans(
    stretch: Stretch,
    priced: PricedBermudans,
    options: Int[Array, " right"],
    last_expiries: Float[Array, " option"],
    quantities: Float[Array, " option"],
) -> list[_Open]:
    """Each of these `options` on each date before its last expiry, some pairs at a time."""
    is_open = is_after(last_expiries[options], stretch.times)
    # Options that end at about the same time have about as many columns and figures.
    order = np.argsort(priced.underlyings.flows.pay.time[options].max(axis=1), kind="stable")

    def tabulated(rights: Array) -> _Open:
        date, place = np.nonzero(is_open[:, rights])
        own, dates = options[rights[place]], stretch.dates_at(date)
        upcoming, weights, onward = next_expiries(
            priced, own, FlowValuation(dates, stretch.curves.is_linear)
        )
        kept = Kept.of(weights.any(axis=(0, 1)))
        payoffs = _combined(priced.induction.payoffs, upcoming, weights[..., kept.numbers])
        smooth, boundary, breaks = payoffs.blurred(onward.width, stretch.precision)
        onward = onward._replace(width=np.maximum(onward.width, LEAST_WIDTH))
        columns = take((quantities[own], onward, boundary), (..., None))
        parts = in_precision((*columns, breaks), stretch.precision)
        return _Open(date, rights[place], kept, Splines(smooth, stretch.precision), *parts)

    together = chunks(order[is_open[0, order]], _AT_ONCE // len(stretch.times))
    return [tabulated(rights) for rights in together]


def next_expiries(
    priced: PricedBermudans, option: Array, valuation: FlowValuation
) -> tuple[Array, Array, Approach]:
    """For each option on its own date: the number of its next expiry in the induction, the weights
    [*pair, column, figure] that turn that payoff's columns into figures, and the way there.

    The date's arrays are scalars, or have the shape [*pair, 1].
    """
    date = valuation.date
    expiries, dynamics = priced.underlyings.boundaries.expiries[option], priced.dynamics
    is_ahead = is_after(expiries, date.time)
    exercise, numbers = np.argmax(is_ahead, axis=-1, keepdims=True), priced.expiry_numbers[option]
    upcoming, induction = np.take_along_axis(numbers, exercise, axis=-1), priced.induction
    times, grids, law = take((induction.times, induction.grids, induction.law), upcoming)
    flows = valuation.projected(take(priced.underlyings.flows, option))
    variances = dynamics.moments(date.time, np.maximum(expiries, date.time)).state
    onward = approach(dynamics, date.model, times, grids, law)
    if induction.law and law:
        kept = np.exp(-2 * dynamics.a * is_ahead * (expiries - date.time))
        so_far = law.variance(dynamics, date.time)
        variances = is_ahead * (induction.law.last_variance[numbers] - kept * so_far)
        entered = flows.value * (priced.underlyings.exercise_of_flow[option] >= exercise)
        extra = extra_variance(law, dynamics, date.time)
        onward = onward.from_state(state_gap(entered, flows.decay, extra[..., 0])[..., None])
    # A boundary's mass, times the variance of x that is left until it, is vega times volatility.
    on_expiries = variances * tents(expiries - date.time, TENORS)
    by_figure = [
        np.concatenate([flows.multiples, np.zeros((len(flows.multiples), *expiries.shape))], -1),
        np.concatenate([np.zeros((len(TENORS), *flows.value.shape)), on_expiries], -1),
    ]
    return upcoming[..., 0], np.moveaxis(np.concatenate(by_figure), 0, -1), take(onward, (..., 0))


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
