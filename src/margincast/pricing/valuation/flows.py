"""Cash flows with today's curves read at each of their times."""

from typing import NamedTuple

from margincast.basics.arrays import Array, Bool, Float, Int, namespace
from margincast.models.base import Horizon, Model
from margincast.models.market import RatesModel
from margincast.pricing.valuation.basis import FlowBasis, flow_basis
from margincast.pricing.valuation.dates import Maturity, ModelDate, maturity, model_date
from margincast.trades.cashflows import CashFlows, FlowKind


class PricedFlows(NamedTuple):
    """As `CashFlows`, with each projection curve's deterministic basis moved into the amounts."""

    amount: Float[Array, "*row"]
    per_strike: Float[Array, "*row"]
    pay: Maturity
    start: Maturity
    end: Maturity
    reset: Float[Array, "*row"]
    curve: Int[Array, "*row"]
    compounds: Bool[Array, "*row"]
    basis: FlowBasis | None = None  # the cross-currency one, for the flows of an FX product

    def with_unit_amounts(self) -> "PricedFlows":
        return self._replace(amount=namespace(self.amount).ones_like(self.amount))


class Fixing(NamedTuple):
    """How each coupon's growth is locked in, from its reset on.

    For a term coupon its log is constant + on_reset × x(reset). For an overnight one it is
    constant + ∫φ from 0 + ∫x from the reset, both up to now or, if that is earlier, to its end.
    """

    constant: Float[Array, "*row"]
    on_reset: Float[Array, "*row"]
    at_reset: Horizon
    at_end: Horizon
    drift_at_end: Float[Array, "*row"]  # ∫φ from 0


def price_flows(flows: CashFlows, rates: RatesModel) -> PricedFlows:
    basis_growth = 1.0
    for curve, basis in enumerate(rates.bases, start=1):
        log_growth = basis.log_discount(flows.start) - basis.log_discount(flows.end)
        basis_growth = basis_growth * namespace(log_growth).exp(log_growth * (flows.curve == curve))
    return PricedFlows(
        amount=flows.amount * basis_growth,
        per_strike=flows.per_strike * basis_growth,
        pay=maturity(rates.model, flows.pay),
        start=maturity(rates.model, flows.start),
        end=maturity(rates.model, flows.end),
        reset=flows.reset,
        curve=flows.curve,
        compounds=flows.kind == FlowKind.COMPOUNDED.value,
    )


def price_fx_flows(
    flows: CashFlows, rates: RatesModel, yearly_accrual: Array | None = None
) -> PricedFlows:
    """With the cross-currency basis. `yearly_accrual` is as in `FlowBasis`."""
    basis = flow_basis(rates, flows.pay, yearly_accrual)
    return price_flows(flows, rates)._replace(basis=basis)


def forward_growth(date: ModelDate, flows: PricedFlows) -> tuple[Array, Array]:
    """A and B in ln(P(start) / P(end)) = A - B x."""
    start, end = date.bond(flows.start), date.bond(flows.end)
    return start[0] - end[0], start[1] - end[1]


def price_fixings(flows: PricedFlows, model: Model, on_pillars: bool) -> Fixing:
    at_reset = model_date(model, flows.reset, on_pillars)
    at_end = model_date(model, flows.end.time, on_pillars=False)
    constant, decay = forward_growth(at_reset, flows)
    xp = namespace(constant, flows.compounds)
    return Fixing(
        constant=xp.where(flows.compounds, -at_reset.drift_integral, constant),
        on_reset=xp.where(flows.compounds, 0.0, -decay),
        at_reset=at_reset.horizon,
        at_end=at_end.horizon,
        drift_at_end=at_end.drift_integral,
    )
