"""European FX options, by Black's formula on the forward rate.

With Z_1 and Z_2 the values of one unit of each currency at delivery, K the strike, ω = 1 for a call
or -1 for a put, and w the standard deviation of ln(Z_1 / Z_2) until expiry,

    V = ω (Z_1 Φ(ω d_1) - K Z_2 Φ(ω d_2)),    d_1,2 = ln(Z_1 / (K Z_2)) / w ± w / 2.

At constant volatility its rates and FX deltas are those of these two terms, as fixed flows. Its
vega is Z_1 φ(d_1) sqrt(τ), for τ years to expiry. It has no rates vega. A quoted volatility sets w
today, and on later dates w is the model's times today's ratio between the two.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Float, safe_sqrt
from margincast.basics.trees import in_precision, take
from margincast.errors import check_limit
from margincast.integration.events import LAST_DAYS, EventKind, Events, joined_events
from margincast.market.steps import Steps
from margincast.market.tenors import TENORS, tents
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair, forward_variance
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.models.options import NO_DEVIATION, normal_cdf, normal_pdf, years_left
from margincast.pricing.pricers.base import Holdings, Pricer, Reads, Setting, prices
from margincast.pricing.pricers.cash_flows.ladder import YEARS_PER_FX_DELTA
from margincast.pricing.pricers.fx.slots import added_up, apart, in_chunks, live_slots, slot_shares
from margincast.pricing.pricers.rows import MAX_ROW_DATES, by_row, net_rows
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import summed
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import PricedFlows, price_fx_flows
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import FX_VEGA, LocalRisk, RiskKey
from margincast.trades.cashflows import CashFlows, is_after, payments
from margincast.trades.fx_claims import FxOptionClaim

_VOLATILITY_POINT = 0.01
# For sizing events: an option's usual FX delta, and its curvature beside that in its last days.
_USUAL_DELTA, _LAST_DAYS_SHARE = 0.5, 0.125


class FxOptionTerms(NamedTuple):
    """Of options on one unit of the first currency."""

    expiry: Float[Array, " option"]
    sign: Float[Array, " option"]
    volatility: Float[Array, " option"]  # the market's; 0 for the model's
    deliveries: tuple[CashFlows, CashFlows]  # that unit, and the strike in the second currency


class PricedOptions(NamedTuple):
    terms: FxOptionTerms
    deliveries: tuple[PricedFlows, ...]
    pair: FxPair
    dynamics: tuple[GaussianDynamics, ...]
    todays_variance: Float[Array, " option"]  # the model's, until expiry


class OpenOptions(NamedTuple):
    """On one date. The options run along the last axis of every array."""

    held: Float[Array, "*option"]  # 0 once expired
    sign: Float[Array, "*option"]
    deliveries: tuple[FlowTerms, ...]
    # ln Z_1 and ln Z_2, each less its value at its centre, and then ω d_1 and ω d_2. Each is the
    # weights on the two currencies' offsets, on the log of the FX rate, and on 1.
    on_readings: Float[Array, "4 4 *option"]
    vegas: Float[Array, " expiry *option"]  # for Z_1 φ(d_1) = 1


class FxOptionTables(NamedTuple):
    options: list[tuple[OpenOptions, Array]]  # with the quantity in each slot

    @property
    def reads(self) -> Reads:
        return Reads()

    def figures(self, states: Sequence[States]) -> tuple[Array, ...]:
        given = states, log_rate_of(states), summed
        return added_up(option_figures(some, *given) for some, _ in self.options)

    def risks(self, figures: Sequence[Array], states: Sequence[States]) -> Sequence[LocalRisk]:
        return option_risks(figures, states)

    def add_shares(self, ledger: Ledger, slopes: Sequence[Array], states: Sequence[States]) -> None:
        given = states, log_rate_of(states), apart
        for some, quantity in self.options:
            ledger.add(quantity, slot_shares(option_figures(some, *given), slopes))


@prices(FxOptionClaim)
class FxOptionPricer(Pricer[FxOptionClaim]):
    """Each distinct option that is still open is valued on each path."""

    description = "FX options"
    numbers_a_quantity, quantities_a_pricer = 100, 15

    def __init__(self, claims: Sequence[FxOptionClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        terms = [
            np.array([[one.expiry], [one.delivery], [one.strike], [one.sign], [one.volatility]])
            for one in claims
        ]
        self.rows = net_rows(terms, [np.array([one.notional]) for one in claims])
        expiry, delivery, strike, sign, volatility = self.rows.columns
        deliveries = payments(delivery, 1.0), payments(delivery, strike)
        self.options = FxOptionTerms(expiry, sign, volatility, deliveries)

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
    def requoted(terms: FxOptionTerms, factor: Callable[[Array], Array]) -> FxOptionTerms:
        return terms._replace(volatility=terms.volatility * factor(terms.expiry))

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        """Options with other strikes do not offset, whichever side of them we hold."""
        expiry, size = self.options.expiry, abs(quantities) * _USUAL_DELTA * YEARS_PER_FX_DELTA
        last_days = Events.of(EventKind.LAST_DAYS, expiry - LAST_DAYS, _LAST_DAYS_SHARE * size)
        return joined_events([Events.of(EventKind.JUMP, expiry, size), last_days])

    def check_size(self, times: Array, curves: int) -> None:
        size = len(times) * self.rows.size * curves
        check_limit(size, MAX_ROW_DATES, "dates × FX options on a pair × curves", "use fewer dates")

    def in_market(
        self, terms: FxOptionTerms, rates: Sequence[RatesModel], fx: FxPair | None
    ) -> PricedOptions:
        assert fx
        dynamics = tuple(cast(GaussianDynamics, one.model.dynamics) for one in rates)
        deliveries = tuple(map(price_fx_flows, terms.deliveries, rates))
        variance = forward_variance(fx, dynamics, 0.0, terms.expiry, terms.deliveries[0].pay)
        return PricedOptions(terms, deliveries, fx, dynamics, variance)

    def tables(
        self, priced: PricedOptions, quantities: Array, stretches: Sequence[Stretch]
    ) -> FxOptionTables:
        expiry = priced.terms.expiry
        slots = live_slots(is_after(expiry, stretches[0].times) & (quantities != 0))
        terms, deliveries, variance = take((*priced[:2], priced.todays_variance), slots)
        dynamics = tuple(_until(one, expiry.max()) for one in priced.dynamics)
        own = PricedOptions(terms, deliveries, priced.pair, dynamics, variance)
        options = _open_options(own, quantities[slots], [one.dense for one in stretches])
        return FxOptionTables(in_chunks(in_precision(options, stretches[0].precision), slots))

    def unit_risks(
        self, priced: PricedOptions, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        options = _open_options(priced, np.ones(self.rows.size), todays)
        return option_risks(option_figures(options, states, log_rate_of(states), by_row), states)


def _variance(tables: PricedOptions, now: Array) -> Float[Array, "*option"]:
    """w², which is the model's unless the option has a quoted volatility."""
    terms = tables.terms
    delivery = terms.deliveries[0].pay
    model = forward_variance(tables.pair, tables.dynamics, now, terms.expiry, delivery)
    quoted = terms.volatility**2 * years_left(terms.expiry, now, model, tables.todays_variance)
    return np.where(terms.volatility > 0, quoted, model)


def log_rate_of(states: Sequence[States]) -> Float[Array, "*state"]:
    first, second = states
    rate = first.fx_rate_at(first.time) / second.fx_rate_at(second.time)
    return np.log(rate)


def option_figures(
    options: OpenOptions,
    states: Sequence[States],
    log_rate: Float[Array, "*state"],
    combine: Callable[[Array, Array], Array],
) -> tuple[Array, ...]:
    """The figures of each currency's flows, and the vegas in the first currency."""
    (first, second) = options.deliveries
    # The logs of Z_1 and Z_2, ω d_1 and ω d_2 are all linear in these, so each is one product.
    readings = np.stack(np.broadcast_arrays(*(one.offset for one in states), log_rate), axis=-2)
    readings = np.concatenate([readings, np.ones_like(readings[..., :1, :])], axis=-2)
    growths = [np.exp(np.moveaxis(options.on_readings[n], 0, -1) @ readings) for n in (0, 1)]
    scores = [np.moveaxis(options.on_readings[n], 0, -1) @ readings for n in (2, 3)]
    signed, vegas = options.held * options.sign, options.held * first.value * options.vegas
    return (
        combine(signed * first.figures, growths[0] * normal_cdf(scores[0])),
        combine(-signed * second.figures, growths[1] * normal_cdf(scores[1])),
        combine(vegas, growths[0] * normal_pdf(scores[0])),
    )


def option_risks(figures: Sequence[Array], states: Sequence[States]) -> list[LocalRisk]:
    first, second, vegas = figures
    pair = states[0].currency + states[1].currency
    return [
        LocalRisk(first[0], first[1:], {RiskKey(FX_VEGA, pair): vegas}),
        LocalRisk(second[0], second[1:], {}),
    ]


def _open_options(
    tables: PricedOptions, quantities: Array, valuations: Sequence[FlowValuation]
) -> OpenOptions:
    now, terms = valuations[0].date.time, tables.terms
    first, second = (
        valuation.known(flows)
        for valuation, flows in zip(valuations, tables.deliveries, strict=True)
    )
    is_open = is_after(terms.expiry, now)
    to_expiry = np.maximum(terms.expiry - now, 0.0)
    # An expired option takes harmless figures, so that no NaN is formed.
    ratio = np.where(is_open, first.value, 1.0) / np.where(is_open, second.value, 1.0)
    deviation = np.maximum(safe_sqrt(_variance(tables, now)), NO_DEVIATION)
    nothing, one = 0.0 * deviation, 1.0 + 0.0 * deviation
    log_ratio = np.stack([-first.decay, second.decay, one, np.log(ratio)]) / deviation
    half = np.stack([nothing, nothing, nothing, deviation / 2])
    on_readings = [
        np.stack([-first.decay, nothing, nothing, nothing]),
        np.stack([nothing, -second.decay, nothing, nothing]),
        terms.sign * (log_ratio + half),
        terms.sign * (log_ratio - half),
    ]
    return OpenOptions(
        held=quantities * is_open,
        sign=terms.sign,
        deliveries=(first, second),
        on_readings=np.stack(on_readings),
        vegas=_VOLATILITY_POINT * safe_sqrt(to_expiry) * tents(to_expiry, TENORS),
    )


def _until(dynamics: GaussianDynamics, time: float) -> GaussianDynamics:
    """Without the changes of σ after this time, each of which would cost an empty integral."""
    count = np.searchsorted(dynamics.sigma.breaks, time)
    return dynamics._replace(
        sigma=Steps(dynamics.sigma.breaks[:count], dynamics.sigma.values[: count + 1])
    )
