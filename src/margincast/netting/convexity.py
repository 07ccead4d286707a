"""Gives any trade's claims the convexity that the timing of their flows calls for.

A floating flow is valued at its forward rate, which is its mean only if it is paid at the end of
its rate's period. An FX-linked flow is likewise right only if it is paid on its fixing's spot date.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.errors import InputError
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.steps import Steps
from margincast.models.convexity import Growths, RateVolatility
from margincast.models.fx_pair import linked_convexity, pair_of
from margincast.models.gaussian import GaussianDynamics
from margincast.netting.job import Job
from margincast.trades.cashflows import FACTOR, CashFlows, Context, FlowKind, joined, payments
from margincast.trades.claims import (
    BermudanClaim,
    CashFlowClaim,
    Claim,
    ConvexityClaim,
    FixedRate,
    OptionClaim,
)
from margincast.trades.fx_claims import FxFlows, FxLinkedFlows

# The swaps that curves are built from pay a few days late themselves, and the market prices a
# week's lookback beside that lag as it does those. So a leg is adjusted if its usual gap is longer
# than the first of these, and any one coupon if its own is longer than the second.
_LONG_LEG_GAP, _LONG_GAP = 13.5 / DAYS_A_YEAR, 21 / DAYS_A_YEAR
# Smaller adjustments, as a share of the notional, are left out, so that they cost the book nothing.
_NEGLIGIBLE = 0.05e-4
_USUAL_RATES = RateVolatility(GaussianDynamics(0.0, Steps.constant(0.01)))


class _Gains(NamedTuple):
    """What some of a claim's flows gain, as known amounts at their payments."""

    row: Int[Array, " gain"]  # of each flow
    amount: Float[Array, " gain"]
    growths: Growths


@dataclass(frozen=True)
class Convexity:
    """Adjusts flows that are not paid as their rate's period ends, or that follow an FX rate."""

    job: Job

    def added_to(self, claims: Sequence[Claim], context: Context) -> list[Claim]:
        """All of one trade's claims, with a further claim or a flag for each adjustment."""
        adjusted: list[Claim] = []
        for claim in claims:
            if isinstance(claim, CashFlowClaim | FxLinkedFlows):
                adjusted += self._of_flows(claim, context.by_currency[claim.currencies[-1]])
            elif isinstance(claim, OptionClaim):
                adjusted.append(self._of_option(claim, context.by_currency[claim.currency]))
            else:
                adjusted.append(claim)
        linked = [one for one in adjusted if isinstance(one, FxLinkedFlows)]
        if linked and self._is_convex_in_fx(linked, context):
            return [
                replace(one, has_convexity=True) if isinstance(one, FxLinkedFlows) else one
                for one in adjusted
            ]
        return adjusted

    def _of_flows(self, claim: CashFlowClaim | FxLinkedFlows, paying: Context) -> list[Claim]:
        flows = claim.flows
        if not _may_have_gap(flows):
            return [claim]
        fixed_rate = claim.fixed_rate if isinstance(claim, CashFlowClaim) else FixedRate()
        gains = self._gains(flows, fixed_rate, paying)
        claim = replace(claim, flows=flows._replace(kind=flows.kind % FACTOR))
        if gains is None:
            return [claim]
        pay, amounts = flows.pay[gains.row], gains.amount
        if isinstance(claim, FxLinkedFlows):  # they convert at today's forward rates
            linked, delivery = paying.by_currency[claim.currency], claim.links.delivery[gains.row]
            amounts = amounts * linked.fx_forward(paying, delivery)
        if isinstance(claim, FxFlows | FxLinkedFlows):
            amounts = amounts * paying.fx_discount(pay) / np.exp(paying.log_discount(0, pay))
        elif fixed_rate.from_par:
            claim = replace(claim, fixed_rate=_from_true_par(flows, fixed_rate, gains, paying))
        adjustment = ConvexityClaim(
            currency=paying.currency,
            in_simm=claim.in_simm,
            has_annuity=False,
            pay=pay,
            fixing=gains.growths.years,
            amount=amounts,
            volatility=self.job.rates[paying.currency].rate_volatility.quoted(gains.growths),
        )
        return [claim, adjustment]

    def _of_option(self, claim: OptionClaim, context: Context) -> Claim:
        """Its swaps' forward rates take today's adjustments."""
        flows = claim.underlying
        gains = self._gains(flows, claim.fixed_rate, context) if _may_have_gap(flows) else None
        if gains is None:
            return claim
        claim = replace(
            claim,
            underlying=joined([flows, payments(flows.pay[gains.row], gains.amount)]),
            option_of_flow=np.append(claim.option_of_flow, claim.option_of_flow[gains.row]),
        )
        if isinstance(claim, BermudanClaim):
            return replace(
                claim,
                last_exercises=np.append(claim.last_exercises, claim.last_exercises[gains.row]),
            )
        return claim

    def _gains(self, flows: CashFlows, fixed_rate: FixedRate, context: Context) -> _Gains | None:
        """None if they are negligible."""
        due = _due(flows)
        rows = np.flatnonzero(_is_long(abs(flows.pay - due), flows.kind != FlowKind.KNOWN))
        rows = rows[flows.reset[rows] > 1 / DAYS_A_YEAR]
        if not rows.size:
            return None
        own, values = flows.where(rows), context.unit_values(flows)
        strike = fixed_rate.offset
        if fixed_rate.from_par and (annuity := values @ flows.per_strike):
            strike -= values @ flows.amount / annuity
        amounts, discounts = (
            own.amount + strike * own.per_strike,
            np.exp(context.log_discount(0, own.pay)),
        )
        compounds = own.kind % FACTOR == FlowKind.COMPOUNDED
        growths = Growths(own.reset, own.start, own.end, compounds, values[rows] / discounts)

        def gains(volatility: RateVolatility) -> Array:
            found = (
                amounts * growths.forward * np.expm1(volatility.timing(growths, due[rows], own.pay))
            )
            return found * (abs(found @ discounts) > _NEGLIGIBLE * abs(flows.amount).max())

        market = self.job.rates[context.currency]
        is_in_arrears = np.all(own.pay <= own.start + _LONG_LEG_GAP) and np.all(own.start < own.end)
        if (
            is_in_arrears
            and not (market.has_model or market.volatilities)
            and gains(_USUAL_RATES).any()
        ):
            raise InputError(
                "its rate is fixed in arrears, so its value depends on volatility: give a `model` "
                f"or `volatilities` under [rates.{context.currency}]"
            )
        found = gains(market.rate_volatility)
        kept = found != 0
        return (
            _Gains(rows[kept], found[kept], Growths(*(one[kept] for one in growths)))
            if kept.any()
            else None
        )

    def _is_convex_in_fx(self, claims: Sequence[FxLinkedFlows], context: Context) -> bool:
        """Whether their adjustments matter together. Those of a floating leg at par cancel."""
        assert self.job.fx
        total = largest = 0.0
        for claim in claims:
            flows, (fixing, delivery, *_) = claim.flows, claim.links
            if np.array_equal(flows.pay, delivery) and np.array_equal(flows.start, flows.end):
                continue
            places = [self.job.fx.currencies.index(one) for one in claim.currencies]
            dynamics = [self.job.rates[one].rate_volatility.dynamics for one in claim.currencies]
            bonds = flows.pay, flows.start, flows.end
            logs = linked_convexity(
                pair_of(self.job.fx.fx, places), dynamics, 0.0, fixing, delivery, bonds
            )
            linked, paying = (context.by_currency[one] for one in claim.currencies)
            forwards = paying.fx_spot * linked.fx_forward(paying, delivery)
            total += (flows.amount * paying.unit_values(flows) * forwards) @ np.expm1(logs)
            largest = max(largest, linked.fx_spot * abs(flows.amount).max())
        return bool(abs(total) > _NEGLIGIBLE * largest)


def _may_have_gap(flows: CashFlows) -> bool:
    """The quick test that spares nearly every trade the rest."""
    return bool(len(flows.pay)) and (
        abs(flows.pay - flows.end).max() > _LONG_LEG_GAP or flows.kind.max() >= FACTOR
    )


def _due(flows: CashFlows) -> Float[Array, " row"]:
    """When each would be paid with no convexity: at the end of its rate, or its last factor."""
    is_factor, due = flows.kind >= FACTOR, flows.end.copy()
    coupons, coupon_of_factor = np.unique(flows.pay[is_factor], return_inverse=True)
    ends = np.zeros(len(coupons))
    np.maximum.at(ends, coupon_of_factor, flows.end[is_factor])
    due[is_factor] = ends[coupon_of_factor]
    return due


def _is_long(gaps: Float[Array, " row"], floats: Bool[Array, " row"]) -> Bool[Array, " row"]:
    """A claim may have a leg of each sort, so its usual gap is that of its later-paid half."""
    usual = np.quantile(gaps[floats], 0.75, method="lower") if floats.any() else 0.0
    return floats & (gaps > (_LONG_LEG_GAP / 2 if usual > _LONG_LEG_GAP else _LONG_GAP))


def _from_true_par(
    flows: CashFlows, fixed_rate: FixedRate, gains: _Gains, context: Context
) -> FixedRate:
    """The pricer finds par from the flows alone, so the offset makes up for their gains."""
    annuity = context.unit_values(flows) @ flows.per_strike
    worth = gains.amount @ np.exp(context.log_discount(0, flows.pay[gains.row]))
    return fixed_rate._replace(offset=fixed_rate.offset - float(worth / annuity))
