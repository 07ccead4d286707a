"""Options in any state: priced by the model, with delta and vega at the implied normal volatility.

With U the underlying payer swap, A its annuity and s the implied volatility × √(time to expiry),
d = U / (A s) and the price is ω N(ω d) U + s φ(d) A. At constant volatility the deltas are those of
U and A with these same weights, and vega times volatility is the second term. After a physical
exercise the weight on U is ω on the paths that exercised, and that on A is 0.
"""

from typing import NamedTuple

from margincast.arrays import Array, Bool, Float, namespace
from margincast.market.tenors import TENORS, tents
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.models.options import Underlying, break_even, normal_cdf, normal_pdf
from margincast.pricers.base import Style
from margincast.pricers.cash_flows.tables import (
    Fixing,
    TabulatedFlows,
    forward_growth,
    tabulate_fixings,
    tabulate_flows,
)
from margincast.pricers.cash_flows.valuation import FlowValuation
from margincast.pricers.dates import PricingDate, model_date
from margincast.pricers.european.groups import TILE, OptionSlots, OptionTerms
from margincast.pricers.european.volatility import AtExpiry, ImpliedDeviation, fit_deviation
from margincast.pricers.series import series_terms
from margincast.pricers.state import RatesState, RunningCoupons
from margincast.runtime.trees import take
from margincast.trades.cashflows import is_after


class Exercise(NamedTuple):
    """An option is exercised where sign × (x(expiry) - break_even) > 0."""

    expiry: Float[Array, " slot"]
    break_even: Float[Array, " slot"]
    state_deviation: Float[Array, " slot"]  # of x(expiry), seen from today
    sign: Float[Array, " slot"]
    position: Float[Array, " slot"]  # how many of it we hold

    def swaps_held(self, state: RatesState) -> Float[Array, "slot path"]:
        """How many payer swaps we hold on each path, once the option has expired."""
        above = state.is_above(self.expiry, self.break_even, self.state_deviation)
        # A payer's right leaves 1 above the boundary and 0 below. A receiver's leaves 0 and -1.
        return self.position[:, None] * (above - (self.sign < 0)[:, None])


class OptionTables(NamedTuple):
    """One group of options, with today's curves read."""

    flows: TabulatedFlows  # [option, flow]
    fixing: Fixing
    exercise: Exercise  # for a position of 1
    at_expiry: AtExpiry


def tabulate_options(options: OptionTerms, rates: RatesModel, on_pillars: bool) -> OptionTables:
    flows = tabulate_flows(options.flows, rates)
    expiry = model_date(rates.model, options.expiry[:, None], on_pillars)
    paid, grown = expiry.bond(flows.pay), forward_growth(expiry, flows)
    unit = namespace(paid[0], flows.amount).exp(paid[0] + grown[0])
    swap = Underlying(flows.amount * unit, paid[1] + grown[1])
    root, one = break_even(swap), 1.0 + 0.0 * options.expiry
    return OptionTables(
        flows,
        tabulate_fixings(flows, rates.model, on_pillars),
        Exercise(options.expiry, root, expiry.horizon.scale[:, 0], options.sign, one),
        AtExpiry(swap, flows.per_strike * unit, root),
    )


class LiveOptions(NamedTuple):
    """The options that still have risk on one date, without their running coupons.

    Each leg, U or A, is a sum of terms: weights × exp(-decay × offset). For a caplet the terms are
    its flows. For a swaption they are a power series, with one decay and a factor offset^term.
    """

    weights: Float[Array, "slot term 2 figure"]  # the figures are the value, then the zero deltas
    decays: Float[Array, " slot #term"]
    exercise: Exercise
    is_open: Bool[Array, " slot"]  # true until expiry
    implied_deviation: ImpliedDeviation  # s
    expiry_shares: Float[Array, "slot tenor"]  # of vega, by the time to expiry

    def amounts_and_vegas(
        self, state: RatesState
    ) -> tuple[Float[Array, "slot term 2 path"], Float[Array, "slot path"]]:
        """What multiplies each of the weights, and each option's vega times volatility."""
        xp, offset = namespace(state.offset, self.weights), state.offset
        basis = xp.exp(-self.decays[..., None] * offset)
        terms = self.weights.shape[1]
        if terms > self.decays.shape[1]:
            basis = basis * xp.stack([offset**power for power in range(terms)])
        # A sum in Python over so few terms lets XLA fuse it with what follows.
        swap, annuity = (
            sum(self.weights[:, term, leg, :1] * basis[:, term] for term in range(terms))
            for leg in (0, 1)
        )
        s, is_open = self.implied_deviation.at(offset), self.is_open[:, None]
        d = swap / xp.where(is_open, annuity * s, 1.0)
        sign, position = self.exercise.sign[:, None], self.exercise.position[:, None]
        exercised = self.exercise.swaps_held(state)
        on_swap = xp.where(is_open, position * sign * normal_cdf(sign * d), exercised)
        on_annuity = xp.where(is_open, position * s * normal_pdf(d), 0.0)
        on_legs = xp.stack([on_swap, on_annuity], axis=1)
        vega_times_volatility = on_annuity * annuity
        return basis[:, :, None] * on_legs[:, None], vega_times_volatility


class PreparedOptions(NamedTuple):
    """One group of options on one date."""

    live: LiveOptions
    running: RunningCoupons  # of the underlyings, for one payer swap each
    owners: Exercise  # the option that each of those coupons belongs to

    def risk(
        self, state: RatesState
    ) -> tuple[Float[Array, "figure path"], Float[Array, "tenor path"]]:
        """The value and zero deltas, and vega times volatility at SIMM's expiries."""
        import jax
        import jax.numpy as jnp

        def add(totals: tuple[Array, Array], tile: LiveOptions) -> tuple[Array, Array]:
            amounts, vegas = tile.amounts_and_vegas(state)
            figures = jnp.tensordot(tile.weights, amounts, axes=([0, 1, 2], [0, 1, 2]))
            return totals[0] + figures, totals[1] + tile.expiry_shares.T @ vegas

        def step(totals: tuple[Array, Array], tile: LiveOptions) -> tuple[Array, None]:
            has_options = jnp.any(tile.exercise.sign != 0)
            return jax.lax.cond(has_options, add, lambda same, _: same, totals, tile), None

        size = min(TILE, len(self.live.is_open))
        tiles = jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), self.live)
        paths = len(state.offset)
        nothing = jnp.zeros((self.live.weights.shape[-1], paths)), jnp.zeros((len(TENORS), paths))
        # For derivatives, a tile is formed again rather than stored.
        (figures, vegas), _ = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), nothing, tiles)
        return figures + state.coupon_figures(self.running, self.owners.swaps_held(state)), vegas


def prepare_options(
    options: OptionTables,
    positions: Float[Array, " option"],
    dynamics: GaussianDynamics,
    date: PricingDate,
    slots: OptionSlots,
    style: Style,
) -> PreparedOptions:
    options = options._replace(exercise=options.exercise._replace(position=positions))
    live, valuation = take(options, slots.live), FlowValuation(date, style.par)
    xp = namespace(date.time, live.flows.amount)
    expiry = xp.maximum(live.exercise.expiry, date.time)
    # An option on no notional has no annuity to divide by.
    is_open = is_after(expiry, date.time) & (live.at_expiry.annuity.sum(axis=1) > 0)
    weights, decays = _legs(live.flows, valuation, style.series_length)
    live_options = LiveOptions(
        weights=weights,
        decays=decays,
        exercise=live.exercise,
        is_open=is_open,
        implied_deviation=fit_deviation(live.at_expiry, expiry, is_open, dynamics, date.model),
        expiry_shares=tents(expiry - date.time, TENORS).T,
    )
    owner, flow = xp.divmod(slots.running, options.flows.amount.shape[1])
    coupons, fixing = take((options.flows, options.fixing), (owner, flow))
    running = valuation.running(coupons, fixing, style.compounding)
    return PreparedOptions(live_options, running, take(options.exercise, owner))


def _legs(flows: TabulatedFlows, valuation: FlowValuation, length: int) -> tuple[Array, Array]:
    """The weights and decays of `LiveOptions`: a series where that is shorter than the flows."""
    unit = valuation.projected(flows.with_unit_amounts())
    xp = namespace(unit.value)
    legs = xp.stack([flows.amount, flows.per_strike])[:, None] * unit.figures
    # The axes are the leg l, figure f, option o, flow j and power m.
    if flows.amount.shape[1] <= length:
        return xp.einsum("lfoj->ojlf", legs), unit.decay
    middle = unit.decay.max(axis=1, keepdims=True) / 2
    return xp.einsum("moj,lfoj->omlf", series_terms(unit.decay, middle, length), legs), middle
