"""Backward induction: each option's payoff at each of its expiries, from the last to the first.

Holding on at T_j is worth P(T_j, T_j+1) times the next payoff's expectation under that date's
forward measure. A payoff has a column for each flow of the swap, which is what that flow is worth
if the holder exercises at best. A shift of the curve multiplies each flow by a constant. So
with the boundaries kept, the deltas are sums of those columns.

There is also a column for each expiry: a mass at its boundary, times the slope there of what
exercise gains. Its present value, times the variance of x(T_j), is the option's derivative by the
log of that standard deviation, which is that expiry's vega times volatility.
"""

from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Float, Int, safe_sqrt
from margincast.basics.trees import round_up, take
from margincast.models.gaussian import GaussianDynamics, decay_integral
from margincast.models.market import RatesModel
from margincast.models.options import expiry_law
from margincast.pricing.pricers.bermudan.payoff import (
    LEAST_WIDTH,
    Payoff,
    StateGrid,
    best_of,
    boundary_moments,
)
from margincast.pricing.pricers.bermudan.quoted import (
    CoTerminals,
    OwnLaw,
    market_variances,
    own_law,
    state_gap,
)
from margincast.pricing.pricers.options.groups import OptionTerms
from margincast.pricing.tables.splines import spline_at
from margincast.pricing.valuation.dates import Maturity, ModelDate, model_date
from margincast.pricing.valuation.flows import PricedFlows

_REACH = 6.5  # standard deviations of x(expiry) either side, and more for a long swap
_LEAST_DEVIATION = 1e-5
_KNOTS_A_DEVIATION = 2.0  # of x's noise from one expiry to the next
_FEWEST_KNOTS, _MOST_KNOTS = 64, 384


class Expiries(NamedTuple):
    """All the expiries of all the options: one option after another, each from last to first."""

    option: Int[Array, " expiry"]
    exercise: Int[Array, " expiry"]
    following: Int[Array, " expiry"]  # the option's next expiry, or its last again
    of_option: Int[Array, "option exercise"]  # the number of each option's expiries in this list
    knots: Float[Array, " knot"]  # 0, 1, 2 and so on


def list_expiries(options: OptionTerms) -> Expiries:
    """With the fewest knots."""
    counts = np.sum(np.diff(options.expiries, axis=1, prepend=-1.0) > 0, axis=1)
    ends, option = np.cumsum(counts), np.repeat(np.arange(len(counts)), counts)
    exercise = ends[option] - 1 - np.arange(len(option))
    following = np.arange(len(option)) - (exercise < counts[option] - 1)
    exercises = np.minimum(np.arange(options.expiries.shape[1]), counts[:, None] - 1)
    knots = 1.0 * np.arange(_FEWEST_KNOTS)
    return Expiries(option, exercise, following, ends[:, None] - 1 - exercises, knots)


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
    flows: PricedFlows,
    rates: RatesModel,
    on_pillars: bool,
) -> AtExpiries:
    """Each option's flows as they stand at each of its expiries, as exponentials in the state."""
    model, dynamics = rates.model, cast(GaussianDynamics, rates.model.dynamics)
    places = expiries.option, expiries.exercise
    times, own = options.expiries[places], take(flows, expiries.option)
    dates, by_flow = (model_date(model, one, on_pillars) for one in (times, times[:, None]))
    variance = dynamics.moments(0.0, times).state
    paid, first, last = map(by_flow.bond, (own.pay, own.start, own.end))
    decays = paid[1] + first[1] - last[1]
    # Each flow keeps today's forward value, as it does in a swap or a European.
    squares = paid[1] ** 2 + first[1] ** 2 - last[1] ** 2
    logs = paid[0] + first[0] - last[0] - decays * by_flow.centre + squares * variance[:, None] / 2
    units = (options.exercise_of_flow[expiries.option] >= expiries.exercise[:, None]) * np.exp(logs)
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
    deviation = safe_sqrt(np.maximum(variance, law.last_variance) if law else variance)
    tilt = decay_integral(dynamics.a, np.maximum(own.pay.time.max(axis=1) - times, 0.0)) * deviation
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

    def worth(self, payoff: Payoff, state: Float[Array, " path"]) -> Float[Array, "path column"]:
        """Of one option's payoff at the expiry, given x now."""
        place, width = self.intercept + self.slope * state, np.maximum(self.width, LEAST_WIDTH)
        moments = np.stack(boundary_moments(place - payoff.boundary, width), axis=1)
        expected = spline_at(payoff.blurred(width).smooth, place) + moments @ payoff.breaks
        return np.exp(self.log_bond - self.decay * state)[:, None] * expected

    def from_state(self, gap: Array) -> "Approach":
        """The same, as a function of x + gap."""
        return self._replace(
            log_bond=self.log_bond + self.decay * gap, intercept=self.intercept - self.slope * gap
        )


def approach(
    dynamics: GaussianDynamics,
    date: ModelDate,
    expiry: Maturity,
    grid: StateGrid,
    law: OwnLaw | None,
) -> Approach:
    """With a `law`, which is that of the span up to this expiry, x is the option's own state."""
    later = np.maximum(expiry.time, date.time)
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


class Induction(NamedTuple):
    """By expiry, in the order of `Expiries`."""

    payoffs: Payoff
    grids: StateGrid
    times: Maturity
    levels: Float[Array, " expiry"]  # the exercise boundary in the run's x
    law: OwnLaw | None


def induce(
    options: OptionTerms,
    expiries: Expiries,
    flows: PricedFlows,
    rates: RatesModel,
    on_pillars: bool,
) -> Induction:
    """For a position of 1 in each option."""
    dynamics = cast(GaussianDynamics, rates.model.dynamics)
    at = at_expiries(options, expiries, flows, rates, on_pillars)
    (dates, swaps, law, *_), knots = at, expiries.knots
    sign = options.sign[expiries.option]
    reach = sign * at.reach
    grids = StateGrid(dates.centre - reach, 2 * reach / (len(knots) - 1))
    onward = approach(dynamics, dates, *take((dates.now, grids, law), expiries.following))
    at_centre = swaps.at_variance(at.variance).value
    values = sign[:, None] * at_centre * np.exp(swaps.decays * dates.centre[:, None])
    width, exercises = values.shape[1], options.expiries.shape[1]
    count, last_exercise = len(sign), expiries.exercise[expiries.of_option[expiries.option, -1]]
    shapes = (len(knots) + 2, width + exercises), (), (5, width + exercises)
    smooth, boundary, breaks = payoffs = Payoff(*(np.zeros((count, *one)) for one in shapes))
    levels = np.zeros(count)
    for n, later in enumerate(expiries.following):
        # The columns of the flows that exercise would enter, and of the expiries that are left.
        live, left = (
            np.flatnonzero(values[n]),
            np.arange(expiries.exercise[n], last_exercise[n] + 1),
        )
        columns, grid = np.append(live, width + left), take(grids, n)
        states = grid.origin + grid.step * knots
        swap = values[n, live] * np.exp(-swaps.decays[n, live] * states[:, None])
        swap = np.hstack([swap, np.zeros((len(knots), len(left)))])
        following = Payoff(smooth[later][:, columns], boundary[later], breaks[later][:, columns])
        holding = 0.0 * swap if later == n else take(onward, n).worth(following, states)
        # A density and a slope in x each have one factor of the step less than in places.
        on_mass = (columns == width + left[0]) / grid.step**2
        payoff, place = best_of(swap, holding, 1.0 * (columns < width), on_mass)
        smooth[n][:, columns], boundary[n], breaks[n][:, columns] = payoff
        levels[n] = grid.origin + grid.step * place
    if law:
        levels = levels + state_gap(
            at_centre, swaps.decays, extra_variance(law, dynamics, dates.time)
        )
    return Induction(payoffs, grids, dates.now, levels, law)
