"""Simulated paths as the states in which a stretch's tables are read.

The paths come in lanes, and each date is valued on one lane. With one lane all the dates share
their paths. With several, neighbouring dates err independently, so their errors average out in MVA.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from margincast.basics.arrays import Array, Float, Int, over_states
from margincast.basics.trees import in_precision, spans, take
from margincast.models.market import factor_name
from margincast.pricing.tables.ledger import row_shares
from margincast.pricing.tables.series import Series
from margincast.pricing.tables.states import WEIGHTS_AT_ONCE, Coupons, Exercise, StretchRates
from margincast.pricing.tables.weights import product
from margincast.pricing.valuation.formulas import RunningCoupons

_NO_WIDTH = 1e-12  # of a ramp in the state


def mirrored(means: Array, noise: Array, lanes: int, precision: type = np.float64) -> Array:
    """[*item, lane, path], from means [*item] and noise [*item, pair].

    Each lane's pairs come first, and then their mirror images.
    """
    noise, means = noise.reshape(*noise.shape[:-1], lanes, -1), means[..., None, None]
    pairs, (means, noise) = noise.shape[-1], in_precision((means, noise), precision)
    values = np.empty((*noise.shape[:-1], 2 * pairs), precision)
    np.add(means, noise, out=values[..., :pairs])
    np.subtract(means, noise, out=values[..., pairs:])
    return values


class Variable(Protocol):
    """One of the market's, on some lanes of paths."""

    def at(self, times: Array, lanes: Array) -> Array:
        """At each time, on the lane that goes with it."""

    def on_every_lane(self, times: Float[Array, " time"]) -> Float[Array, "time lane path"]: ...


class StoredPaths(NamedTuple):
    """A `Variable` that is stored."""

    rows: Callable[[Array], Array]  # of some times
    values: Float[Array, "time lane path"]

    def at(self, times: Array, lanes: Array) -> Array:
        return self.values[self.rows(times), lanes]

    def on_every_lane(self, times: Array) -> Array:
        return self.values[self.rows(times)]


class CurrencyPaths(NamedTuple):
    state: Variable  # x
    integral: Variable  # ∫x from 0
    log_fx: Variable | None  # ln X. None for the run's own currency.


@dataclass(frozen=True)
class MarketStates:
    """It is a `Scenario`."""

    times: Float[Array, " date"]
    lane_count: int
    paths: dict[str, CurrencyPaths]  # the run's own currency first, and any inflation factors last
    drift: Float[Array, " date"]  # ∫φ in that currency
    todays_usd_rate: Array
    precision: type
    exercise_ramp: float = 0.0  # if not 0, exercise is a ramp so many deviations of the state wide
    state_axes: ClassVar[int] = 2
    _known: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def lanes(self) -> Int[Array, " date"]:
        return np.arange(len(self.times)) % self.lane_count

    def once(self, key: object, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def rates_state(self, currency: str, rates: StretchRates) -> "PathStates":
        def offset() -> Array:
            state = self.paths[currency].state.at(self.times, self.lanes)
            return state - rates.centre[:, None].astype(self.precision)

        return PathStates(currency, self.times, self.once(currency, offset), self.lanes, self)

    def fx_rate_at(self, currency: str, times: Array, lanes: Array) -> Array | None:
        log_fx = self.paths[currency].log_fx
        return log_fx and np.exp(log_fx.at(times, lanes))

    def fx_rate(self, currency: str, time: Array) -> Array | None:
        """On the dates themselves."""
        return self.once(("fx", currency), lambda: self.fx_rate_at(currency, time, self.lanes))

    def usd_rate(self, time: Array) -> Array:
        """The path's own where the dollar is simulated, and otherwise today's."""
        dollar = self.fx_rate("USD", time) if "USD" in self.paths else None
        return self.precision(self.todays_usd_rate) if dollar is None else 1 / dollar

    @property
    def discounts(self) -> Float[Array, "date path"]:
        """D(0, t) = exp(-∫φ - ∫x) in the run's currency."""
        integral = next(iter(self.paths.values())).integral.at(self.times, self.lanes)
        return np.exp(-self.drift[:, None].astype(self.precision) - integral)


@dataclass(frozen=True)
class PathStates:
    """One currency's paths on each date. It is a `States`."""

    currency: str
    time: Float[Array, " date"]
    offset: Float[Array, "date path"]
    lanes: Int[Array, " date"]
    market: MarketStates

    def basis(self, series: Series) -> Float[Array, "date power path"]:
        return self.market.once(series, lambda: series.basis(self.offset))

    def with_coupons(self, figures: Array, coupons: Coupons) -> Array:
        coupons.kept.add(figures, sum(product(*some) for some in self._weighted(coupons)))
        return figures

    def coupon_shares(self, slopes: Array, coupons: Coupons) -> Float[Array, "date slot"]:
        kept, every = slopes[coupons.kept.numbers], self._weighted(coupons)
        return np.hstack([row_shares(one.swapaxes(0, 1), weights, kept) for one, weights in every])

    def _weighted(self, coupons: Coupons) -> Iterator[tuple[Array, Array]]:
        """Some slots at a time: their entries, and their weights [date, slot, path]."""
        for some in spans(coupons.entries.shape[-1], WEIGHTS_AT_ONCE // self.offset.size):
            weights = self.coupon_growths(take(coupons.running, (..., some)))
            if coupons.owners:
                rights, right, exercises = coupons.owners
                weights *= self.used(rights)[
                    exercises[:, some], right[:, some], self.lanes[:, None]
                ]
            yield coupons.entries[..., some], weights

    def used(self, rights: Exercise) -> Array:
        def decide() -> Array:
            state, ramp = self.market.paths[self.currency].state, self.market.exercise_ramp
            shape = len(rights.sign), self.market.lane_count, self.offset.shape[-1]
            used = np.zeros((len(rights.time) + 1, *shape), dtype=float if ramp else bool)
            for exercise, (times, levels) in enumerate(zip(rights.time, rights.level, strict=True)):
                states, levels = state.on_every_lane(times), levels[:, None, None]
                if ramp:
                    steepness = rights.sign / (ramp * rights.deviation[exercise] + _NO_WIDTH)
                    now = np.clip(0.5 + (states - levels) * steepness[:, None, None], 0.0, 1.0)
                    used[exercise + 1] = used[exercise] + (1 - used[exercise]) * now
                else:
                    is_above = states > levels.astype(self.offset.dtype)
                    is_above ^= rights.sign[:, None, None] < 0
                    np.logical_or(used[exercise], is_above, out=used[exercise + 1])
            return rights, used  # which keeps the key's object alive

        return self.market.once(id(rights), decide)[1]

    def coupon_growths(self, coupons: RunningCoupons) -> Float[Array, "*slot path"]:
        decay, on_reset = in_precision(
            (coupons.terms.decay, coupons.on_reset), self.market.precision
        )
        state, integral, _ = self.market.paths[self.currency]
        lanes, exponent = (
            self._lanes_of(coupons.reset),
            -decay[..., None] * self.offset[..., None, :],
        )
        if on_reset.any():
            locked = state.at(coupons.reset, lanes)
            locked *= on_reset[..., None]
            exponent += locked
        if (accrual := coupons.compounding) and accrual.applies.any():
            accrued = integral.at(
                np.where(accrual.applies > 0, accrual.until, coupons.reset), lanes
            )
            accrued -= integral.at(coupons.reset, lanes)
            exponent += accrued
        return np.exp(exponent, out=exponent)

    def fx_rate_at(self, time: Array) -> Array:
        if time is self.market.times:
            rate = self.market.fx_rate(self.currency, time)
        else:
            rate = self.market.fx_rate_at(self.currency, time, self._lanes_of(time))
        return self.market.precision(1.0) if rate is None else rate

    def inflation_noise(self, number: int, time: Float[Array, "date slot"]) -> tuple[Array, Array]:
        factor, integral, _ = self.market.paths[factor_name(self.currency, number)]
        now, rate = self.time[:, None], factor.at(self.time, self.lanes)[:, None]
        ahead = np.maximum(time - now, 0.0).astype(rate.dtype)[..., None]
        return integral.at(np.minimum(time, now), self._lanes_of(time)) + ahead * rate, rate

    def _lanes_of(self, times: Array) -> Array:
        """For times whose first axis runs over the dates."""
        return over_states(self.lanes, times[0])
