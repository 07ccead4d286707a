"""The convexity adjustments of coupons in arrears, or with a long wait for their payment.

Each is a known amount at the coupon's payment, times the variance that its rate has left. On paths
the coupon itself pays the rate that was fixed, so the two together have no drift. The amount is in
proportion to the square of the volatility, so its vega times volatility is twice its value.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.integration.events import NO_EVENTS, Events
from margincast.market.tenors import TENORS, tents
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.models.options import years_left
from margincast.pricing.pricers.base import Holdings, Setting, option_risk, prices
from margincast.pricing.pricers.cash_flows.known_flows import KnownFlowPricer
from margincast.pricing.pricers.rows import net_rows
from margincast.pricing.tables.states import States
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import PricedFlows, price_flows
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import LocalRisk
from margincast.trades.cashflows import CashFlows, payments
from margincast.trades.claims import ConvexityClaim


class ConvexityTerms(NamedTuple):
    """Of one unit of each row, which pays the variance that its rate has left."""

    flows: CashFlows
    fixing: Float[Array, " row"]
    volatility: Float[Array, " row"]  # the market's; 0 for the model's


class PricedConvexity(NamedTuple):
    terms: ConvexityTerms
    flows: PricedFlows
    dynamics: GaussianDynamics


@prices(ConvexityClaim)
class ConvexityPricer(KnownFlowPricer[ConvexityClaim]):
    description = "convexity adjustments"

    def __init__(self, claims: Sequence[ConvexityClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        dynamics = GaussianDynamics(*setting.rates[0].model.dynamics.normal_terms)
        self.rows = net_rows(
            [(one.pay, one.fixing, one.volatility) for one in claims],
            [one.amount / _variance(dynamics, one.fixing, one.volatility, 0.0) for one in claims],
        )
        pay, fixing, volatility = self.rows.columns
        self.adjustments = ConvexityTerms(payments(pay, 1.0), fixing, volatility)

    @property
    def last_time(self) -> float:
        return float(self.adjustments.flows.pay.max())

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        return {Ability.OPTION_PRICES: ("the convexity of coupons such as those of", 0)}

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        return Holdings(self.adjustments, self.rows.size, self.rows.ownership)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        """Each runs off to 0 with no jump, at a reset that its own coupon reports."""
        return NO_EVENTS

    def quoted_volatilities(self) -> tuple[Array, Array]:
        _, fixing, volatility = self.adjustments
        return fixing[volatility > 0], volatility[volatility > 0]

    @staticmethod
    def requoted(terms: ConvexityTerms, factor: Callable[[Array], Array]) -> ConvexityTerms:
        return terms._replace(volatility=terms.volatility * factor(terms.fixing))

    def in_market(
        self, terms: ConvexityTerms, rates: Sequence[RatesModel], fx: FxPair | None
    ) -> PricedConvexity:
        dynamics = cast(GaussianDynamics, rates[0].model.dynamics)
        return PricedConvexity(terms, price_flows(terms.flows, rates[0]), dynamics)

    @staticmethod
    def unit_flows(tables: Any, valuation: FlowValuation) -> FlowTerms:
        """Their figures are those of a known flow, and then vega at each of SIMM's expiries."""
        flows, (_, fixing, volatility) = (
            valuation.known(tables.flows),
            tables.terms,
        )
        variance = _variance(tables.dynamics, fixing, volatility, valuation.date.time)
        vegas = 2 * tents(fixing - valuation.date.time, TENORS)
        multiples = np.concatenate([flows.multiples, vegas])
        return FlowTerms(flows.value * variance, flows.decay, multiples)

    @staticmethod
    def local_risk(figures: Float[Array, " figure *state"], state: States) -> LocalRisk:
        return option_risk(figures, state.currency)


def _variance(dynamics: GaussianDynamics, fixing: Array, volatility: Array, now: Array) -> Array:
    """That x has left until each fixing or, for a quoted volatility, that the rate has."""
    left, todays = (
        dynamics.moments(since, np.maximum(fixing, since)).state for since in (now, 0.0)
    )
    return np.where(volatility > 0, volatility**2 * years_left(fixing, now, left, todays), left)
