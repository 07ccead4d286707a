"""Backward induction: each option's payoff at each of its expiries, from the last to the first.

Holding on at T_j is worth P(T_j, T_j+1) times the next payoff's expectation under that date's
forward measure. A payoff has a column for each flow of the swap, which is what that flow is worth
if the holder exercises at best. A shift of the curve multiplies each flow by a constant. So
with the boundaries kept, the deltas are sums of those columns.

There is also a column for each expiry: a mass at its boundary, times the slope there of what
exercise gains. Its present value, times the variance of x(T_j), is the option's derivative by the
log of that standard deviation, which is that expiry's vega times volatility.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Bool, Float, Int, held_constant, namespace, safe_sqrt, scan
from margincast.models.gaussian import GaussianDynamics, decay_integral
from margincast.models.market import RatesModel
from margincast.models.options import expiry_law
from margincast.pricers.bermudan.payoff import Expectation, Grid, Payoff, best_of
from margincast.pricers.bermudan.quoted import (
    CoTerminals,
    OwnLaw,
    market_variances,
    own_law,
    state_gap,
)
from margincast.pricers.cash_flows.tables import TabulatedFlows
from margincast.pricers.dates import Maturity, ModelDate, model_date
from margincast.pricers.options.groups import OptionTerms
from margincast.runtime.padding import round_up
from margincast.runtime.trees import take

_REACH = 6.5  # standard deviations of x(expiry) either side, and more for a long swap
_LEAST_DEVIATION = 1e-5
_KNOTS_A_DEVIATION = 2.0  # of x's noise from one expiry to the next
_FEWEST_KNOTS, _MOST_KNOTS = 64, 384


class Expiries(NamedTuple):
    """All the expiries of all the options: one option after another, each from last to first."""

    option: Int[Array, " expiry"]
    chance: Int[Array, " expiry"]
    following: Int[Array, " expiry"]  # the option's next expiry, or its last again
    of_option: Int[Array, "option chance"]  # the number of each option's expiries in this list
    knots: Float[Array, " knot"]  # 0, 1, 2 and so on

    @property
    def is_last(self) -> Bool[Array, " expiry"]:
        return self.following == np.arange(len(self.following))


def list_expiries(options: OptionTerms) -> Expiries:
    """With the fewest knots."""
    counts = np.sum(np.diff(options.expiries, axis=1, prepend=-1.0) > 0, axis=1)
    ends, option = np.cumsum(counts), np.repeat(np.arange(len(counts)), counts)
    chance = ends[option] - 1 - np.arange(len(option))
    following = np.arange(len(option)) - (chance < counts[option] - 1)
    chances = np.minimum(np.arange(options.expiries.shape[1]), counts[:, None] - 1)
    knots = 1.0 * np.arange(_FEWEST_KNOTS)
    return Expiries(option, chance, following, ends[:, None] - 1 - chances, knots)


class AtExpiries(NamedTuple):
    """By expiry, in the order of `Expiries`."""

    dates: ModelDate
    swaps: CoTerminals
    law: OwnLaw | None  # None if no option is priced at the market's volatilities
    wanted: Float[Array, " expiry"]  # the variance of x that the market asks for, or the model's
    reach: Float[Array, " expiry"]  # half the width of its grid, in x

    @property
    def variance(self) -> Float[Array, " expiry"]:
        return self.law.last_variance if self.law else self.wanted


def at_expiries(
    options: OptionTerms,
    expiries: Expiries,
    flows: TabulatedFlows,
    rates: RatesModel,
    on_pillars: bool,
) -> AtExpiries:
    model, dynamics = rates.model, cast(GaussianDynamics, rates.model.dynamics)
    places = expiries.option, expiries.chance
    times, own = options.expiries[places], take(flows, expiries.option)
    dates, by_flow = (model_date(model, one, on_pillars) for one in (times, times[:, None]))
    xp, variance = (
        namespace(own.amount, own.pay.log_discount, dates.centre),
        dynamics.moments(0.0, times).state,
    )
    paid, first, last = map(by_flow.bond, (own.pay, own.start, own.end))
    decays = paid[1] + first[1] - last[1]
    # Each flow keeps today's forward value, as it does in a swap or a European.
    squares = paid[1] ** 2 + first[1] ** 2 - last[1] ** 2
    logs = paid[0] + first[0] - last[0] - decays * by_flow.centre + squares * variance[:, None] / 2
    units = (options.chance_of_flow[expiries.option] >= expiries.chance[:, None]) * xp.exp(logs)
    swaps, law, wanted = (
        CoTerminals(own.amount * units, own.per_strike * units, decays),
        None,
        variance,
    )
    if quotes := options.quotes:
        wanted = market_variances(
            swaps, take(quotes, places), options.strike[expiries.option], variance
        )
        is_quoted = quotes.deviation.max(axis=1) > 0
        law = own_law(dynamics, options.expiries, wanted[expiries.of_option], is_quoted, places)
    # The grid serves the run's paths too. A long flow's worth lies mostly B × variance below the
    # mean.
    deviation = safe_sqrt(xp.maximum(variance, law.last_variance) if law else variance)
    tilt = decay_integral(dynamics.a, xp.maximum(own.pay.time.max(axis=1) - times, 0.0)) * deviation
    return AtExpiries(dates, swaps, law, wanted, (_REACH + tilt) * (deviation + _LEAST_DEVIATION))


def with_enough_knots(expiries: Expiries, at: AtExpiries, dynamics: GaussianDynamics) -> Expiries:
    """To follow the step that the next boundary leaves in each payoff."""
    times, later = at.dates.time, at.dates.time[expiries.following]
    carry, _, noise = expiry_law(dynamics, times, later)
    if at.law:
        noise = np.sqrt(take(at.law, expiries.following).noise(dynamics, times, later))
    matters = (later > times) & (at.variance > 0)
    needed = 2 * at.reach * carry * _KNOTS_A_DEVIATION / np.maximum(noise, 1e-12) * matters
    knots = round_up(int(np.clip(needed.max(), _FEWEST_KNOTS, _MOST_KNOTS)), 16)
    return expiries._replace(knots=1.0 * np.arange(knots))


class Approach(NamedTuple):
    """How an expiry is reached from an earlier time, given x at that time."""

    log_bond: Float[Array, "*expiry"]  # A and B in the bond to the expiry, exp(A - B x)
    decay: Float[Array, "*expiry"]
    intercept: Float[Array, "*expiry"]  # the mean place on its grid is intercept + slope × x
    slope: Float[Array, "*expiry"]
    width: Float[Array, "*expiry"]  # the standard deviation of that place

    def from_state(self, gap: Array) -> "Approach":
        """The same, as a function of x + gap."""
        return self._replace(
            log_bond=self.log_bond + self.decay * gap, intercept=self.intercept - self.slope * gap
        )


class OpenBermudans(NamedTuple):
    """Some options at one time, along the first axis of every array."""

    expectation: Expectation  # of each one's next payoff
    approach: Approach

    def at(self, state: Float[Array, " path"], held: Array = 1.0) -> Float[Array, "path column"]:
        """What they are worth together, where each path holds `held` [option, path] of them."""
        log_bond, decay, intercept, slope, _ = (part[:, None] for part in self.approach)
        discounts = namespace(state, decay).exp(log_bond - decay * state)
        return self.expectation.sum_at(intercept + slope * state, held * discounts)


def approach(
    dynamics: GaussianDynamics, date: ModelDate, expiry: Maturity, grid: Grid, law: OwnLaw | None
) -> Approach:
    """With a `law`, which is that of the span up to this expiry, x is the option's own state."""
    later = namespace(date.time, expiry.time).maximum(expiry.time, date.time)
    carry, shift, deviation = expiry_law(dynamics, date.time, later)
    log_bond, decay = date.bond(expiry)
    if law:
        extra = extra_variance(law, dynamics, date.time)
        log_bond, shift = log_bond - decay**2 * extra / 2, shift + carry * decay * extra
        deviation = safe_sqrt(law.noise(dynamics, date.time, later))
    width = deviation / abs(grid.step)
    return Approach(log_bond, decay, grid.place_of(shift), carry / grid.step, width)


def extra_variance(law: OwnLaw, dynamics: GaussianDynamics, time: Array) -> Array:
    """That an option's own state has, over the run's."""
    return law.variance(dynamics, time) - dynamics.moments(0.0, time).state


def _open_bermudan(payoff: Payoff, onward: Approach) -> OpenBermudans:
    """A single option, as a set of one."""
    return take(OpenBermudans(payoff.blurred(onward.width), onward), None)


class Induction(NamedTuple):
    """By expiry, in the order of `Expiries`."""

    payoffs: Payoff
    grids: Grid
    times: Maturity
    levels: Float[Array, " expiry"]  # the exercise boundary in the run's x
    law: OwnLaw | None


def induce(
    options: OptionTerms,
    expiries: Expiries,
    flows: TabulatedFlows,
    rates: RatesModel,
    on_pillars: bool,
) -> Induction:
    """For a position of 1 in each option."""
    dynamics = cast(GaussianDynamics, rates.model.dynamics)
    at = at_expiries(options, expiries, flows, rates, on_pillars)
    (dates, swaps, law, *_), knots = at, expiries.knots
    xp = namespace(swaps.values, dates.centre)
    sign = xp.where(options.sign == 0, 1.0, options.sign)[expiries.option]
    reach = sign * held_constant(at.reach)
    grids = Grid(held_constant(dates.centre) - reach, 2 * reach / (len(knots) - 1))
    onward = approach(dynamics, dates, *take((dates.now, grids, law), expiries.following))
    at_centre = swaps.at_variance(at.variance).value
    values = sign[:, None] * at_centre * xp.exp(swaps.decays * dates.centre[:, None])
    width, chances = values.shape[1], options.expiries.shape[1]
    every = np.arange(width + chances)

    def step(
        later: Payoff, given: tuple[Array, ...], columns: Array = every
    ) -> tuple[Payoff, tuple[Array, ...]]:
        value, decay, chance, is_last, grid, to_next = given
        states, flows = grid.origin + grid.step * knots, columns[columns < width]
        swap = value[flows] * xp.exp(-decay[flows] * states[:, None])
        swap = xp.concatenate([swap, xp.zeros((len(knots), len(columns) - len(flows)))], axis=1)
        holding = xp.where(is_last, 0.0, _open_bermudan(later, to_next).at(states))
        # A density and a slope in x each have one factor of the step less than in places.
        on_mass = (columns == width + chance) / grid.step**2
        payoff, boundary = best_of(swap, holding, 1.0 * (columns < width), on_mass)
        return payoff, (*payoff, grid.origin + grid.step * boundary)

    nothing = Payoff(
        xp.zeros((len(knots) + 2, len(every))), xp.zeros(()), xp.zeros((5, len(every)))
    )
    rows = values, swaps.decays, expiries.chance, expiries.is_last, grids, onward
    if xp is np:
        *payoffs, levels = _on_live_columns(step, nothing, rows, expiries)
    else:
        *payoffs, levels = scan(step, nothing, rows, recompute=True)[1]
    if law:
        levels = levels + state_gap(
            at_centre, swaps.decays, extra_variance(law, dynamics, dates.time)
        )
    return Induction(Payoff(*payoffs), grids, dates.now, levels, law)


def _on_live_columns(
    step: Callable[..., tuple[Payoff, tuple[Array, ...]]],
    nothing: Payoff,
    rows: tuple[Array, ...],
    expiries: Expiries,
) -> tuple[Array, ...]:
    """As `scan`, without the columns of flows and expiries that are past or are padding."""
    count, values = len(expiries.option), rows[0]
    smooth, boundary, breaks = (np.zeros((count, *part.shape)) for part in nothing)
    levels, chances = np.zeros(count), np.arange(expiries.of_option.shape[1])
    last_chance = expiries.chance[expiries.of_option[expiries.option, -1]]
    for number, later in enumerate(expiries.following):
        own = (chances >= expiries.chance[number]) & (chances <= last_chance[number])
        live = np.flatnonzero(np.append(values[number] != 0, own))
        following = Payoff(smooth[later][:, live], boundary[later], breaks[later][:, live])
        _, found = step(following, take(rows, number), live)
        smooth[number][:, live], boundary[number], breaks[number][:, live], levels[number] = found
    return smooth, boundary, breaks, levels
