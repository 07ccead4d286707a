"""A floating leg's coupons as options: those of a cap or floor, and those within a capped swap."""

from dataclasses import dataclass

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.market.calendars import advance
from margincast.market.dates import years_between
from margincast.market.indices import Index
from margincast.trades.cashflows import CashFlows, Context, FlowKind, growths, joined
from margincast.trades.claims import (
    Claim,
    EuropeanClaim,
    FixedRate,
    OptionClaim,
    OvernightCapletClaim,
)
from margincast.trades.legs import fixed_leg
from margincast.trades.options import rights
from margincast.trades.schedules import Periods
from margincast.trades.volatility import QuotedVolatility


@dataclass(frozen=True)
class CappedCoupons:
    """A floating leg that we receive."""

    periods: Periods
    flows: CashFlows
    index: Index | None
    spread: float
    lockout: int = 0  # business days

    def options(
        self,
        context: Context,
        strike: FixedRate,
        volatility: QuotedVolatility,
        *,
        is_cap: bool,
        held: float,
    ) -> list[Claim]:
        """Each pays its coupon's rate, with the spread, less the strike; or a floor the reverse."""
        paid = fixed_leg(self.periods._replace(notional=-self.periods.notional))
        flows = joined([paid, self._flows_with_one_growth()])
        period_of_flow: Array = np.searchsorted(self.periods.pay, flows.pay)

        def by_period(kind: FlowKind, times: Array) -> Array:
            return np.bincount(period_of_flow, times * (flows.kind == kind), len(self.periods.pay))

        fixings, ends = (
            by_period(FlowKind.TERM, flows.reset),
            by_period(FlowKind.COMPOUNDED, flows.end),
        )
        compounds = ends > 0
        if strike.from_par and compounds.any() and not compounds.all():
            # Two pricers share these periods, and each would find a par rate of its own.
            values = context.unit_values(flows)
            strike = FixedRate(strike.offset - values @ flows.amount / (values @ flows.per_strike))

        def claim(
            kind: type[OptionClaim], chosen: Bool[Array, " period"], expiries: Array
        ) -> OptionClaim:
            is_own = chosen[period_of_flow]
            return kind(
                currency=context.currency,
                rights=rights(expiries[chosen], is_cap, held, is_physical=True),
                underlying=flows.where(is_own),
                option_of_flow=(np.cumsum(chosen) - 1)[period_of_flow[is_own]],
                fixed_rate=strike,
                spread=self.spread,
            )

        claims: list[Claim] = []
        if not compounds.all():  # a coupon that is known already has an expiry of 0
            terms = claim(EuropeanClaim, ~compounds, fixings)
            claims.append(volatility.with_quotes(terms, context, fixings[~compounds]))
        if compounds.any():
            starts = by_period(FlowKind.COMPOUNDED, flows.start)
            years = self._variance_years(context, starts, ends)[compounds]
            terms = claim(OvernightCapletClaim, compounds, ends)
            claims.append(volatility.with_quotes(terms, context, years))
        return claims

    def _flows_with_one_growth(self) -> CashFlows:
        """An overnight period that starts or ends on a holiday blends several spans. An option on
        it takes their average, which moves the coupon by less than 0.001 bp.
        """
        compounds = self.flows.kind == FlowKind.COMPOUNDED
        spans = self.flows.where(compounds)
        pay, period = np.unique(spans.pay, return_inverse=True)
        if len(pay) == len(spans.pay):
            return self.flows
        weights = np.where(spans.amount == 0, 1.0, spans.amount)
        start, end = (
            np.bincount(period, weights * bound) / np.bincount(period, weights)
            for bound in (spans.start, spans.end)
        )
        amounts = np.bincount(period, spans.amount)
        merged = growths(FlowKind.COMPOUNDED, pay, start, (start, end), spans.curve[0], amounts)
        return joined([self.flows.where(~compounds), merged])

    def _variance_years(
        self, context: Context, starts: Array, ends: Array
    ) -> Float[Array, " period"]:
        """How long a quoted volatility runs for, by Lyashenko and Mercurio's rule.

        It holds in full until the period starts, and then falls linearly to 0 at the last fixing.
        `starts` and `ends` bound the part of each period that is still open.
        """
        first, last = starts, ends
        if self.periods.dated and self.index:
            # A lookback moves the whole period. A lockout only gives its last fixing more weight.
            end, calendar = self.periods.end, self.index.calendar
            locked = advance(end, -self.lockout, calendar) if self.lockout else end
            days = np.stack([self.periods.start, advance(end, -1, calendar), locked])
            start, last_fixing, unshifted = years_between(context.today, days)
            first, last = start + ends - unshifted, last_fixing + ends - unshifted
        ahead = np.maximum(first, 0.0)
        within = np.maximum(last - ahead, 0.0)
        return ahead + within**3 / (3 * np.maximum(last - first, 1e-9) ** 2)
