"""The pricer of Bermudan swaptions.

`induction` finds each option's payoff at each expiry, once for a market. A date then needs only the
expectation of the next one, which is a spline in x(t). A path reads that while it has not
exercised, and holds the swap once it has. At the market's volatilities, an option has the law of
`quoted` for its own.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Float, Int, formed_once, namespace
from margincast.errors import check_limit, warn
from margincast.market.tenors import TENORS, tents
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricers.base import Style, prices
from margincast.pricers.bermudan.induction import (
    Approach,
    Expiries,
    Induction,
    OpenBermudans,
    approach,
    at_expiries,
    extra_variance,
    induce,
    list_expiries,
    with_enough_knots,
)
from margincast.pricers.bermudan.quoted import state_gap
from margincast.pricers.cash_flows.tables import tabulate_flows
from margincast.pricers.cash_flows.valuation import FlowValuation
from margincast.pricers.dates import PricingDate
from margincast.pricers.options.base import OptionPricer, option_risk
from margincast.pricers.options.exercised import (
    NEVER,
    HeldSwaps,
    SwapSlots,
    Underlyings,
    prepare_swaps,
    swap_slots,
    tabulate_underlyings,
)
from margincast.pricers.options.groups import OptionGroup, OptionTerms
from margincast.pricers.slots import filled_slots
from margincast.pricers.state import Exercise, RatesState
from margincast.risk import LocalRisk
from margincast.runtime.tiles import map_over_tiles, sum_over_tiles
from margincast.runtime.trees import take
from margincast.trades.cashflows import is_after
from margincast.trades.claims import BermudanClaim

MAX_PAYOFF_CELLS = 250_000_000  # at 8 bytes each
_BULKY = 4000  # open options over all the dates, at about 30 kB each
_TILE = 4  # options
_OVERPRICED = 1.05  # times a quoted volatility


class BermudanTables(NamedTuple):
    dynamics: GaussianDynamics
    underlyings: Underlyings
    induction: Induction
    expiry_numbers: Int[Array, "option chance"]  # in the induction


class BermudanSlots(NamedTuple):
    open: Int[Array, "*date slot"]  # the options with an expiry ahead
    swaps: SwapSlots | None


class PreparedBermudans(NamedTuple):
    centre: Float[Array, ""]
    open: OpenBermudans  # with their figures as the columns
    positions: Float[Array, " slot"]
    exercise: Exercise
    swaps: HeldSwaps | None


@prices(BermudanClaim)
class BermudanPricer(OptionPricer[BermudanClaim]):
    description = "Bermudan swaptions"
    has_dear_tables = True

    @property
    def reads_path(self) -> bool:
        return True

    @staticmethod
    def is_bulky(slots: BermudanSlots) -> bool:
        return bool(slots.open.size > _BULKY)

    @cached_property
    def _expiries(self) -> Expiries:
        (options,), (rates,) = self._struck(self.setting.rates), self.setting.rates
        expiries = _within_limit(list_expiries(options), options)
        flows = tabulate_flows(options.flows, rates)
        at = at_expiries(options, expiries, flows, rates, self.setting.on_pillars)
        dynamics = cast(GaussianDynamics, rates.model.dynamics)
        if np.any(at.variance > _OVERPRICED**2 * at.wanted):
            warn(
                f"{self.claims[0].currency}: a Bermudan's co-terminal volatilities fall faster "
                f"than a = {dynamics.a:g} allows, so its later swaptions are priced above them: "
                "give the model a larger `a`"
            )
        return _within_limit(with_enough_knots(expiries, at, dynamics), options)

    def group_terms(self, group: OptionGroup, terms: OptionTerms) -> tuple[OptionTerms, Expiries]:
        return terms, self._expiries

    def slots(self, times: Array) -> BermudanSlots:
        (group,) = self.groups
        last = group.rights.expiry
        open_slots = filled_slots(0.0 * last, last, times, _TILE)
        return BermudanSlots(open_slots, swap_slots(group, times, self.setting.padding))

    @staticmethod
    def tabulate(
        terms: Sequence[tuple[OptionTerms, Expiries]],
        rates: Sequence[RatesModel],
        fx: FxPair | None,
        style: Style,
    ) -> BermudanTables:
        ((options, expiries),) = terms
        flows = tabulate_flows(options.flows, rates[0])
        induction = induce(options, expiries, flows, rates[0], style.on_pillars)
        xp, sign = namespace(induction.levels), options.sign[:, None]
        # An option with fewer chances than the others repeats its last, which must count once.
        is_own = xp.diff(options.expiries, axis=1, prepend=-1.0) > 0
        levels = xp.clip(induction.levels[expiries.of_option], -NEVER, NEVER)
        levels = xp.where(is_own, levels, sign * NEVER)
        swaps = tabulate_underlyings(options, flows, levels, rates[0], style.on_pillars)
        dynamics = cast(GaussianDynamics, rates[0].model.dynamics)
        return BermudanTables(dynamics, swaps, induction, expiries.of_option)

    @staticmethod
    def prepare(
        tables: BermudanTables,
        quantities: Array,
        dates: Sequence[PricingDate],
        slots: BermudanSlots,
        style: Style,
    ) -> PreparedBermudans:
        (date,), boundaries = dates, take(tables.underlyings.boundaries, slots.open)

        def of_slot(options: Array) -> OpenBermudans:
            return _on_date(tables, options[0], date, style)

        return PreparedBermudans(
            centre=date.model.centre,
            open=map_over_tiles(of_slot, slots.open, boundaries.sign != 0, tile=1),
            positions=quantities[slots.open],
            exercise=boundaries.so_far(date.time),
            swaps=slots.swaps
            and prepare_swaps(tables.underlyings, quantities, date, slots.swaps, style),
        )

    @staticmethod
    def risk(prepared: PreparedBermudans, states: Sequence[RatesState]) -> Sequence[LocalRisk]:
        (state,) = states

        def of_tile(some: tuple[OpenBermudans, Array, Array]) -> Array:
            options, positions, slots = some
            exercised = state.exercised(take(prepared.exercise, (..., slots)))
            return options.at(prepared.centre + state.offset, positions[:, None] * (1 - exercised))

        slots = prepared.open, prepared.positions, np.arange(len(prepared.positions))
        by_path = sum_over_tiles(of_tile, slots, prepared.exercise.sign != 0, _TILE)
        figures = formed_once([by_path])[0].T
        of_swaps = prepared.swaps.figures(state) if prepared.swaps else 0.0
        return [option_risk(figures, state.currency, of_swaps)]

    @classmethod
    def unit_risks(
        cls,
        tables: BermudanTables,
        count: int,
        dates: Sequence[PricingDate],
        slots: BermudanSlots,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        each = [_on_date(tables, option, dates[0], style) for option in np.arange(count)]
        figures = np.concatenate([option.at(np.zeros(1)) for option in each]).T
        return [option_risk(figures, states[0].currency)]


def _within_limit(expiries: Expiries, options: OptionTerms) -> Expiries:
    columns = options.flows.pay.shape[1] + options.expiries.shape[1]
    size = len(expiries.option) * len(expiries.knots) * columns
    what = "Bermudans' expiries × knots × cash flows and expiries of the longest"
    check_limit(size, MAX_PAYOFF_CELLS, what, "check their expiries and frequencies")
    return expiries


def _on_date(
    tables: BermudanTables, option: Array, date: PricingDate, style: Style
) -> OpenBermudans:
    """A single option, as a set of one."""
    upcoming, weights, onward = next_expiries(tables, option, date, style)
    payoff = take(tables.induction.payoffs, upcoming).combined(weights)
    return take(OpenBermudans(payoff.blurred(onward.width), onward), None)


def next_expiries(
    tables: BermudanTables, option: Array, date: PricingDate, style: Style
) -> tuple[Array, Array, Approach]:
    """For each option on its own date: the number of its next expiry in the induction, the weights
    [*pair, column, figure] that turn that payoff's columns into figures, and the way there.

    The date's arrays are scalars, or have the shape [*pair, 1].
    """
    expiries, dynamics = tables.underlyings.boundaries.expiries[option], tables.dynamics
    xp, is_ahead = namespace(date.time, expiries), is_after(expiries, date.time)
    chance, numbers = xp.argmax(is_ahead, axis=-1, keepdims=True), tables.expiry_numbers[option]
    upcoming, induction = xp.take_along_axis(numbers, chance, axis=-1), tables.induction
    times, grids, law = take((induction.times, induction.grids, induction.law), upcoming)
    flows = FlowValuation(date, style.par).projected(take(tables.underlyings.flows, option))
    variances = dynamics.moments(date.time, xp.maximum(expiries, date.time)).state
    onward = approach(dynamics, date.model, times, grids, law)
    if induction.law and law:
        kept = xp.exp(-2 * dynamics.a * is_ahead * (expiries - date.time))
        so_far = law.variance(dynamics, date.time)
        variances = is_ahead * (induction.law.last_variance[numbers] - kept * so_far)
        entered = flows.value * (tables.underlyings.chance_of_flow[option] >= chance)
        extra = extra_variance(law, dynamics, date.time)
        onward = onward.from_state(state_gap(entered, flows.decay, extra[..., 0])[..., None])
    on_expiries = variances * tents(expiries - date.time, TENORS)
    by_figure = [
        xp.concatenate([flows.multiples, xp.zeros((len(flows.multiples), *expiries.shape))], -1),
        xp.concatenate([xp.zeros((len(TENORS), *flows.value.shape)), on_expiries], -1),
    ]
    return upcoming[..., 0], xp.moveaxis(xp.concatenate(by_figure), 0, -1), take(onward, (..., 0))
