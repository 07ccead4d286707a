"""Fixed and floating cash flows: on each date one series, and the coupons that are running."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array
from margincast.pricers.cash_flows.basis import local_risk
from margincast.pricers.cash_flows.pricer import CashFlowPricer
from margincast.pricers.convexity import ConvexityPricer
from margincast.pricers.fx.flows import BasisRiskFlowPricer, FxFlowPricer
from margincast.pricers.inflation import FxInflationPricer, InflationPricer
from margincast.pricers.state import FlowTerms
from margincast.pricing.base import Reads, States, Tabulator, no_figures, tabulates
from margincast.pricing.coupons import Coupons, runs_within
from margincast.pricing.ledger import Ledger, Settle
from margincast.pricing.series import Series, summed_flows, valued_flows
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import Table
from margincast.risk import LocalRisk
from margincast.runtime.trees import concatenate, take, with_parts
from margincast.trades.inflation import Levels


class _Settled(NamedTuple):
    """All the flows that depend on x(t) alone."""

    table: Table
    settle: Settle  # takes slopes [date, figure, power] by the table back to the flows


class FlowTables(NamedTuple):
    figure_count: int
    series: Series
    settled: _Settled | None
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


@tabulates(CashFlowPricer, FxFlowPricer, BasisRiskFlowPricer)
class FlowTabulator(Tabulator):
    numbers_a_quantity, quantities_a_pricer = 20, 1000

    def on(self, stretches: Sequence[Stretch]) -> FlowTables:
        (stretch,), (known, coupons) = stretches, self.tables.held(self.quantities)
        flows, valuation = concatenate([known, coupons]), stretch.valuation
        ahead = np.flatnonzero(stretch.ends_after_start(flows.reset) & (flows.amount != 0))
        settled, running = None, np.flatnonzero(runs_within(stretch, coupons))
        if ahead.size:
            own = valuation, valuation.projected, take(flows, ahead)

            def settle(ledger: Ledger, slopes: Array) -> None:
                for rows, terms in valued_flows(*own):
                    ledger.add(ahead[rows], stretch.series.shares(terms, slopes))

            sums = summed_flows(stretch.series, *own, np.zeros_like(ahead))
            settled = _Settled(Table(sums[:, :, :, 0], stretch.precision), settle)
        held = *take((coupons, self.tables.fixing), running), len(known.amount) + running
        has_basis_risk = known.basis is not None and known.basis.yearly_accrual is not None
        return FlowTables(
            stretch.figures + 2 * has_basis_risk,
            stretch.series,
            settled,
            Coupons.of(stretch, *held) if running.size else None,
            local_risk,
        )


@tabulates(InflationPricer, FxInflationPricer, ConvexityPricer)
class KnownFlowTabulator(Tabulator):
    """Rows whose amounts do not depend on the state."""

    def on(self, stretches: Sequence[Stretch]) -> FlowTables:
        (stretch,) = stretches
        # A price index's level has the months that it is read in first, and then the dates.
        tables = with_parts(self.tables, Levels, lambda one: take(one, (..., None, slice(None))))

        def terms() -> FlowTerms:
            flows: FlowTerms = self.pricer.unit_flows(tables, stretch.dates, stretch.style)
            return flows._replace(value=flows.value * self.quantities)

        def settle(ledger: Ledger, slopes: Array) -> None:
            ledger.add(np.arange(len(self.quantities)), stretch.series.shares(terms(), slopes))

        sums = stretch.series.summed(terms(), 0, 1)
        settled = _Settled(Table(sums[:, :, :, 0], stretch.precision), settle)
        return FlowTables(sums.shape[2], stretch.series, settled, None, self.pricer.local_risk)
