"""Cash flows in one currency that belong to an FX product, and so feel the cross-currency basis."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from margincast.basics.arrays import Array
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import prices
from margincast.pricing.pricers.cash_flows.pricer import CashFlowPricer
from margincast.pricing.valuation.flows import PricedFlows, price_fx_flows
from margincast.trades.cashflows import CashFlows
from margincast.trades.fx_claims import BasisRiskFlows, FxFlows


@prices(FxFlows)
class FxFlowPricer(CashFlowPricer):
    """As its parent, with the basis in every discount factor."""

    description = "FX products"

    @property
    def reads_path(self) -> bool:
        return True  # quadrature's law of the running coupons has no figures for the basis

    @property
    def yearly_accrual(self) -> Array | None:
        return None

    def annuities(self, rates: Sequence[RatesModel]) -> Array:
        basis = np.exp(rates[0].basis_log_discount(self.ladder.rows.pay))
        values = self._unit_values(rates) * basis
        return self.ladder.by_claim(values, self.ladder.entries.per_strike)

    def _priced_flows(self, rows: CashFlows, rates: RatesModel) -> PricedFlows:
        return price_fx_flows(rows, rates, self.yearly_accrual)


@prices(BasisRiskFlows)
class BasisRiskFlowPricer(FxFlowPricer):
    """It also gives their delta to the basis."""

    @property
    def yearly_accrual(self) -> Array:
        # That is the currency's, so all the claims agree.
        return np.float64(cast(BasisRiskFlows, self.claims[0]).yearly_accrual)
