"""The pricer of fixed and floating cash flows. Its quantities are the ladder's net amounts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import take
from margincast.integration.events import Events
from margincast.market.tenors import TENORS
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import Holdings, Ownership, Pricer, Reads, Setting, prices
from margincast.pricing.pricers.cash_flows.coupons import running_coupons, runs_within
from margincast.pricing.pricers.cash_flows.ladder import flow_events, make_ladder
from margincast.pricing.pricers.rows import check_running
from margincast.pricing.tables.flow_sums import summed_flows, valued_flows
from margincast.pricing.tables.ledger import Ledger, Settle
from margincast.pricing.tables.series import Series
from margincast.pricing.tables.states import Coupons, States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import SeriesTable, no_figures
from margincast.pricing.valuation.flows import (
    Fixing,
    PricedFlows,
    price_fixings,
    price_flows,
)
from margincast.pricing.valuation.formulas import (
    FlowValuation,
    expected_growths,
    flow_payments,
    present_values,
)
from margincast.simm.risk import BASIS, LocalRisk, RiskKey, Sensitivities
from margincast.trades.cashflows import CashFlows, FlowKind
from margincast.trades.claims import CashFlowClaim


class PricedLadder(NamedTuple):
    """The ladder's rows in one market, for an amount of 1 each. The known amounts come first."""

    flows: PricedFlows
    fixing: Fixing  # of the floating coupons alone


class SettledFlows(NamedTuple):
    """All the flows that depend on x(t) alone."""

    table: SeriesTable
    settle: Settle  # takes slopes [date, figure, power] by the table back to the flows


class FlowTables(NamedTuple):
    figure_count: int
    series: Series
    settled: SettledFlows | None
    coupons: Coupons | None
    local_risk: Callable[[Array, States], LocalRisk]

    @property
    def reads(self) -> Reads:
        return Reads(resets=self.coupons.running.times_read if self.coupons else ())

    def figures(self, states: Sequence[States]) -> Array:
        (state,) = states
        figures = no_figures(self.figure_count, state.offset)
        if self.settled:
            self.settled.table.add_to(figures, state.basis(self.series))
        return state.with_coupons(figures, self.coupons) if self.coupons else figures

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [self.local_risk(figures, states[0])]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        (state,) = states
        if self.coupons:
            ledger.add(self.coupons.quantity, state.coupon_shares(slopes, self.coupons))
        if self.settled:
            slopes = slopes.sum(axis=1) if slopes.ndim > 3 else slopes  # over quadrature's layers
            by_entry = slopes.swapaxes(0, 1) @ state.basis(self.series).swapaxes(1, 2)
            ledger.add_later(self.settled.settle, by_entry)


@prices(CashFlowClaim)
class CashFlowPricer(Pricer[CashFlowClaim]):
    """On each date the flows that have not reset add up to one series in the state. So a state
    costs the same for any number of trades, apart from one exponential for each running coupon.
    """

    description = "cash flows"
    has_vega = False
    numbers_a_quantity, quantities_a_pricer = 20, 1000

    def __init__(self, claims: Sequence[CashFlowClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        self.ladder = make_ladder([one.flows for one in claims], [one.fixed_rate for one in claims])
        self._coupons = slice(self.ladder.known_count, None)

    @property
    def last_time(self) -> float:
        return self.ladder.last_time

    @property
    def last_payment(self) -> float:
        return float(self.ladder.rows.pay.max(initial=0.0))

    @property
    def is_struck_from_par(self) -> bool:
        return bool(self.ladder.from_par.any())

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        entries = self.ladder.entries
        owners = entries.claim[self.ladder.rows.kind[entries.row] == FlowKind.COMPOUNDED]
        if not owners.size:
            return {}
        what = "compounded overnight coupons, such as those of"
        return {Ability.INTEGRAL_OF_RATE: (what, int(owners[0]))}

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        values = self._unit_values(rates) if self.is_struck_from_par else None
        entries = self.ladder.entries
        amounts = self.ladder.struck(self.ladder.fixed_rates(values, par_offset))
        rows = self.ladder.rows
        return Holdings(rows, len(rows.pay), Ownership(entries.claim, entries.row, amounts))

    def annuities(self, rates: Sequence[RatesModel]) -> Array:
        return self.ladder.by_claim(self._unit_values(rates), self.ladder.entries.per_strike)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        held = self.ladder.rows._replace(amount=quantities)
        return flow_events(held, expected_growths(held, rates[0]), self.is_foreign)

    def payments(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        held = self.ladder.rows._replace(amount=quantities)
        return flow_payments(held, rates[0])

    def check_size(self, times: Array, curves: int) -> None:
        rows = self.ladder.rows
        check_running(rows.reset[self._coupons], rows.pay[self._coupons], times, curves)

    def _unit_values(self, rates: Sequence[RatesModel]) -> Array:
        return present_values(self.ladder.rows, rates[0], self.setting.on_pillars)

    def in_market(self, terms: Any, rates: Sequence[RatesModel], fx: FxPair | None) -> PricedLadder:
        flows = self._priced_flows(terms, rates[0])
        coupons = take(flows, self._coupons)
        return PricedLadder(flows, price_fixings(coupons, rates[0].model, self.setting.on_pillars))

    def _priced_flows(self, rows: CashFlows, rates: RatesModel) -> PricedFlows:
        return price_flows(rows, rates)

    def tables(
        self, priced: PricedLadder, quantities: Array, stretches: Sequence[Stretch]
    ) -> FlowTables:
        (stretch,), flows = (
            stretches,
            priced.flows._replace(amount=priced.flows.amount * quantities),
        )
        ahead = np.flatnonzero(stretch.ends_after_start(flows.reset) & (flows.amount != 0))
        coupons, settled = take(flows, self._coupons), None
        if ahead.size:
            own = stretch.valuation, stretch.valuation.projected, take(flows, ahead)

            def settle(ledger: Ledger, slopes: Array) -> None:
                for rows, terms in valued_flows(*own):
                    ledger.add(ahead[rows], stretch.series.shares(terms, slopes))

            sums = summed_flows(stretch.series, *own, np.zeros_like(ahead))
            settled = SettledFlows(SeriesTable(sums[:, :, :, 0], stretch.precision), settle)
        running = np.flatnonzero(runs_within(stretch, coupons))
        held = *take((coupons, priced.fixing), running), self._coupons.start + running
        has_basis_risk = flows.basis is not None and flows.basis.yearly_accrual is not None
        return FlowTables(
            stretch.figures + 2 * has_basis_risk,
            stretch.series,
            settled,
            running_coupons(stretch, *held) if running.size else None,
            local_risk,
        )

    def unit_risks(
        self, priced: PricedLadder, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        known = todays[0].known(take(priced.flows, slice(self._coupons.start))).figures
        coupons = todays[0].today(take(priced.flows, self._coupons), priced.fixing)
        return [local_risk(np.hstack([known, coupons]), states[0])]


def delta_count(figures: Float[Array, " figure *item"]) -> int:
    """How many of some flows' figures are zero deltas: those of whole curves, after the value."""
    return (len(figures) - 1) // len(TENORS) * len(TENORS)


def local_risk(figures: Float[Array, " figure *state"], state: States) -> LocalRisk:
    """From the figures of any flows, with basis risk or without."""
    deltas_end = 1 + delta_count(figures)
    others: Sensitivities = {}
    if len(figures) > deltas_end:
        at_centre, slope = figures[deltas_end:]
        others[RiskKey(BASIS, state.currency)] = (at_centre + slope * state.offset)[None]
    return LocalRisk(figures[0], figures[1:deltas_end], others)
