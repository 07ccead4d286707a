"""The pricer of caplets and floorlets on a compounded overnight rate.

A caplet pays (L - K)+, where L is the notional grown over the period and K the notional with the
strike's interest. In a Gaussian model ln L is normal. Its standard deviation v comes from the wait
until the period starts and from the period itself, so it runs off only by the period's end. With L
and K as present values, Black's price on them is Bachelier's with the standard deviation
S = v √(L K) (1 + ln²(L / K) / 24) / (1 + v² / 24), to a relative error of about v⁴.

As for any European option, deltas are taken at that constant S per unit of annuity. Vega's expiry
is the period's start, where the market quotes the volatility. Until then a caplet depends on x(t)
alone. After that, L has the growth of each path.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Float, Int, formed_once, namespace, safe_sqrt, transposed
from margincast.market.tenors import TENORS, tents
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics, decay_integral
from margincast.models.market import RatesModel
from margincast.models.options import NO_DEVIATION
from margincast.pricers.base import Style, prices
from margincast.pricers.cash_flows.tables import (
    Fixing,
    TabulatedFlows,
    tabulate_fixings,
    tabulate_flows,
)
from margincast.pricers.cash_flows.valuation import FlowValuation, todays_date
from margincast.pricers.dates import PricingDate
from margincast.pricers.options.base import OptionPricer, option_risk
from margincast.pricers.options.groups import OptionGroup, OptionTerms
from margincast.pricers.options.quoted import Scaling, bachelier, no_scaling, scaling
from margincast.pricers.options.table import OpenBook, OpenSlots, open_slots, prepare_open
from margincast.pricers.slots import filled_slots
from margincast.pricers.state import FlowTerms, RatesState, RunningCoupons
from margincast.risk import LocalRisk
from margincast.runtime.trees import take
from margincast.trades.claims import OvernightCapletClaim

_SLOTS_A_STEP = 16
_STRIKE, COUPON = 0, 1  # a caplet's two flows, as a ladder orders them


class CapletTables(NamedTuple):
    strike: TabulatedFlows  # its amount is -K, and its `per_strike` is the annuity's
    coupon: TabulatedFlows
    fixing: Fixing
    sign: Float[Array, " option"]
    scaling: Scaling


class Caplets(NamedTuple):
    """Some caplets on one date, or on several. A leg is worth its value × exp(-decay × offset)."""

    values: Float[Array, "*slot 2"]  # of K and of L
    decays: Float[Array, "*slot 2"]
    multiples: Float[Array, "*slot 2 linear"]  # each leg's value and zero deltas, over its value
    annuity_per_strike: Float[Array, "*slot"]  # the annuity over K
    deviation: Float[Array, "*slot"]  # v
    sign: Float[Array, "*slot"]
    position: Float[Array, "*slot"]
    scaling: Scaling
    expiry_shares: Float[Array, "*slot tenor"]

    def figures(self, offset: Float[Array, " state"]) -> Float[Array, "figure state"]:
        return self.grown_by(self.moved(COUPON, offset), offset)

    def grown_by(self, growth: Array, offset: Array) -> Float[Array, "figure state"]:
        """Where L is `growth` [slot, state] times its value."""
        xp, (amounts, vegas) = namespace(growth), self.amounts_and_vegas(growth, offset)
        linear = xp.tensordot(self.multiples, amounts, axes=([0, 1], [0, 1]))
        return xp.concatenate([linear, transposed(self.expiry_shares) @ vegas])

    def at_centre(self) -> Float[Array, "figure slot"]:
        """Each caplet's own figures."""
        amounts, vegas = self.amounts_and_vegas(np.ones((1, 1)), np.zeros(1))
        linear = np.einsum("slf,sl->fs", self.multiples, amounts[..., 0])
        return np.concatenate([linear, (self.expiry_shares * vegas).T])

    def rate_terms(self, growth: Array, offset: Array) -> tuple[Array, Array, Array, Array]:
        """L, the annuity, the forward rate less the strike, and the model's S over the annuity."""
        xp, v = namespace(growth, self.values), self.deviation[..., None]
        strike = self.values[..., _STRIKE, None] * self.moved(_STRIKE, offset)
        grown = self.values[..., COUPON, None] * growth
        annuity = strike * self.annuity_per_strike[..., None]
        # Where the log's square matters, it is (L - K)² / L K.
        mean = xp.sqrt(grown * strike)
        spread = v * mean * (24 + ((grown - strike) / mean) ** 2) / (24 + v**2)
        return grown, annuity, (grown - strike) / annuity, spread / annuity

    def moved(self, leg: int, offset: Array) -> Array:
        return namespace(offset, self.decays).exp(
            -self.decays[..., leg, None] * offset[..., None, :]
        )

    def amounts_and_vegas(self, growth: Array, offset: Array) -> tuple[Array, Array]:
        """How much of each leg's bond, in present value, has the caplet's value and deltas."""
        grown, annuity, m, deviation = self.rate_terms(growth, offset)
        price, delta, vega = bachelier(m, deviation, self.sign, self.scaling)
        held, on_coupon = self.position[..., None], delta * grown
        parts = annuity * vega, annuity * price - on_coupon, on_coupon
        vegas, *amounts = formed_once([held * part for part in parts])
        return namespace(grown).stack(amounts, axis=-2), vegas


def caplets_on(
    tables: CapletTables,
    coupon: FlowTerms,
    positions: Array,
    dynamics: GaussianDynamics,
    valuation: FlowValuation,
) -> Caplets:
    now, strike = valuation.date.time, valuation.known(tables.strike)
    xp, annuity = namespace(coupon.value, strike.value), tables.strike.per_strike
    # An empty slot, or a period of no notional, takes harmless figures and is held 0 times.
    counts = (coupon.value > 0) & (strike.value < 0)
    start, end = (xp.maximum(bound.time, now) for bound in (tables.coupon.start, tables.coupon.end))
    waiting = decay_integral(dynamics.a, end - start) ** 2 * dynamics.moments(now, start).state
    variance = waiting + dynamics.moments(start, end).integral
    # With no σ, v still has its shape in time, so that a quoted volatility can be a multiple of it.
    least = NO_DEVIATION**2 * ((end - start) ** 2 * (start - now + (end - start) / 3) + 1e-30)
    return Caplets(
        values=xp.where(counts[..., None], xp.stack([-strike.value, coupon.value], axis=-1), 1.0),
        decays=xp.stack([strike.decay, coupon.decay], axis=-1),
        multiples=xp.moveaxis(xp.stack([strike.multiples, coupon.multiples], axis=-1), 0, -1),
        annuity_per_strike=xp.where(
            counts, annuity / xp.where(counts, -tables.strike.amount, 1.0), 1.0
        ),
        deviation=safe_sqrt(variance + least),
        sign=tables.sign,
        position=positions * counts,
        scaling=tables.scaling,
        expiry_shares=xp.moveaxis(tents(start - now, TENORS), 0, -1),
    )


class CapletSlots(NamedTuple):
    ahead: OpenSlots  # those whose period has not started
    running: Int[Array, "*date slot"]


class PreparedCaplets(NamedTuple):
    ahead: OpenBook
    running: Caplets
    coupons: RunningCoupons  # of those


Tables = tuple[GaussianDynamics, CapletTables]


@prices(OvernightCapletClaim)
class OvernightCapletPricer(OptionPricer[OvernightCapletClaim]):
    description = "caps or floors on an overnight rate"

    @property
    def reads_path(self) -> bool:
        return True

    def group_terms(self, group: OptionGroup, terms: OptionTerms) -> OptionTerms:
        return terms

    def slots(self, times: Array) -> CapletSlots:
        (options,), (rates,) = self._struck(self.setting.rates), self.setting.rates
        start, pay = options.flows.reset[:, COUPON], options.flows.pay[:, COUPON]
        running = filled_slots(start, pay, times, _SLOTS_A_STEP)
        return CapletSlots(open_slots(options, start, rates, times), running)

    @staticmethod
    def tabulate(
        terms: tuple[OptionTerms], rates: Sequence[RatesModel], fx: FxPair | None, style: Style
    ) -> Tables:
        (options,), dynamics = terms, cast(GaussianDynamics, rates[0].model.dynamics)
        flows = tabulate_flows(options.flows, rates[0])
        strike, coupon = (take(flows, (slice(None), leg)) for leg in (_STRIKE, COUPON))
        fixing = tabulate_fixings(coupon, rates[0].model, style.on_pillars)
        tables = CapletTables(strike, coupon, fixing, options.sign, no_scaling(options.sign))
        if options.quotes is None:
            return dynamics, tables
        today = FlowValuation(todays_date(rates[0], style.on_pillars), par=True)
        caplets = caplets_on(tables, today.forward(coupon), options.sign, dynamics, today)
        *_, m, deviation = caplets.rate_terms(np.ones((1, 1)), np.zeros(1))
        scaled = scaling(options.quotes, options.strike, m[:, 0], deviation[:, 0])
        return dynamics, tables._replace(scaling=scaled)

    @staticmethod
    def prepare(
        tables: Tables,
        quantities: Array,
        dates: Sequence[PricingDate],
        slots: CapletSlots,
        style: Style,
    ) -> PreparedCaplets:
        (dynamics, every), valuation = tables, FlowValuation(dates[0], style.par)

        def ahead(at: Array) -> Caplets:
            own = take(every, at)
            return caplets_on(
                own, valuation.projected(own.coupon), quantities[at], dynamics, valuation
            )

        begun = take(every, slots.running)
        coupons = valuation.running(begun.coupon, begun.fixing, compounding=True)
        return PreparedCaplets(
            prepare_open(ahead, every.sign, slots.ahead, dates[0].model),
            caplets_on(begun, coupons.terms, quantities[slots.running], dynamics, valuation),
            coupons,
        )

    @staticmethod
    def risk(prepared: PreparedCaplets, states: Sequence[RatesState]) -> Sequence[LocalRisk]:
        (state,) = states
        running = prepared.running.grown_by(state.coupon_growths(prepared.coupons), state.offset)
        return [option_risk(prepared.ahead.figures(state.offset) + running, state.currency)]

    @classmethod
    def unit_risks(
        cls,
        tables: Tables,
        count: int,
        dates: Sequence[PricingDate],
        slots: CapletSlots,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        (dynamics, every), valuation = tables, FlowValuation(dates[0], style.par)
        caplets = caplets_on(
            every, valuation.forward(every.coupon), np.ones(count), dynamics, valuation
        )
        return [option_risk(caplets.at_centre(), states[0].currency)]
