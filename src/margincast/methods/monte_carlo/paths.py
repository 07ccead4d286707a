"""Simulated paths of the whole market, as a scenario for the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, namespace, scan
from margincast.kernel import BookByDate, PathReads, PreparedRates, evaluate
from margincast.market.steps import TIME_TOLERANCE
from margincast.measures.base import Figures, Measure
from margincast.models.base import Paths
from margincast.models.cross_currency import (
    simulate_jointly,
    volatility_changes,
)
from margincast.models.market import Market
from margincast.pricers.state import COUPONS_A_TILE, Exercise, RunningCoupons
from margincast.runtime.tiles import sum_where_live
from margincast.runtime.trees import take

_NO_RAMP = 1e-12


@dataclass(frozen=True)
class MarketPaths:
    market: Market
    currencies: tuple[str, ...]  # of the market, the run's own first
    times: Float[Array, " time"]  # from 0, with every time that will be asked for
    rates: Sequence[Paths]  # of each currency
    # ln(X / spot). Few of the times are ever read, so only those pay for an exponential.
    log_fx: Float[Array, "time foreign path"]

    def row(self, time: Array) -> Array:
        xp = namespace(self.times, time)
        return xp.searchsorted(self.times, time + TIME_TOLERANCE) - 1

    def rates_state(self, currency: str, rates: PreparedRates) -> "PathState":
        paths = self.rates[self.currencies.index(currency)]
        offset = paths.state[self.row(rates.time)] - rates.centre
        return PathState(currency, offset, rates.time, paths, self)

    def fx_rate(self, currency: str, time: Array) -> Array | None:
        place = self.currencies.index(currency)
        if not (place and self.market.fx):
            return None
        log_growth = self.log_fx[self.row(time), place - 1]
        return self.market.fx.spots[place - 1] * namespace(log_growth).exp(log_growth)

    def usd_rate(self, time: Array) -> Array:
        """The path's own where the dollar is simulated, and otherwise today's."""
        dollar = self.fx_rate("USD", time) if "USD" in self.currencies else None
        return self.market.usd_rate if dollar is None else 1 / dollar

    def discounts(self, times: Float[Array, " date"]) -> Float[Array, "date path"]:
        """D(0, t) = exp(-∫φ - ∫x) in the run's currency."""
        drift = self.market.rates[0].model.drift_integral(times)
        integral = drift[:, None] + self.rates[0].integral[self.row(times)]
        return namespace(integral).exp(-integral)

    def figures(self, measure: Measure, books: Sequence[BookByDate]) -> Figures:
        """The kernel on each of the books' dates, as arrays [date, path]."""
        import jax

        found: Figures = jax.lax.map(lambda date: evaluate(measure, date, self), tuple(books))
        return found


class PathState(NamedTuple):
    """One currency's paths up to one date. It is a `RatesState`."""

    currency: str
    offset: Float[Array, " path"]
    time: Array
    paths: Paths
    scenario: MarketPaths

    def coupon_figures(self, coupons: RunningCoupons, held: Array = 1.0) -> Array:
        def of(some: RunningCoupons) -> Array:
            return some.terms.figures @ (held * self.coupon_growths(some))

        if np.ndim(held):
            return of(coupons)
        return sum_where_live(of, coupons, coupons.is_running, COUPONS_A_TILE)

    def coupon_growths(self, coupons: RunningCoupons) -> Array:
        at_reset = self.scenario.row(coupons.reset)
        log_growth = coupons.on_reset[:, None] * self.paths.state[at_reset]
        if compounding := coupons.compounding:
            integral = self.paths.integral
            accrued = integral[self.scenario.row(compounding.until)] - integral[at_reset]
            log_growth = log_growth + compounding.applies[:, None] * accrued
        exponent = log_growth - coupons.terms.decay[:, None] * self.offset
        return namespace(exponent).exp(exponent)

    def fx_rate_at(self, time: Array) -> Array:
        rate = self.scenario.fx_rate(self.currency, time)
        return np.float64(1.0) if rate is None else rate

    def exercised(self, rights: Exercise) -> Array:
        xp = namespace(rights.time, rights.level, self.offset)
        chances = self.scenario.row(rights.time), rights.level

        def declined(row: Array, level: Array) -> Array:
            beyond = self.paths.state[row] - level[:, None]
            return xp.clip(0.5 - beyond * rights.sign[:, None] / _NO_RAMP, 0.0, 1.0)

        def step(so_far: Array, chance: tuple[Array, ...]) -> tuple[Array, tuple[()]]:
            import jax

            has_come = xp.any(chance[0] > 0)
            return jax.lax.cond(has_come, lambda: so_far * declined(*chance), lambda: so_far), ()

        unused = declined(*take(chances, 0))
        if len(rights.time) > 1:
            unused = scan(step, unused, take(chances, slice(1, None)))[0]
        return 1 - unused


def simulate(
    market: Market,
    currencies: tuple[str, ...],
    times: Float[Array, " step"],
    normals: Float[Array, "shock step path"],
) -> MarketPaths:
    """Risk-neutral paths at increasing times after 0, from standard normals."""
    xp, models = namespace(normals), [rates.model for rates in market.rates]
    # A first step of no length puts today in the paths.
    times, normals = xp.pad(times, (1, 0)), xp.pad(normals, ((0, 0), (1, 0), (0, 0)))
    if market.fx is None:
        rates = [models[0].dynamics.simulate(times, normals)]
        log_fx = xp.zeros((len(times), 0, normals.shape[-1]))
    else:
        rates, log_fx = simulate_jointly(models, market.fx, times, normals)
        if any(one.cross_currency_basis is not None for one in market.rates):
            # A forward rate is the spot rate times a ratio of discount factors, basis included.
            bases = xp.stack([one.basis_log_discount(times) for one in market.rates], axis=1)
            log_fx = log_fx + (bases[:, 1:] - bases[:, :1])[..., None]
    return MarketPaths(market, currencies, times, rates, log_fx)


def times_to_simulate(market: Market, reads: Sequence[PathReads]) -> Float[Array, " step"]:
    """Those after 0 that some books read."""
    wanted = np.concatenate([[0.0], *(times.ravel() for book in reads for times in book)])
    if market.fx:
        changes = volatility_changes([rates.model for rates in market.rates])
        wanted = np.append(wanted, np.minimum(changes, wanted.max()))
    times = np.unique(wanted)
    times = times[1:][np.diff(times) > TIME_TOLERANCE]
    # A book that has matured still needs one step, to give the arrays a shape.
    return times if len(times) else np.ones(1)
