"""Payments that grow with a price index.

Each is an amount that today's curve gives, with one further figure: its delta to the index's swap
rates. A curve's time m counts from the observation that is the base of a swap which starts today.
On the date t that base has moved on to m = t, and a later level is I(m) = I(t) (1 + z)^(m - t),
with z the zero-coupon swap rate. Raising every z by dz raises ln I(m) by dz (m - t) / (1 + z), and
leaves past levels alone.

With no volatility the amounts are known, and add up to one series in the short rate. With one, each
has a weight on each path, as `models.inflation` describes.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.basics.trees import in_precision, spans, take
from margincast.errors import check_limit
from margincast.integration.events import EventKind, Events, joined_events
from margincast.market.curves import Curve
from margincast.market.tenors import BASIS_POINT
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics
from margincast.models.inflation import log_convexity, log_drift
from margincast.models.market import InflationFactor, RatesModel
from margincast.pricing.pricers.base import Holdings, Reads, Setting, Tables, prices
from margincast.pricing.pricers.cash_flows.known_flows import KnownFlowPricer
from margincast.pricing.pricers.cash_flows.ladder import flow_events
from margincast.pricing.pricers.cash_flows.pricer import local_risk
from margincast.pricing.pricers.rows import MAX_ROW_DATES, net_rows
from margincast.pricing.tables.ledger import Ledger, row_shares
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import no_figures, slots_of, summed
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import PricedFlows, price_flows, price_fx_flows
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import INFLATION, LocalRisk, RiskKey
from margincast.trades.cashflows import CashFlows, is_after, payments
from margincast.trades.inflation import FxInflationClaim, InflationClaim, Levels

_AT_ONCE = 16  # slots


class IndexedRows(NamedTuple):
    flows: CashFlows  # of one unit each, which grows by the ratio of the last level to the first
    curve: Int[Array, " row"]
    first: Levels
    last: Levels


class PricedIndexed(NamedTuple):
    terms: IndexedRows
    flows: PricedFlows
    curves: tuple[Curve, ...]
    factors: tuple[InflationFactor | None, ...]
    dynamics: GaussianDynamics  # of the short rate


class _MovingRows(NamedTuple):
    """Some payments on one price index, in slots [date, slot]."""

    number: int | None  # of the index's factor in its currency, if it has one
    terms: FlowTerms
    levels: Float[Array, "2 date slot"]  # the times of the first and the last, in years
    quantity: Int[Array, "date slot"]

    def products(self, paths: States) -> Iterator[tuple[slice, Array, Array]]:
        """Some of the figures, their entries, and the weights on those."""
        log_weights = -self.terms.decay[..., None] * paths.offset[:, None]
        rate, figures = np.zeros((), paths.offset.dtype), self.terms.figures
        if self.number is not None:
            (first, _), (last, rate) = (
                paths.inflation_noise(self.number, at) for at in self.levels
            )
            log_weights += last - first
        yield slice(-1), figures[:-1], np.exp(log_weights)
        yield slice(-1, None), figures[-1:], np.exp(log_weights - rate)


class MovingTables(NamedTuple):
    figure_count: int
    rows: list[_MovingRows]

    @property
    def reads(self) -> Reads:
        moving = ((one.number, one.levels) for one in self.rows)
        return Reads(price_levels=[(n, times) for n, times in moving if n is not None])

    def figures(self, states: Sequence[States]) -> Array:
        figures = no_figures(self.figure_count, states[0].offset)
        for rows in self.rows:
            for some, entries, weights in rows.products(states[0]):
                figures[some] += summed(entries, weights)
        return figures

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [InflationPricer.local_risk(figures, states[0])]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        for rows in self.rows:
            for some, entries, weights in rows.products(states[0]):
                ledger.add(rows.quantity, row_shares(entries, weights, slopes[some]))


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

    @property
    def reads_path(self) -> bool:
        return any(claim.is_random for claim in self.claims)

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        moving = [number for number, claim in enumerate(self.claims) if claim.is_random]
        return {Ability.JOINT_STEPS: ("inflation that moves, as in", moving[0])} if moving else {}

    def check_size(self, times: Array, curves: int) -> None:
        alive = int(np.searchsorted(times, self.indexed.flows.pay).sum()) * self.reads_path
        check_limit(alive, MAX_ROW_DATES, "moving inflation flows × dates alive", "use fewer dates")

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
        (own,), dynamics = rates, GaussianDynamics(*rates[0].model.dynamics.normal_terms)
        flows = self._priced_flows(terms.flows, own)
        return PricedIndexed(terms, flows, own.inflation, own.inflation_factors, dynamics)

    def _priced_flows(self, rows: CashFlows, rates: RatesModel) -> PricedFlows:
        return price_flows(rows, rates)

    def tables(
        self, priced: PricedIndexed, quantities: Array, stretches: Sequence[Stretch]
    ) -> Tables:
        if not self.reads_path:
            return super().tables(priced, quantities, stretches)
        (stretch,), terms, found = stretches, priced.terms, []
        is_live = is_after(terms.flows.pay, stretch.times) & (quantities != 0)
        for number, factor in enumerate(priced.factors):
            if not (is_own := is_live & (terms.curve == number)).any():
                continue
            slots, counts = slots_of(is_own)
            rows, flows = take((terms, priced.flows), (..., slots))
            unit = self.unit_flows(priced._replace(terms=rows, flows=flows), stretch.dense)
            held = unit._replace(value=unit.value * quantities[slots] * counts)
            levels = counts * np.stack([rows.first.mean_time, rows.last.mean_time])
            every = in_precision(held, stretch.precision), levels, slots
            for some in spans(slots.shape[1], _AT_ONCE):
                found.append(_MovingRows(factor and number, *take(every, (..., some))))
        return MovingTables(stretch.figures + 1, found)

    @staticmethod
    def unit_flows(tables: PricedIndexed, valuation: FlowValuation) -> FlowTerms:
        """Their figures are those of a known flow, and then the inflation delta."""
        flows = valuation.known(tables.flows)
        first, first_duration = _projected(tables, tables.terms.first, valuation.date.time)
        last, last_duration = _projected(tables, tables.terms.last, valuation.date.time)
        delta = BASIS_POINT * (last_duration - first_duration)
        multiples = np.concatenate([flows.multiples, delta[None]])
        times = tables.terms.first.mean_time, tables.terms.last.mean_time, tables.flows.pay.time
        convexity = sum(
            log_convexity(factor, tables.dynamics, valuation.date.time, *times) * is_own
            for factor, is_own in _moving(tables)
        )
        return FlowTerms(flows.value * last / first * np.exp(convexity), flows.decay, multiples)

    @staticmethod
    def local_risk(figures: Float[Array, " figure *state"], state: States) -> LocalRisk:
        risk, inflation = local_risk(figures[:-1], state), RiskKey(INFLATION, state.currency)
        return risk._replace(others=risk.others | {inflation: figures[-1:]})


@prices(FxInflationClaim)
class FxInflationPricer(InflationPricer):
    """As its parent, with the cross-currency basis in every discount factor."""

    def _priced_flows(self, rows: CashFlows, rates: RatesModel) -> PricedFlows:
        return price_fx_flows(rows, rates)


def _moving(tables: PricedIndexed) -> list[tuple[InflationFactor, Bool[Array, "*row"]]]:
    """Each factor, with the rows that follow it."""
    return [(one, tables.terms.curve == n) for n, one in enumerate(tables.factors) if one]


def _projected(tables: PricedIndexed, levels: Levels, now: Array) -> tuple[Array, Array]:
    """Each row's level, and the derivative of its log by the swap rates of the date `now`."""

    def log_level(time: Array) -> Array:
        numbered = enumerate(tables.curves)
        return sum(-one.log_discount(time) * (tables.terms.curve == n) for n, one in numbered)

    at_month, at_base = log_level(levels.time), log_level(now)
    ahead = np.maximum(levels.time - now, 0.0)
    drift = sum(
        (log_drift(factor, now, levels.time) - log_drift(factor, now, now)) * is_own
        for factor, is_own in _moving(tables)
    )
    log_growth_a_year = (at_month + drift - at_base) / np.where(ahead > 0, ahead, np.inf)
    parts = levels.weight * np.exp(at_month)
    level = levels.known + parts.sum(axis=0)
    level = np.where(level > 0, level, 1.0)  # for the last row, which is all 0
    return level, (parts * ahead * np.exp(-log_growth_a_year)).sum(axis=0) / level
