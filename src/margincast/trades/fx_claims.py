"""The claims of FX products. Their flows are discounted with the cross-currency basis."""

from dataclasses import dataclass
from typing import NamedTuple

from margincast.basics.arrays import Array, Bool, Float
from margincast.trades.cashflows import CashFlows, Context
from margincast.trades.claims import NO_FIXED_RATE, CashFlowClaim, Claim, FixedRate

_LONGEST_SETTLEMENT = 14.5 / 365  # years


@dataclass(frozen=True, kw_only=True)
class FxFlows(CashFlowClaim):
    """An FX product's payments in one currency."""


@dataclass(frozen=True, kw_only=True)
class BasisRiskFlows(FxFlows):
    """Those of a swap whose principal can be exempt, the one kind with basis risk in SIMM."""

    yearly_accrual: float  # of the currency's leg of a basis swap, such as 365 / 360


def fx_flows(
    context: Context,
    flows: CashFlows,
    fixed_rate: FixedRate = NO_FIXED_RATE,
    *,
    in_simm: bool = True,
    has_basis_risk: bool = False,
) -> CashFlowClaim:
    """The plainest claim that will do, so that it nets with the book's other flows if it can."""
    currency, accrual = context.currency, context.basis_accrual
    if has_basis_risk and in_simm and accrual:
        return BasisRiskFlows(
            currency=currency, flows=flows, fixed_rate=fixed_rate, yearly_accrual=accrual
        )
    kind = FxFlows if context.basis else CashFlowClaim
    return kind(currency=currency, flows=flows, fixed_rate=fixed_rate, in_simm=in_simm)


@dataclass(frozen=True, kw_only=True)
class PairClaim(Claim):
    """On the FX rate between `currency` and `other_currency`, in units of that for one of this."""

    other_currency: str

    @property
    def currencies(self) -> tuple[str, ...]:
        return self.currency, self.other_currency


class FxLinks(NamedTuple):
    """For each flow, the FX rate that its amount is converted at."""

    fixing: Float[Array, " row"]  # years: when that rate is read
    delivery: Float[Array, " row"]  # the day that the rate is for, which is the fixing's spot date
    # From this time on the flow counts as 0. It is its payment, unless an exemption starts sooner.
    until: Float[Array, " row"]
    has_basis_risk: Bool[Array, " row"]


@dataclass(frozen=True, kw_only=True)
class FxLinkedFlows(PairClaim):
    """Payments in `other_currency` whose amounts are in `currency`, converted at a future fixing.

    These are an NDF's notional, and the coupons and principal of a leg whose notional resets.
    """

    flows: CashFlows  # on the curves of `other_currency`, with no fixed rate left to apply
    links: FxLinks
    basis_accruals: tuple[float, float]  # `Context.basis_accrual` of each currency
    # Whether its value allows for the covariance of the FX rate with the paying currency's rates.
    has_convexity: bool = False


@dataclass(frozen=True, kw_only=True)
class FxOptionClaim(PairClaim):
    """The right to buy, or sell, `notional` of `currency` at `strike`."""

    notional: float  # negative if we wrote it
    strike: float
    sign: float  # 1 for a call, and -1 for a put
    expiry: float  # years
    delivery: float  # the day of the forward rate that it is on
    paid: float  # when it settles. On paths it has gone at its expiry.
    volatility: float  # the market's, lognormal; 0 for the model's

    @property
    def exposure_obstacle(self) -> str | None:
        if self.paid - self.expiry <= _LONGEST_SETTLEMENT:
            return None
        return "settles over two weeks after its expiry, and paths do not hold it in between"
