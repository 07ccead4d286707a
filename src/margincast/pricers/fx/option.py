"""European FX options, by Black's formula on the forward rate.

With Z_1 and Z_2 the values of one unit of each currency at delivery, K the strike, ω = 1 for a call
or -1 for a put, and w the standard deviation of ln(Z_1 / Z_2) until expiry,

    V = ω (Z_1 Φ(ω d_1) - K Z_2 Φ(ω d_2)),    d_1,2 = ln(Z_1 / (K Z_2)) / w ± w / 2.

At constant volatility its rates and FX deltas are those of these two terms, as fixed flows. Its
vega is Z_1 φ(d_1) sqrt(τ), for τ years to expiry. It has no rates vega. A quoted volatility sets w
today, and on later dates w is the model's times today's ratio between the two.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Bool, Float, namespace, safe_sqrt
from margincast.errors import check_limit
from margincast.events import LAST_DAYS, EventKind, Events, joined_events
from margincast.market.tenors import TENORS, tents
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair, forward_variance
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.models.options import NO_DEVIATION, normal_cdf, normal_pdf, years_left
from margincast.pricers.base import Holdings, Pricer, Setting, Style, prices
from margincast.pricers.cash_flows.ladder import YEARS_PER_FX_DELTA
from margincast.pricers.cash_flows.tables import TabulatedFlows, tabulate_fx_flows
from margincast.pricers.cash_flows.valuation import FlowValuation
from margincast.pricers.dates import PricingDate
from margincast.pricers.rows import MAX_ROW_DATES, TILE, by_row, net_rows, summed
from margincast.pricers.state import FlowTerms, RatesState
from margincast.risk import FX_VEGA, LocalRisk, RiskKey
from margincast.runtime.tiles import sum_over_tiles
from margincast.trades.cashflows import CashFlows, is_after, payments
from margincast.trades.fx_claims import FxOptionClaim

_VOLATILITY_POINT = 0.01
# For sizing events: an option's usual FX delta, and its curvature beside that in its last days.
_USUAL_DELTA, _LAST_DAYS_SHARE = 0.5, 0.125


class OptionTerms(NamedTuple):
    """Of options on one unit of the first currency."""

    expiry: Float[Array, " option"]
    sign: Float[Array, " option"]
    volatility: Float[Array, " option"]  # the market's; 0 for the model's
    deliveries: tuple[CashFlows, CashFlows]  # that unit, and the strike in the second currency


class OptionTables(NamedTuple):
    terms: OptionTerms
    deliveries: tuple[TabulatedFlows, ...]
    pair: FxPair
    dynamics: tuple[GaussianDynamics, ...]
    todays_variance: Float[Array, " option"]  # the model's, until expiry


class OpenOptions(NamedTuple):
    """On one date. The options run along the last axis of every array."""

    held: Float[Array, "*option"]  # 0 once expired
    is_open: Bool[Array, "*option"]
    sign: Float[Array, "*option"]
    deliveries: tuple[FlowTerms, ...]
    # ln Z_1 and ln Z_2, each less its value at its centre, and then ω d_1 and ω d_2. Each is the
    # weights on the two currencies' offsets, on the log of the FX rate, and on 1.
    on_readings: Float[Array, "4 4 *option"]
    vegas: Float[Array, " expiry *option"]  # for Z_1 φ(d_1) = 1


@prices(FxOptionClaim)
class FxOptionPricer(Pricer[FxOptionClaim]):
    """Each distinct option that is still open is valued on each path."""

    description = "FX options"

    def __init__(self, claims: Sequence[FxOptionClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        terms = [
            np.array([[one.expiry], [one.delivery], [one.strike], [one.sign], [one.volatility]])
            for one in claims
        ]
        self.rows = net_rows(terms, [np.array([one.notional]) for one in claims])
        expiry, delivery, strike, sign, volatility = self.rows.columns
        deliveries = payments(delivery, 1.0), payments(delivery, strike)
        self.options = OptionTerms(expiry, sign, volatility, deliveries)

    @property
    def last_time(self) -> float:
        return float(self.options.deliveries[0].pay.max())

    @property
    def last_payment(self) -> float:
        return float(self.options.expiry.max())

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        return {Ability.JOINT_STEPS: ("FX options, such as", 0)}

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        return Holdings(self.options, self.rows.size, self.rows.ownership)

    def quoted_volatilities(self) -> tuple[Array, Array]:
        is_quoted = self.options.volatility > 0
        return self.options.expiry[is_quoted], self.options.volatility[is_quoted]

    @staticmethod
    def requoted(terms: OptionTerms, factor: Callable[[Array], Array]) -> OptionTerms:
        return terms._replace(volatility=terms.volatility * factor(terms.expiry))

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        """Options with other strikes do not offset, whichever side of them we hold."""
        expiry, size = self.options.expiry, abs(quantities) * _USUAL_DELTA * YEARS_PER_FX_DELTA
        last_days = Events.of(EventKind.LAST_DAYS, expiry - LAST_DAYS, _LAST_DAYS_SHARE * size)
        return joined_events([Events.of(EventKind.JUMP, expiry, size), last_days])

    def check_size(self, times: Array, curves: int) -> None:
        size = len(times) * self.rows.size * curves
        check_limit(size, MAX_ROW_DATES, "dates × FX options on a pair × curves", "use fewer dates")

    @staticmethod
    def tabulate(
        terms: OptionTerms, rates: Sequence[RatesModel], fx: FxPair | None, style: Style
    ) -> OptionTables:
        assert fx
        dynamics = tuple(cast(GaussianDynamics, one.model.dynamics) for one in rates)
        deliveries = tuple(map(tabulate_fx_flows, terms.deliveries, rates))
        variance = forward_variance(fx, dynamics, 0.0, terms.expiry, terms.deliveries[0].pay)
        return OptionTables(terms, deliveries, fx, dynamics, variance)

    @staticmethod
    def prepare(
        tables: OptionTables,
        quantities: Array,
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
    ) -> OpenOptions:
        now, terms = dates[0].time, tables.terms
        first, second = (
            FlowValuation(date, style.par).known(flows)
            for date, flows in zip(dates, tables.deliveries, strict=True)
        )
        xp, is_open = namespace(first.value, second.value), is_after(terms.expiry, now)
        to_expiry = xp.maximum(terms.expiry - now, 0.0)
        # An expired option takes harmless figures, so that no NaN is formed.
        ratio = xp.where(is_open, first.value, 1.0) / xp.where(is_open, second.value, 1.0)
        deviation = xp.maximum(safe_sqrt(_variance(tables, now)), NO_DEVIATION)
        nothing, one = 0.0 * deviation, 1.0 + 0.0 * deviation
        log_ratio = xp.stack([-first.decay, second.decay, one, xp.log(ratio)]) / deviation
        half = xp.stack([nothing, nothing, nothing, deviation / 2])
        on_readings = [
            xp.stack([-first.decay, nothing, nothing, nothing]),
            xp.stack([nothing, -second.decay, nothing, nothing]),
            terms.sign * (log_ratio + half),
            terms.sign * (log_ratio - half),
        ]
        return OpenOptions(
            held=quantities * is_open,
            is_open=is_open,
            sign=terms.sign,
            deliveries=(first, second),
            on_readings=xp.stack(on_readings),
            vegas=_VOLATILITY_POINT * safe_sqrt(to_expiry) * tents(to_expiry, TENORS),
        )

    @staticmethod
    def risk(prepared: OpenOptions, states: Sequence[RatesState]) -> Sequence[LocalRisk]:
        log_rate = log_rate_of(states)

        def of_tile(options: OpenOptions) -> tuple[Array, ...]:
            return option_figures(options, states, log_rate, summed)

        return option_risks(sum_over_tiles(of_tile, prepared, prepared.is_open, TILE, -1), states)

    @classmethod
    def unit_risks(
        cls,
        tables: OptionTables,
        count: int,
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        options = cls.prepare(tables, np.ones(count), dates, slots, style)
        return option_risks(option_figures(options, states, log_rate_of(states), by_row), states)


def _variance(tables: OptionTables, now: Array) -> Float[Array, "*option"]:
    """w², which is the model's unless the option has a quoted volatility."""
    terms = tables.terms
    delivery = terms.deliveries[0].pay
    model = forward_variance(tables.pair, tables.dynamics, now, terms.expiry, delivery)
    quoted = terms.volatility**2 * years_left(terms.expiry, now, model, tables.todays_variance)
    return namespace(model, quoted).where(terms.volatility > 0, quoted, model)


def log_rate_of(states: Sequence[RatesState]) -> Float[Array, "*state"]:
    first, second = states
    rate = first.fx_rate_at(first.time) / second.fx_rate_at(second.time)
    return namespace(rate).log(rate)


def option_figures(
    options: OpenOptions,
    states: Sequence[RatesState],
    log_rate: Float[Array, "*state"],
    combine: Callable[[Array, Array], Array],
) -> tuple[Array, ...]:
    """The figures of each currency's flows, and the vegas in the first currency."""
    xp, (first, second) = namespace(options.held, log_rate), options.deliveries
    # The logs of Z_1 and Z_2, ω d_1 and ω d_2 are all linear in these, so each is one product.
    readings = xp.stack(xp.broadcast_arrays(*(one.offset for one in states), log_rate), axis=-2)
    readings = xp.concatenate([readings, xp.ones_like(readings[..., :1, :])], axis=-2)
    growths = [xp.exp(xp.moveaxis(options.on_readings[n], 0, -1) @ readings) for n in (0, 1)]
    scores = [xp.moveaxis(options.on_readings[n], 0, -1) @ readings for n in (2, 3)]
    signed, vegas = options.held * options.sign, options.held * first.value * options.vegas
    return (
        combine(signed * first.figures, growths[0] * normal_cdf(scores[0])),
        combine(-signed * second.figures, growths[1] * normal_cdf(scores[1])),
        combine(vegas, growths[0] * normal_pdf(scores[0])),
    )


def option_risks(figures: Sequence[Array], states: Sequence[RatesState]) -> list[LocalRisk]:
    first, second, vegas = figures
    pair = states[0].currency + states[1].currency
    return [
        LocalRisk(first[0], first[1:], {RiskKey(FX_VEGA, pair): vegas}),
        LocalRisk(second[0], second[1:], {}),
    ]
