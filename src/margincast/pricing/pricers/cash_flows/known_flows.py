"""The part of a pricer that serves any rows whose amounts do not depend on the state."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import take, with_parts
from margincast.pricing.pricers.base import ClaimKind, Pricer, Tables
from margincast.pricing.pricers.cash_flows.pricer import FlowTables, SettledFlows
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import SeriesTable
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import LocalRisk
from margincast.trades.inflation import Levels


class KnownFlowPricer(Pricer[ClaimKind]):
    """On each date all its rows add up to one series in the state."""

    @staticmethod
    @abstractmethod
    def unit_flows(tables: Any, valuation: FlowValuation) -> FlowTerms:
        """One unit of each row, on that date."""

    @staticmethod
    @abstractmethod
    def local_risk(figures: Float[Array, " figure *state"], state: States) -> LocalRisk:
        """From the figures that `unit_flows` gives."""

    def tables(self, priced: Any, quantities: Array, stretches: Sequence[Stretch]) -> Tables:
        (stretch,) = stretches
        # A price index's level has the months that it is read in first, and then the dates.
        priced = with_parts(priced, Levels, lambda one: take(one, (..., None, slice(None))))

        def terms() -> FlowTerms:
            flows = self.unit_flows(priced, stretch.dense)
            return flows._replace(value=flows.value * quantities)

        def settle(ledger: Ledger, slopes: Array) -> None:
            ledger.add(np.arange(len(quantities)), stretch.series.shares(terms(), slopes))

        sums = stretch.series.summed(terms(), 0, 1)
        settled = SettledFlows(SeriesTable(sums[:, :, :, 0], stretch.precision), settle)
        return FlowTables(sums.shape[2], stretch.series, settled, None, self.local_risk)

    def unit_risks(
        self, priced: Any, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        return [self.local_risk(self.unit_flows(priced, todays[0]).figures, states[0])]
