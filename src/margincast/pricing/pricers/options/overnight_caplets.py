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
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Float, Int, safe_sqrt
from margincast.basics.trees import in_precision, take
from margincast.market.tenors import TENORS, tents
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics, decay_integral
from margincast.models.market import RatesModel
from margincast.models.options import NO_DEVIATION
from margincast.pricing.pricers.base import Reads, option_risk, prices
from margincast.pricing.pricers.options.base import OptionPricer
from margincast.pricing.pricers.options.groups import OptionGroup, OptionTerms
from margincast.pricing.pricers.options.open import OpenBook, Slotted
from margincast.pricing.pricers.options.quoted import Scaling, bachelier, no_scaling, scaling
from margincast.pricing.tables.ledger import Ledger, row_shares
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import slots_of, summed
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import (
    Fixing,
    PricedFlows,
    price_fixings,
    price_flows,
)
from margincast.pricing.valuation.formulas import FlowValuation, RunningCoupons, todays_date
from margincast.simm.risk import LocalRisk
from margincast.trades.cashflows import is_after
from margincast.trades.claims import OvernightCapletClaim

_STRIKE, COUPON = 0, 1  # a caplet's two flows, as a ladder orders them


class PricedCaplets(NamedTuple):
    strike: PricedFlows  # its amount is -K, and its `per_strike` is the annuity's
    coupon: PricedFlows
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

    def at_centre(self) -> Float[Array, "figure slot"]:
        """Each caplet's own figures."""
        amounts, vegas = self.amounts_and_vegas(np.ones((1, 1)), np.zeros(1))
        linear = np.einsum("slf,sl->fs", self.multiples, amounts[..., 0])
        return np.concatenate([linear, (self.expiry_shares * vegas).T])

    def rate_terms(self, growth: Array, offset: Array) -> tuple[Array, Array, Array, Array]:
        """L, the annuity, the forward rate less the strike, and the model's S over the annuity."""
        v = self.deviation[..., None]
        strike = self.values[..., _STRIKE, None] * self.moved(_STRIKE, offset)
        grown = self.values[..., COUPON, None] * growth
        annuity = strike * self.annuity_per_strike[..., None]
        # Where the log's square matters, it is (L - K)² / L K.
        mean = np.sqrt(grown * strike)
        spread = v * mean * (24 + ((grown - strike) / mean) ** 2) / (24 + v**2)
        return grown, annuity, (grown - strike) / annuity, spread / annuity

    def moved(self, leg: int, offset: Array) -> Array:
        return np.exp(-self.decays[..., leg, None] * offset[..., None, :])

    def amounts_and_vegas(self, growth: Array, offset: Array) -> tuple[Array, Array]:
        """How much of each leg's bond, in present value, has the caplet's value and deltas."""
        grown, annuity, m, deviation = self.rate_terms(growth, offset)
        price, delta, vega = bachelier(m, deviation, self.sign, self.scaling)
        held, on_coupon = self.position[..., None], delta * grown
        parts = annuity * vega, annuity * price - on_coupon, on_coupon
        vegas, *amounts = (held * part for part in parts)
        return np.stack(amounts, axis=-2), vegas


def caplets_on(
    tables: PricedCaplets,
    coupon: FlowTerms,
    positions: Array,
    dynamics: GaussianDynamics,
    valuation: FlowValuation,
) -> Caplets:
    now, strike = valuation.date.time, valuation.known(tables.strike)
    annuity = tables.strike.per_strike
    # An empty slot, or a period of no notional, takes harmless figures and is held 0 times.
    counts = (coupon.value > 0) & (strike.value < 0)
    start, end = (np.maximum(bound.time, now) for bound in (tables.coupon.start, tables.coupon.end))
    waiting = decay_integral(dynamics.a, end - start) ** 2 * dynamics.moments(now, start).state
    variance = waiting + dynamics.moments(start, end).integral
    # With no σ, v still has its shape in time, so that a quoted volatility can be a multiple of it.
    least = NO_DEVIATION**2 * ((end - start) ** 2 * (start - now + (end - start) / 3) + 1e-30)
    return Caplets(
        values=np.where(counts[..., None], np.stack([-strike.value, coupon.value], axis=-1), 1.0),
        decays=np.stack([strike.decay, coupon.decay], axis=-1),
        multiples=np.moveaxis(np.stack([strike.multiples, coupon.multiples], axis=-1), 0, -1),
        annuity_per_strike=np.where(
            counts, annuity / np.where(counts, -tables.strike.amount, 1.0), 1.0
        ),
        deviation=safe_sqrt(variance + least),
        sign=tables.sign,
        position=positions * counts,
        scaling=tables.scaling,
        expiry_shares=np.moveaxis(tents(start - now, TENORS), 0, -1),
    )


class _Slotted(NamedTuple):
    caplets: Caplets  # with arrays [date, slot]

    def add_to(self, figures: Array, offset: Array, basis: Array, growth: Array = None) -> None:
        """`growth` is that of running coupons. Otherwise the state alone gives it."""
        multiples, amounts, expiry_shares, vegas = self._rows(offset, growth)
        figures[: -len(TENORS)] += summed(multiples, amounts)
        figures[-len(TENORS) :] += summed(expiry_shares, vegas)

    def shares(self, slopes: Array, offset: Array, basis: Array, growth: Array = None) -> Array:
        multiples, amounts, expiry_shares, vegas = self._rows(offset, growth)
        of_legs = row_shares(multiples, amounts, slopes[: -len(TENORS)])
        of_vegas = row_shares(expiry_shares, vegas, slopes[-len(TENORS) :])
        return of_legs.reshape(*of_vegas.shape, -1).sum(axis=-1) + of_vegas

    def _rows(self, offset: Array, growth: Array) -> tuple[Array, Array, Array, Array]:
        """The figures and weights of each leg, and then those of each vega."""
        (dates, states), caplets = offset.shape, self.caplets
        growth = caplets.moved(COUPON, offset) if growth is None else growth
        amounts, vegas = caplets.amounts_and_vegas(growth, offset)
        multiples = caplets.multiples.reshape(dates, -1, caplets.multiples.shape[-1])
        by_figure = np.moveaxis(multiples, -1, 0), np.moveaxis(caplets.expiry_shares, -1, 0)
        return by_figure[0], amounts.reshape(dates, -1, states), by_figure[1], vegas


class _Running(NamedTuple):
    caplets: _Slotted
    coupons: RunningCoupons
    quantity: Int[Array, "date slot"]


class CapletTables(NamedTuple):
    ahead: OpenBook
    running: _Running | None

    @property
    def reads(self) -> Reads:
        return Reads(resets=self.running.coupons.times_read if self.running else ())

    def figures(self, states: Sequence[States]) -> Array:
        (paths,) = states
        figures = self.ahead.figures_in(paths)
        if self.running:
            caplets, coupons, _ = self.running
            caplets.add_to(figures, paths.offset, None, paths.coupon_growths(coupons))
        return figures

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [option_risk(figures, states[0].currency)]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        (paths,) = states
        self.ahead.add_shares(ledger, slopes, paths)
        if self.running:
            caplets, coupons, quantity = self.running
            growths = paths.coupon_growths(coupons)
            ledger.add(quantity, caplets.shares(slopes, paths.offset, None, growths))


@prices(OvernightCapletClaim)
class OvernightCapletPricer(OptionPricer[OvernightCapletClaim]):
    description = "caps or floors on an overnight rate"

    @property
    def reads_path(self) -> bool:
        return True

    def group_terms(self, group: OptionGroup, terms: OptionTerms) -> OptionTerms:
        return terms

    def in_market(
        self, terms: tuple[OptionTerms], rates: Sequence[RatesModel], fx: FxPair | None
    ) -> tuple[OptionTerms, GaussianDynamics, PricedCaplets]:
        (options,), dynamics = terms, cast(GaussianDynamics, rates[0].model.dynamics)
        flows = price_flows(options.flows, rates[0])
        strike, coupon = (take(flows, (slice(None), leg)) for leg in (_STRIKE, COUPON))
        fixing = price_fixings(coupon, rates[0].model, self.setting.on_pillars)
        tables = PricedCaplets(strike, coupon, fixing, options.sign, no_scaling(options.sign))
        if options.quotes is None:
            return options, dynamics, tables
        today = FlowValuation(todays_date(rates[0], self.setting.on_pillars), par=True)
        caplets = caplets_on(tables, today.forward(coupon), options.sign, dynamics, today)
        *_, m, deviation = caplets.rate_terms(np.ones((1, 1)), np.zeros(1))
        scaled = scaling(options.quotes, options.strike, m[:, 0], deviation[:, 0])
        return options, dynamics, tables._replace(scaling=scaled)

    def tables(self, priced: Any, quantities: Array, stretches: Sequence[Stretch]) -> CapletTables:
        (stretch,), (terms, dynamics, every) = stretches, priced
        valuation, now = stretch.dense, stretch.times

        def slotted_as(own: Any, coupon: FlowTerms, held: Array, dates: FlowValuation) -> _Slotted:
            caplets = caplets_on(own, coupon, held, dynamics, dates)
            return _Slotted(in_precision(caplets, stretch.precision))

        def prepare(some: Array) -> Slotted:
            def slotted(dates: Array, slots: Array, counts: Array) -> _Slotted:
                own, held = take(every, some[slots]), quantities[some[slots]] * counts
                on_dates = FlowValuation(stretch.dates_at(dates), stretch.curves.is_linear)
                return slotted_as(own, on_dates.projected(own.coupon), held, on_dates)

            return slotted

        ahead, start, is_held = OpenBook(stretch), every.coupon.reset, quantities != 0
        ahead.hold(terms, start, is_held, prepare)
        is_running = is_held & ~is_after(start, now) & is_after(every.coupon.pay.time, now)
        if not is_running.any():
            return CapletTables(ahead, None)
        slots, counts = slots_of(is_running)
        begun, held = take(every, slots), quantities[slots] * counts
        coupons = valuation.running(begun.coupon, begun.fixing, compounding=True)
        caplets = slotted_as(begun, coupons.terms, held, valuation)
        return CapletTables(ahead, _Running(caplets, coupons, slots))

    def unit_risks(
        self, priced: Any, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        (_, dynamics, every), (today,) = priced, todays
        ones = np.ones(len(every.sign))
        caplets = caplets_on(every, today.forward(every.coupon), ones, dynamics, today)
        return [option_risk(caplets.at_centre(), states[0].currency)]
