"""Any number of open options as one table in the state, so that a path costs the same for all.

With one factor, an open option's figures depend on x(t) alone. So on each date they are added up at
the table's knots, and a path reads the sum from a cubic spline. Close to its expiry an option's
delta becomes a step, too narrow for the knots. From then on it is valued on each path, as all the
options of a small group are.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

import numpy as np

from margincast.arrays import Array, Float, Int, formed_once, held_constant, namespace
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricers.dates import ModelDate
from margincast.pricers.options.groups import OptionTerms
from margincast.pricers.options.splines import spline_at, spline_through
from margincast.pricers.slots import filled_slots
from margincast.runtime.tiles import sum_over_tiles

TILE = 16  # options are valued this many at a time. A group of no more than this has no table.
KNOTS, _REACH = 97, 6.0  # over this many standard deviations of x(t) either side
_SPACING = 2 * _REACH / (KNOTS - 1)
_LEAST_STEP = 1.25 * _SPACING  # the standard deviation of the narrowest step that the table takes
_LEAST_SCALE = 1e-7


class Options(Protocol):
    """Some open options on one date, as a tuple of arrays whose first axis runs over them."""

    @property
    def sign(self) -> Float[Array, " slot"]:
        """0 for an empty slot."""

    @property
    def position(self) -> Float[Array, " slot"]:
        """How many of each we hold."""

    def figures(self, offset: Float[Array, " state"]) -> Float[Array, "figure state"]:
        """Of all of them together."""


class OpenSlots(NamedTuple):
    far: Int[Array, "*date far_slot"] | None  # the options in the table; None if there is none
    near: Int[Array, "*date near_slot"]


def open_slots(options: OptionTerms, until: Array, rates: RatesModel, times: Array) -> OpenSlots:
    """`until` [option] is when each stops depending on x(t) alone."""
    today = np.zeros(len(until))
    if len(until) - 1 <= TILE:
        return OpenSlots(None, filled_slots(today, until, times, TILE))
    near = np.minimum(first_near(options, until, rates, times), until)
    return OpenSlots(filled_slots(today, near, times, TILE), filled_slots(near, until, times, TILE))


def first_near(options: OptionTerms, until: Array, rates: RatesModel, times: Array) -> Array:
    """The first of the times at which each option's step is too narrow for the table.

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


def knot_spacing(scale: Array) -> Array:
    """In x, for a date on which x has this standard deviation."""
    return _SPACING * (held_constant(scale) + _LEAST_SCALE)


class StateTable(NamedTuple):
    spacing: Float[Array, ""]  # of the knots in x. The middle one is the date's centre.
    coefficients: Float[Array, "coefficient figure"]

    def at(self, offset: Float[Array, " state"]) -> Float[Array, "figure state"]:
        place = namespace(offset, self.spacing).clip(
            offset / self.spacing + KNOTS // 2, 0, KNOTS - 1
        )
        return formed_once([spline_at(self.coefficients, place)])[0].T


class OpenBook(NamedTuple):
    """A group's open options on one date."""

    table: StateTable | None
    near: Options

    def figures(self, offset: Float[Array, "*state"]) -> Float[Array, " figure *state"]:
        flat = offset.ravel()
        found = sum_over_tiles(
            lambda tile: tile.figures(flat), self.near, self.near.sign != 0, TILE
        )
        if self.table:
            found = found + self.table.at(flat)
        return found.reshape(-1, *offset.shape)


def prepare_open(
    options_at: Callable[[Array], Options], signs: Array, slots: OpenSlots, date: ModelDate
) -> OpenBook:
    """`options_at` prepares the options with the numbers that it is given."""
    table = None
    if slots.far is not None:
        spacing = knot_spacing(date.horizon.scale)
        offsets = spacing * (np.arange(KNOTS) - KNOTS // 2)
        is_live = signs[slots.far] != 0
        values = sum_over_tiles(
            lambda at: options_at(at).figures(offsets), slots.far, is_live, TILE
        )
        table = StateTable(spacing, spline_through(values.T))
    return OpenBook(table, options_at(slots.near))
