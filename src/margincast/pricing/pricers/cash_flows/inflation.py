"""Payments that grow with a price index, whose curve is deterministic.

So each is a known amount, with one further figure: its delta to the index's swap rates. A curve's
time m counts from the observation that is the base of a swap which starts today. On the date t that
base has moved on to m = t, and a later level is I(m) = I(t) (1 + z)^(m - t), with z the zero-coupon
swap rate. Raising every z by dz raises ln I(m) by dz (m - t) / (1 + z), and leaves past levels
alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.integration.events import EventKind, Events, joined_events
from margincast.market.curves import Curve
from margincast.market.tenors import BASIS_POINT
from margincast.models.fx_pair import FxPair
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import Holdings, Setting, prices
from margincast.pricing.pricers.cash_flows.known_flows import KnownFlowPricer
from margincast.pricing.pricers.cash_flows.ladder import flow_events
from margincast.pricing.pricers.cash_flows.pricer import local_risk
from margincast.pricing.pricers.rows import net_rows
from margincast.pricing.tables.states import States
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import PricedFlows, price_flows, price_fx_flows
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import INFLATION, LocalRisk, RiskKey
from margincast.trades.cashflows import CashFlows, payments
from margincast.trades.inflation import FxInflationClaim, InflationClaim, Levels


class IndexedRows(NamedTuple):
    flows: CashFlows  # of one unit each, which grows by the ratio of the last level to the first
    curve: Int[Array, " row"]
    first: Levels
    last: Levels


class PricedIndexed(NamedTuple):
    terms: IndexedRows
    flows: PricedFlows
    curves: tuple[Curve, ...]


@prices(InflationClaim)
class InflationPricer(KnownFlowPricer[InflationClaim]):
    description = "inflation flows"
    has_vega = False

    def __init__(self, claims: Sequence[InflationClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        terms = [
            (one.pay, np.full(len(one.pay), one.curve), *one.first.columns, *one.last.columns)
            for one in claims
        ]
        self.rows = net_rows(terms, [one.amount for one in claims])
        pay, curve, *levels = self.rows.columns
        first, last = np.split(np.array(levels), 2)
        self.indexed = IndexedRows(payments(pay, 1.0), curve, Levels.of(first), Levels.of(last))

    @property
    def last_time(self) -> float:
        return float(self.indexed.flows.pay.max())

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        return Holdings(self.indexed, self.rows.size, self.rows.ownership)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        """A flow's inflation delta starts to run off at its first level, and ends at its last."""
        terms = self.indexed
        held = terms.flows._replace(amount=quantities)
        bends = [
            Events.of(EventKind.BEND, levels.time[0], sign * quantities * np.minimum(held.pay, 1.0))
            for sign, levels in ((-1, terms.first), (1, terms.last))
        ]
        paid = flow_events(held, np.ones(len(quantities)), self.is_foreign)
        return joined_events([*bends, paid])

    def in_market(
        self, terms: IndexedRows, rates: Sequence[RatesModel], fx: FxPair | None
    ) -> PricedIndexed:
        return PricedIndexed(terms, price_flows(terms.flows, rates[0]), rates[0].inflation)

    @staticmethod
    def unit_flows(tables: PricedIndexed, valuation: FlowValuation) -> FlowTerms:
        """Their figures are those of a known flow, and then the inflation delta."""
        flows = valuation.known(tables.flows)
        first, first_duration = _projected(tables, tables.terms.first, valuation.date.time)
        last, last_duration = _projected(tables, tables.terms.last, valuation.date.time)
        delta = BASIS_POINT * (last_duration - first_duration)
        multiples = np.concatenate([flows.multiples, delta[None]])
        return FlowTerms(flows.value * last / first, flows.decay, multiples)

    @staticmethod
    def local_risk(figures: Float[Array, " figure *state"], state: States) -> LocalRisk:
        risk, inflation = local_risk(figures[:-1], state), RiskKey(INFLATION, state.currency)
        return risk._replace(others=risk.others | {inflation: figures[-1:]})


@prices(FxInflationClaim)
class FxInflationPricer(InflationPricer):
    """As its parent, with the cross-currency basis in every discount factor."""

    def in_market(
        self, terms: IndexedRows, rates: Sequence[RatesModel], fx: FxPair | None
    ) -> PricedIndexed:
        flows = price_fx_flows(terms.flows, rates[0])
        return PricedIndexed(terms, flows, rates[0].inflation)


def _projected(tables: PricedIndexed, levels: Levels, now: Array) -> tuple[Array, Array]:
    """Each row's level, and the derivative of its log by the swap rates of the date `now`."""

    def log_level(time: Array) -> Array:
        numbered = enumerate(tables.curves)
        return sum(-one.log_discount(time) * (tables.terms.curve == n) for n, one in numbered)

    at_month, at_base = log_level(levels.time), log_level(now)
    ahead = np.maximum(levels.time - now, 0.0)
    log_growth_a_year = (at_month - at_base) / np.where(ahead > 0, ahead, np.inf)
    parts = levels.weight * np.exp(at_month)
    level = levels.known + parts.sum(axis=0)
    level = np.where(level > 0, level, 1.0)  # for the last row, which is all 0
    return level, (parts * ahead * np.exp(-log_growth_a_year)).sum(axis=0) / level
