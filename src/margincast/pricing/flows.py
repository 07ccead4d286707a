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
from margincast.pricing.base import Reads, States, Tabulator, no_figures, tabulates
from margincast.pricing.coupons import Coupons, runs_within
from margincast.pricing.series import Series, summed_flows
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import Table
from margincast.risk import LocalRisk
from margincast.runtime.trees import concatenate, take, with_parts
from margincast.trades.inflation import Levels


class FlowTables(NamedTuple):
    figures: int
    series: Series
    settled: Table | None  # all that depends on x(t) alone
    coupons: Coupons | None
    local_risk: Callable[[Array, States], LocalRisk]

    @property
    def reads(self) -> Reads:
        return Reads(resets=self.coupons.running.times_read if self.coupons else ())

    def risk(self, states: Sequence[States]) -> Sequence[LocalRisk]:
        (state,) = states
        figures = no_figures(self.figures, state.offset)
        if self.settled:
            self.settled.add_to(figures, state.basis(self.series))
        if self.coupons:
            figures = state.with_coupons(figures, self.coupons)
        return [self.local_risk(figures, state)]


@tabulates(CashFlowPricer, FxFlowPricer, BasisRiskFlowPricer)
class FlowTabulator(Tabulator):
    numbers_a_quantity, quantities_a_pricer = 20, 1000

    def on(self, stretches: Sequence[Stretch]) -> FlowTables:
        (stretch,), (known, coupons) = stretches, self.tables.held(self.quantities)
        flows, valuation = concatenate([known, coupons]), stretch.valuation
        ahead = np.flatnonzero(stretch.ends_after_start(flows.reset) & (flows.amount != 0))
        settled, running = None, np.flatnonzero(runs_within(stretch, coupons))
        if ahead.size:
            own = take(flows, ahead), np.zeros_like(ahead)
            sums = summed_flows(stretch.series, valuation, valuation.projected, *own)
            settled = Table(sums[:, :, :, 0], stretch.precision)
        held = take((coupons, self.tables.fixing), running)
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
        flows = self.pricer.unit_flows(tables, stretch.dates, stretch.style)
        sums = stretch.series.summed(flows._replace(value=flows.value * self.quantities), 0, 1)
        table = Table(sums[:, :, :, 0], stretch.precision)
        return FlowTables(sums.shape[2], stretch.series, table, None, self.pricer.local_risk)
