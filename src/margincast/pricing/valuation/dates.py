"""One currency's model on a date, with today's curve read, and cash flows as seen from there."""

from typing import NamedTuple

from margincast.basics.arrays import Array, Float, namespace, polynomial
from margincast.market.tenors import BASIS_POINT, TENORS, tents
from margincast.models.base import Horizon, Model

# expm1(s) / s, exact to 1e-14 for a basis point over 100 years and several times quicker.
_EXPM1_SERIES = (1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)


class Maturity(NamedTuple):
    """A time, with today's discount factor to it."""

    time: Float[Array, "*#item"]  # years from today
    log_discount: Float[Array, "*#item"]  # ln P(0, time)


def maturity(model: Model, time: Array) -> Maturity:
    return Maturity(time, model.log_discount(time))


class ModelDate(NamedTuple):
    """One currency's model at a time, or at each of an array of times."""

    now: Maturity
    horizon: Horizon
    centre: Array  # the x about which series are expanded. A state is given as its offset from it.
    # With `valuation_curve = "pillars"`: A / tenor and B / tenor [..., tenor] of the 12 yields.
    pillars: tuple[Array, Array] | None

    @property
    def time(self) -> Array:
        return self.now.time

    @property
    def drift_integral(self) -> Array:
        """∫φ from 0 to this time."""
        return self.horizon.log_mean_discount - self.now.log_discount

    def bond(self, paid: Maturity) -> tuple[Array, Array]:
        """A and B in ln P(time, paid) = A - B x. A bond that has matured is worth 1."""
        xp = namespace(self.time, *paid, self.centre)
        length = xp.maximum(paid.time - self.time, 0.0)
        if self.pillars is None:
            convexity, b = self.horizon.bond(length)
            forward = xp.where(length > 0, paid.log_discount - self.now.log_discount, 0.0)
            return forward + convexity, b
        weights = length * tents(length, TENORS)  # linear in yield
        a, b = (xp.einsum("k...,...k->...", weights, part) for part in self.pillars)
        return a, b


def model_date(model: Model, time: Array, on_pillars: bool) -> ModelDate:
    """The model at these times, in years. `on_pillars` values bonds from its 12 yields alone."""
    yields = None
    if on_pillars:
        start = namespace(time).asarray(time)[..., None]
        a, b = model.bond(start, start + TENORS)
        yields = a / TENORS, b / TENORS
    horizon = model.dynamics.horizon(time)
    return ModelDate(maturity(model, time), horizon, horizon.centre, yields)


def longest_decay(date: ModelDate, last_time: Array) -> Array:
    """B of the bond that matures at `last_time`: how fast the longest flow moves with x."""
    return date.bond(Maturity(last_time, 0.0))[1]


class TimeCell(NamedTuple):
    """The span of time that a date stands for in MVA's integral. A reported date's is empty."""

    start: Array
    end: Array


class PricingDate(NamedTuple):
    """All that a pricer needs to know of one currency on one date."""

    model: ModelDate
    knots: Float[Array, "*date curve tenor"]  # where the tents peak, in years from the date
    cell: TimeCell
    # What the cross-currency basis adds to ln P(0, time). None if the currency has no basis.
    basis_log_discount: Array | None = None

    @property
    def time(self) -> Array:
        return self.model.time

    def durations(self, length: Float[Array, "*row"], curve: Array) -> Float[Array, " tent *row"]:
        """Minus the derivative of ln P by each tent's height, for bonds this many years long.

        The tents run over the curves, then the tenors. Each bond reads its own `curve` alone.
        """
        xp = namespace(length, self.knots)
        return xp.concatenate(
            [(curve == n) * length * tents(length, knots) for n, knots in enumerate(self.knots)]
        )


def relative_deltas(durations: Array, par: bool) -> Array:
    """The relative change in a value for 1 bp on each tent, from its `durations`.

    Par deltas are built from derivatives. Zero deltas are the paper's one-sided bumps.
    """
    shifts = -BASIS_POINT * durations
    return shifts if par else shifts * polynomial(_EXPM1_SERIES, shifts)


class FlowTerms(NamedTuple):
    """Cash flows on one date. Row j is worth value_j × exp(-decay_j × offset), if it counts."""

    value: Float[Array, "*row"]  # where the state is at its centre
    decay: Float[Array, "*row"]
    # Its figures as multiples of that. The figures are the value, then the zero deltas, and then
    # the two of `cash_flows.basis` for flows that have basis risk.
    multiples: Float[Array, " figure *row"]

    @property
    def figures(self) -> Array:
        """[figure, row], where the state is at its centre."""
        return self.value * self.multiples
