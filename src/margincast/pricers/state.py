"""The market states in which a pricer is asked for risk: today's, quadrature's nodes, or paths."""

from typing import NamedTuple, Protocol

from margincast.arrays import Array, Bool, Float
from margincast.models.base import Horizon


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


class Compounding(NamedTuple):
    """The part of each overnight coupon that has accrued: ∫x from its reset to `until`."""

    applies: Float[Array, " slot"]  # the weight on that integral: 1, or 0 for a term coupon
    until: Float[Array, " slot"]
    at_until: Horizon


class RunningCoupons(NamedTuple):
    """Coupons that have reset and are unpaid. Their worth depends on the path, not on x(t) alone.

    Each is worth its term times the growth that the path has locked in, whose log is
    on_reset × x(reset), plus ∫x so far if it compounds. A method finds these by their class, and
    supplies that growth through `RatesState.coupon_figures`.
    """

    terms: FlowTerms
    is_running: Bool[Array, " slot"]  # false for an empty slot, whose terms are 0
    on_reset: Float[Array, " slot"]
    reset: Float[Array, " slot"]
    at_reset: Horizon
    compounding: Compounding | None  # None if no coupon of the book compounds

    @property
    def times_read(self) -> list[Array]:
        """Those at which their growths read a path."""
        accrual = self.compounding
        return [self.reset, *([accrual.until * accrual.applies] if accrual else [])]


COUPONS_A_TILE = 16  # that are valued, or skipped, together


class Exercise(NamedTuple):
    """Rights that are used at the first of their chances at which sign × (x(time) - level) > 0.

    A method finds these by their class too. A chance that is still ahead of the date has a time of
    0, and a level that x never reaches.
    """

    time: Float[Array, "*date chance slot"]
    level: Float[Array, "*date chance slot"]
    deviation: Float[Array, "*date chance slot"]  # of x at that time, seen from today
    sign: Float[Array, "*date slot"]  # 0 for an empty slot


class FxFixings(NamedTuple):
    """Earlier times whose FX rates a pricer reads. A method finds these by their class too."""

    time: Float[Array, "*date slot"]  # 0 for an empty slot


class RatesState(Protocol):
    """One currency's states on one date. Every figure ends in the axes of `offset`."""

    @property
    def currency(self) -> str: ...

    @property
    def time(self) -> Array:
        """The date's, in years."""

    @property
    def offset(self) -> Float[Array, "*#state"]:
        """x(t) less the date's centre."""

    def coupon_figures(
        self, coupons: RunningCoupons, held: Array = 1.0
    ) -> Float[Array, " figure *state"]:
        """The value and zero deltas of these coupons, each counted `held` [slot, *state] times."""

    def coupon_growths(self, coupons: RunningCoupons) -> Float[Array, " slot *state"]:
        """What multiplies each coupon's terms in each state. Only paths know this."""

    def fx_rate_at(self, time: Float[Array, "*slot"]) -> Array:
        """Units of the run's currency for one of this, [*slot, *state], or 1 for the run's own.

        A time before the date must be among the `FxFixings` that the pricer prepared.
        """

    def exercised(self, rights: Exercise) -> Float[Array, " slot *state"]:
        """1 where each right has been used, else 0. Only paths know this.

        For derivatives the jump becomes a ramp, narrow beside x's standard deviation at its time.
        """
