"""The swaps that exercise has left us, each on exactly the paths on which it was exercised.

Each swap is a series in the state, as in `pricers.series`, plus its running coupons. So a date
costs one product of the swaps' coefficients with a matrix of which path holds which.
"""

from typing import NamedTuple

from margincast.arrays import Array, Float, Int, formed_once, namespace
from margincast.models.market import RatesModel
from margincast.pricers.base import Padding, Style
from margincast.pricers.cash_flows.tables import Fixing, TabulatedFlows, tabulate_fixings
from margincast.pricers.cash_flows.valuation import FlowValuation
from margincast.pricers.dates import PricingDate, longest_decay
from margincast.pricers.options.base import by_option
from margincast.pricers.options.groups import OptionGroup, OptionTerms
from margincast.pricers.series import hermite_basis, hermite_terms
from margincast.pricers.slots import filled_slots
from margincast.pricers.state import Exercise, RatesState, RunningCoupons
from margincast.runtime.tiles import map_over_tiles, sum_over_tiles
from margincast.runtime.trees import take
from margincast.trades.cashflows import is_after

NEVER = 100.0  # a level that x cannot reach
_PREPARED_TOGETHER = 16  # swaps
_FEW = 32  # swaps. More than this take a shorter series.


def _tile(chances: int) -> int:
    """How many swaps are valued, or skipped, together. A Bermudan's cost more, so fewer are."""
    return 64 if chances == 1 else _PREPARED_TOGETHER


class Boundaries(NamedTuple):
    """An option is exercised at its first expiry at which sign × (x - level) > 0."""

    expiries: Float[Array, "option chance"]
    level: Float[Array, "option chance"]
    deviation: Float[Array, "option chance"]  # of x at each expiry, seen from today
    sign: Float[Array, " option"]

    def so_far(self, time: Array, last_chance: Array = None) -> Exercise:
        """With the chances that have come by `time`, up to each option's `last_chance` if given."""
        xp = namespace(time, self.level)
        counts = ~is_after(self.expiries, time)
        if last_chance is not None:
            counts = counts & (xp.arange(self.expiries.shape[1]) <= last_chance[:, None])
        return Exercise(
            time=(counts * xp.minimum(self.expiries, time)).T,
            level=xp.where(counts, self.level, NEVER * self.sign[:, None]).T,
            deviation=self.deviation.T,
            sign=self.sign,
        )


class Underlyings(NamedTuple):
    """A group's payer swaps, with today's curves read."""

    flows: TabulatedFlows  # [option, flow]
    fixing: Fixing
    chance_of_flow: Int[Array, "option flow"]
    boundaries: Boundaries


def tabulate_underlyings(
    options: OptionTerms, flows: TabulatedFlows, level: Array, rates: RatesModel, on_pillars: bool
) -> Underlyings:
    """`level` [option, chance] is the exercise boundary in x."""
    deviation = rates.model.dynamics.horizon(options.expiries).scale
    return Underlyings(
        flows,
        tabulate_fixings(flows, rates.model, on_pillars),
        options.chance_of_flow,
        Boundaries(options.expiries, level, deviation, options.sign),
    )


class SwapSlots(NamedTuple):
    swaps: Int[Array, "*date swap_slot"]  # the options that may have been exercised
    running: Int[Array, "*date coupon_slot"]  # their running coupons, numbered across the table


def coupon_lives(group: OptionGroup) -> tuple[Array, Array]:
    """From when until when each flow is a running coupon. Cash settlement leaves none."""
    flows = group.unstruck.flows
    return flows.reset.ravel(), (flows.pay * group.rights.is_physical[:, None]).ravel()


def swap_slots(group: OptionGroup, times: Array, padding: Padding | None) -> SwapSlots | None:
    """None if every option is settled in cash."""
    if not group.rights.is_physical.any():
        return None
    first_expiry, tile = group.unstruck.expiries[:, 0], _tile(group.unstruck.expiries.shape[1])
    return SwapSlots(
        filled_slots(first_expiry, group.ends * group.rights.is_physical, times, tile),
        filled_slots(*coupon_lives(group), times, tile, padding.running if padding else 1),
    )


class HeldSwaps(NamedTuple):
    """On one date. The amounts are those that we hold on a path that has exercised."""

    # The value and zero deltas of the flows that have not reset: a series with this decay.
    coefficients: Float[Array, "power figure swap_slot"]
    decay: Float[Array, ""]
    deviation: Float[Array, ""]  # of its Hermite polynomials
    exercise: Exercise
    running: RunningCoupons
    owners: Exercise  # of the option that each of those coupons belongs to

    def figures(self, state: RatesState) -> Float[Array, "figure path"]:
        xp = namespace(state.offset, self.decay)
        tile, is_few = _tile(len(self.exercise.time)), len(self.exercise.sign) <= _FEW
        polynomials = hermite_basis(state.offset, self.deviation, len(self.coefficients))
        basis = xp.exp(-self.decay * state.offset) * polynomials

        def of_swaps(some: tuple[Array, Exercise]) -> Array:
            coefficients, held = some[0], state.exercised(some[1])
            if is_few:  # the product is smaller this way round
                return xp.tensordot(coefficients, basis[:, None] * held, ([0, 2], [0, 1]))
            terms = xp.tensordot(coefficients, held, axes=1)
            return sum(terms[power] * basis[power] for power in range(len(basis)))

        def of_coupons(some: tuple[RunningCoupons, Exercise]) -> Array:
            return state.coupon_figures(some[0], state.exercised(some[1]))

        swaps, coupons = (self.coefficients, self.exercise), (self.running, self.owners)
        settled = sum_over_tiles(of_swaps, swaps, self.exercise.sign != 0, tile, axis=-1)
        return settled + sum_over_tiles(of_coupons, coupons, self.owners.sign != 0, tile, axis=-1)


def prepare_swaps(
    underlyings: Underlyings,
    positions: Float[Array, " option"],
    date: PricingDate,
    slots: SwapSlots,
    style: Style,
) -> HeldSwaps:
    flows, boundaries = underlyings.flows, underlyings.boundaries
    xp, valuation = namespace(date.time, flows.amount), FlowValuation(date, style.par)
    payer_swaps = positions * boundaries.sign
    middle = longest_decay(date.model, xp.maximum(flows.pay.time, flows.start.time).max()) / 2
    length, deviation = style.series_length, 0.0 * middle
    if len(slots.swaps) > _FEW and length > 1:
        length, deviation = max(length // 2, 4), date.model.horizon.scale

    def coefficients(options: Array) -> Array:
        own = formed_once(valuation.projected(take(flows, options)))
        terms = hermite_terms(own.decay, middle, deviation, length) * own.value
        return xp.einsum("msj,fsj->smf", terms, own.multiples)

    is_live = boundaries.sign[slots.swaps] != 0
    series = map_over_tiles(coefficients, slots.swaps, is_live, _PREPARED_TOGETHER)
    owner, flow = xp.divmod(slots.running, flows.amount.shape[1])
    coupons, fixing, chance = take(
        (flows, underlyings.fixing, underlyings.chance_of_flow), (owner, flow)
    )
    coupons = coupons._replace(amount=coupons.amount * payer_swaps[owner])
    return HeldSwaps(
        coefficients=xp.moveaxis(series, 0, -1) * payer_swaps[slots.swaps],
        decay=middle,
        deviation=deviation,
        exercise=take(boundaries, slots.swaps).so_far(date.time),
        running=valuation.running(coupons, fixing, style.compounding),
        owners=take(boundaries, owner).so_far(date.time, chance),
    )


def todays_swaps(
    underlyings: Underlyings, date: PricingDate, slots: SwapSlots, style: Style, state: RatesState
) -> Float[Array, "figure option"]:
    """For a position of 1 in each option. Only a caplet that has fixed holds anything today."""
    flows, fixing, boundaries = take(
        (underlyings.flows, underlyings.fixing, underlyings.boundaries), slots.swaps
    )
    payer_swaps = boundaries.sign * state.exercised(boundaries.so_far(date.time))[:, 0]
    figures = FlowValuation(date, style.par).today(flows, fixing).sum(axis=-1)
    return by_option(figures * payer_swaps, slots.swaps, len(underlyings.boundaries.sign))
