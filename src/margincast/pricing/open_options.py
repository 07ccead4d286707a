"""Any number of open options as one spline in the state, so that a path costs the same for all.

With one factor, an open option's figures depend on x(t) alone. So on each date they are added up at
the spline's knots. Close to its expiry an option's delta becomes a step, too narrow for the knots.
From then on it is valued on each path, as all the options of a small group are.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from margincast.arrays import Array, Bool, Float, Int
from margincast.market.tenors import TENORS
from margincast.pricers.options.groups import OptionTerms
from margincast.pricers.options.splines import spline_through
from margincast.pricers.options.table import KNOTS, TILE, first_near, knot_spacing
from margincast.pricing.base import States, no_figures
from margincast.pricing.series import chunks
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import Splines, slots_of
from margincast.runtime.trees import in_precision
from margincast.trades.cashflows import is_after

_AT_ONCE = 32  # options


class Options(Protocol):
    """Some options, in slots [date, slot]."""

    def add_to(self, figures: Array, offset: Array, basis: Array) -> None:
        """Their value, zero deltas and vegas. `basis` is that of the stretch's series."""


# From some of the stretch's dates, which option is in each of their slots, and whether it counts.
Slotted = Callable[
    [Int[Array, " date"], Int[Array, "date slot"], Bool[Array, "date slot"]], Options
]


class OpenBook:
    def __init__(self, stretch: Stretch) -> None:
        self._stretch, self.figures = stretch, stretch.figures + len(TENORS)
        spacing = knot_spacing(stretch.series.deviation)
        knots = spacing * (np.arange(KNOTS) - KNOTS // 2)
        self._spacing, self._knots = in_precision((spacing, knots), stretch.precision)
        self._at_knots: Array = None
        self._splines: Splines | None = None
        self._near: list[tuple[slice, Options]] = []

    def hold(
        self,
        terms: OptionTerms,
        until: Float[Array, " option"],
        is_held: Bool[Array, " option"],
        prepare: Callable[[Int[Array, " some"]], Slotted],
    ) -> None:
        """Adds a group of options. `until` is when each stops depending on x(t) alone."""
        stretch, order = self._stretch, np.argsort(until, kind="stable")
        alive = order[(is_held & is_after(until, stretch.times[0]))[order]]
        if not alive.size:
            return
        near = np.zeros(len(until))
        if len(until) - 1 > TILE:
            near = first_near(terms, until, stretch.rates, stretch.grid.times)
        basis = stretch.series.basis(self._knots)
        for some in chunks(alive, _AT_ONCE):
            slotted, is_open = prepare(some), is_after(until[some], stretch.times)
            is_far = is_open & is_after(near[some], stretch.times)
            if is_far.any():
                if self._at_knots is None:
                    self._at_knots = no_figures(self.figures, self._knots)
                dates, options = _while_live(slotted, is_far)
                options.add_to(self._at_knots[:, dates], self._knots[dates], basis[dates])
            if (is_open & ~is_far).any():
                self._near.append(_while_live(slotted, is_open & ~is_far))

    def figures_in(self, states: States) -> Float[Array, "figure date state"]:
        figures = no_figures(self.figures, states.offset)
        for dates, options in self._near:
            basis = states.basis(self._stretch.series)
            options.add_to(figures[:, dates], states.offset[dates], basis[dates])
        if self._at_knots is not None:
            if self._splines is None:
                coefficients = spline_through(np.moveaxis(self._at_knots, 0, -1))
                self._splines = Splines(coefficients, self._stretch.precision)
            place = np.clip(states.offset / self._spacing + KNOTS // 2, 0, KNOTS - 1)
            self._splines.add_to(figures, np.arange(len(place)), place)
        return figures


def _while_live(slotted: Slotted, is_live: Bool[Array, "date option"]) -> tuple[slice, Options]:
    """On the dates from the first to the last on which any of them is live."""
    first, last = np.flatnonzero(is_live.any(axis=1))[[0, -1]]
    dates = np.arange(first, last + 1)
    return slice(first, last + 1), slotted(dates, *slots_of(is_live[dates]))
