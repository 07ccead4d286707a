"""Any number of open options as one spline in the state, so that a path costs the same for all.

With one factor, an open option's figures depend on x(t) alone. So on each date they are added up at
the spline's knots. Close to its expiry an option's delta becomes a step, too narrow for the knots.
From then on it is valued on each path, as all the options of a small group are.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, cast

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.basics.trees import chunks, in_precision
from margincast.market.tenors import TENORS
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricing.pricers.options.groups import OptionTerms
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.splines import coefficient_matrix, spline_through
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import Splines, by_coefficients, no_figures, slots_of
from margincast.trades.cashflows import is_after

_AT_ONCE = 32  # options
_FEW = 16  # options. A group of no more than this has no spline.
KNOTS, _REACH = 97, 6.0  # over this many standard deviations of x(t) either side
_SPACING = 2 * _REACH / (KNOTS - 1)
_LEAST_STEP = 1.25 * _SPACING  # the standard deviation of the narrowest step that the spline takes
_LEAST_SCALE = 1e-7


class Options(Protocol):
    """Some options, in slots [date, slot]."""

    def add_to(self, figures: Array, offset: Array, basis: Array) -> None:
        """Their value, zero deltas and vegas. `basis` is that of the stretch's series."""

    def shares(self, slopes: Array, offset: Array, basis: Array) -> Float[Array, "date slot"]:
        """Each one's part of slopes · those figures."""


# From some of the stretch's dates, which option is in each of their slots, and whether it counts.
Slotted = Callable[
    [Int[Array, " date"], Int[Array, "date slot"], Bool[Array, "date slot"]], Options
]
Prepare = Callable[[Int[Array, " some"]], Slotted]  # from some options' places in their group


class _Live(NamedTuple):
    """Some options, on the dates from the first to the last on which any of them is live."""

    dates: slice
    options: Options
    quantity: Int[Array, "date slot"]

    @classmethod
    def of(cls, slotted: Slotted, is_live: Bool[Array, "date option"], quantity: Array) -> "_Live":
        first, last = np.flatnonzero(is_live.any(axis=1))[[0, -1]]
        dates = np.arange(first, last + 1)
        slots, counts = slots_of(is_live[dates])
        return cls(slice(first, last + 1), slotted(dates, slots, counts), quantity[slots])

    def add_to(self, figures: Array, offset: Array, basis: Array) -> None:
        self.options.add_to(figures[:, self.dates], offset[self.dates], basis[self.dates])

    def add_shares(self, ledger: Ledger, slopes: Array, offset: Array, basis: Array) -> None:
        shares = self.options.shares(slopes[:, self.dates], offset[self.dates], basis[self.dates])
        ledger.add(self.quantity, shares, self.dates)


class OpenBook:
    """One pricer's open options on a stretch of dates: a spline for those far from expiry, and the
    near ones as they are.
    """

    def __init__(self, stretch: Stretch) -> None:
        self._stretch, self._figure_count = stretch, stretch.figures + len(TENORS)
        spacing = _SPACING * (stretch.series.deviation + _LEAST_SCALE)
        knots = spacing * (np.arange(KNOTS) - KNOTS // 2)
        self._spacing, self._knots = in_precision((spacing, knots), stretch.precision)
        self._at_knots: Array = None
        self._splines: Splines | None = None
        self._near: list[_Live] = []
        # The far options are too many to keep, so only what prepares them again is.
        self._far: list[tuple[Callable[[], Slotted], Array, Array]] = []

    def hold(
        self,
        terms: OptionTerms,
        until: Float[Array, " option"],
        is_held: Bool[Array, " option"],
        prepare: Prepare,
        first: int = 0,
    ) -> None:
        """Adds a group of options. `until` is when each stops depending on x(t) alone, and `first`
        is the place of the first among its pricer's quantities.
        """
        stretch, order = self._stretch, np.argsort(until, kind="stable")
        alive = order[(is_held & is_after(until, stretch.times[0]))[order]]
        if not alive.size:
            return
        near = np.zeros(len(until))
        if len(until) > _FEW:
            near = first_near(terms, until, stretch.rates, stretch.grid.times)
        basis = stretch.series.basis(self._knots)
        for some in chunks(alive, _AT_ONCE):
            slotted, is_open = prepare(some), is_after(until[some], stretch.times)
            is_far = is_open & is_after(near[some], stretch.times)
            if is_far.any():
                if self._at_knots is None:
                    self._at_knots = no_figures(self._figure_count, self._knots)
                _Live.of(slotted, is_far, first + some).add_to(self._at_knots, self._knots, basis)
                self._far.append((partial(prepare, some), is_far, first + some))
            if (is_open & ~is_far).any():
                self._near.append(_Live.of(slotted, is_open & ~is_far, first + some))

    def figures_in(self, states: States) -> Float[Array, "figure date state"]:
        figures = no_figures(self._figure_count, states.offset)
        for options in self._near:
            options.add_to(figures, states.offset, states.basis(self._stretch.series))
        if self._far:
            if self._splines is None:
                coefficients = spline_through(np.moveaxis(self._at_knots, 0, -1))
                self._splines = Splines(coefficients, self._stretch.precision)
            self._splines.add_to(figures, *self._places(states))
        return figures

    def add_shares(self, ledger: Ledger, slopes: Array, states: States) -> None:
        for options in self._near:
            options.add_shares(ledger, slopes, states.offset, states.basis(self._stretch.series))
        if self._far:
            ledger.add_later(
                self._settle, by_coefficients(slopes, KNOTS + 2, *self._places(states))
            )

    def _settle(self, ledger: Ledger, slopes: Float[Array, "date coefficient figure"]) -> None:
        """The spline is linear in the figures at its knots, so the knots stand for the states."""
        by_knots = np.moveaxis(coefficient_matrix(KNOTS).T @ slopes, -1, 0).astype(
            self._knots.dtype
        )
        basis = self._stretch.series.basis(self._knots)
        for prepare, is_far, quantity in self._far:
            _Live.of(prepare(), is_far, quantity).add_shares(ledger, by_knots, self._knots, basis)

    def _places(self, states: States) -> tuple[Int[Array, " date"], Float[Array, "date state"]]:
        place = np.clip(states.offset / self._spacing + KNOTS // 2, 0, KNOTS - 1)
        return np.arange(len(place)), place


def first_near(options: OptionTerms, until: Array, rates: RatesModel, times: Array) -> Array:
    """The first of the times at which each option's step is too narrow for the spline.

    With ζ(t) = exp(2 a t) Var x(t), that step's variance is (ζ(expiry) / ζ(t) - 1) Var x(t). A
    quoted volatility below the model's narrows it in proportion.
    """
    dynamics = cast(GaussianDynamics, rates.model.dynamics)
    at_expiry, by_date = (dynamics.horizon(at).scale + _LEAST_SCALE for at in (until, times))
    narrowing = np.ones(len(until))
    if quotes := options.quotes:
        level = np.where(quotes.is_lognormal, abs(options.strike + quotes.shift), 1.0)
        ratio = np.clip(quotes.deviation * level / at_expiry, 1e-6, 1.0)
        narrowing = np.where(quotes.deviation > 0, ratio, 1.0)
    spare = np.log1p((_LEAST_STEP / narrowing) ** 2) / 2
    # Both sides are ln ζ / 2, which never falls with time.
    limit = dynamics.a * until + np.log(at_expiry) - spare
    reached = np.maximum.accumulate(dynamics.a * times + np.log(by_date))
    return np.append(times, np.inf)[np.searchsorted(reached, limit)]
