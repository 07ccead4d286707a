"""The market states in which tables are read, and all that tables ask of a path's past.

The states are quadrature's nodes or simulated paths. Neither knows a product: they give only the
weights that multiply a table's rows.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from margincast.basics.arrays import Array, Float, Int
from margincast.models.base import Horizon
from margincast.pricing.tables.series import Series
from margincast.pricing.tables.weights import Kept
from margincast.pricing.valuation.formulas import RunningCoupons


class Exercise(NamedTuple):
    """Rights that are used at the first of their expiries at which sign × (x(time) - level) > 0.

    An expiry that is still ahead has a time of 0, and a level that x never reaches.
    """

    time: Float[Array, "*date exercise slot"]
    level: Float[Array, "*date exercise slot"]
    deviation: Float[Array, "*date exercise slot"]  # of x at that time, seen from today
    sign: Float[Array, "*date slot"]


WEIGHTS_AT_ONCE = 1 << 18


class CouponOwners(NamedTuple):
    """For coupons that a path holds only if it has used a right."""

    rights: Exercise
    right: Int[Array, "... coupon"]  # its place among those
    exercises: Int[
        Array, "date coupon"
    ]  # how many of that right's exercise dates could have entered it


@dataclass(frozen=True, eq=False)
class Coupons:
    """The running coupons of a stretch, as rows whose weights are their growths.

    On each date only the coupons that are running then take a slot.
    """

    running: RunningCoupons  # with arrays [date, slot]
    kept: Kept
    entries: Float[Array, "date kept slot"]  # their figures, at the amounts that we hold
    quantity: Int[Array, "date slot"]  # that each belongs to
    owners: CouponOwners | None


class States(Protocol):
    """One currency's states on a stretch of dates.

    Only paths know the past. So quadrature's nodes have nothing from `lanes` on, and a pricer that
    asks for those must say that it `reads_path`.
    """

    @property
    def currency(self) -> str: ...

    @property
    def time(self) -> Float[Array, " date"]:
        """The dates, in years."""

    @property
    def offset(self) -> Float[Array, "date state"]:
        """x(t) less the date's centre."""

    def basis(self, series: Series) -> Float[Array, "date power state"]:
        """`Series.basis`, formed once for all the tables that share the series."""

    def with_coupons(self, figures: Array, coupons: Coupons) -> Array:
        """The figures plus those of these running coupons. It may overwrite them."""

    def coupon_shares(self, slopes: Array, coupons: Coupons) -> Float[Array, "date slot"]:
        """Each coupon's part of slopes · `with_coupons`."""

    @property
    def lanes(self) -> Int[Array, " date"]:
        """Which of several independent sets of paths each date is valued on."""

    def coupon_growths(self, coupons: RunningCoupons) -> Float[Array, "date slot state"]:
        """What multiplies each coupon's terms in each state."""

    def fx_rate_at(self, time: Float[Array, " date *slot"]) -> Array:
        """Units of the run's currency for one of this, on each path, or 1 for the run's own.

        A time before the date must be among the FX fixings that the tables say they read.
        """

    def inflation_noise(self, number: int, time: Float[Array, "date slot"]) -> tuple[Array, Array]:
        """H(t, time) of `models.inflation` on each path, and y(t), for this one of its factors."""

    def used(self, rights: Exercise) -> Array:
        """[count, right, lane, state]: whether each right has been used once 0, 1, 2 and so on of
        its expiries have come. Under a ramp it is a share, and otherwise a flag.
        """


class Hedge(Protocol):
    """One curve's par instruments on a stretch of dates."""

    def hedge(self, zero_deltas: Array, offset: Array) -> tuple[Array, Array]:
        """The curve's par deltas [tenor, *state], and the zero deltas that the hedge leaves.

        The zero deltas are the discount curve's and then, for a projection curve, its own.
        """


class StretchRates(NamedTuple):
    """What a book's states in one currency need to know of a stretch. Arrays run over its dates."""

    time: Array
    horizon: Horizon
    centre: Array  # a state is given as its offset from this x
    longest_decay: Array  # B of the longest bond that the book reads
    sub_curves: tuple[str, ...]  # SIMM's label for each curve
    par_instruments: tuple[Hedge, ...]  # of each curve; none for zero deltas


class Scenario(Protocol):
    """Some states of the whole market, on each date of a stretch."""

    state_axes: ClassVar[int]  # [date, state], and for quadrature its layers before those

    def rates_state(self, currency: str, rates: StretchRates) -> States: ...

    def fx_rate(self, currency: str, time: Array) -> Array | None:
        """Units of the run's currency for one of this, in each state. None for the run's own."""

    def usd_rate(self, time: Array) -> Array:
        """US dollars for one unit of the run's currency, in each state."""
