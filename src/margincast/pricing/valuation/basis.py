"""The cross-currency basis: its part in a flow's value, and the flow's delta to it.

The flows of FX products are discounted at their currency's own rates plus a deterministic spread,
which is the basis against the US dollar. SIMM's risk factor is the spread s on that currency's leg
of quarterly basis swaps, at every maturity at once. Raising s by ds makes a quarter's growth
1 + (f + s + ds) τ. So, with k the leg's accrual for a year and P the discount factor over u years,

    d ln P / ds = -Σ τ / (1 + (f + s) τ) = -k (u + ln P / 4),

to first order in a quarter's interest. ln P is linear in the state, so that takes two figures: the
delta where the state is at its centre, and its slope.
"""

from typing import NamedTuple

from margincast.basics.arrays import Array, Float, namespace
from margincast.market.tenors import BASIS_POINT
from margincast.models.market import RatesModel
from margincast.pricing.valuation.dates import FlowTerms, Maturity, PricingDate

_QUARTER = 0.25  # years


class FlowBasis(NamedTuple):
    log_discount: Float[Array, "*row"]  # what the basis adds to ln P(0, pay)
    # k, or 0 for a flow whose basis risk SIMM does not count. None if it counts that of none.
    yearly_accrual: Float[Array, "*row"] | None


def flow_basis(rates: RatesModel, pay: Array, yearly_accrual: Array | None) -> FlowBasis:
    by_row = None if yearly_accrual is None else yearly_accrual + 0.0 * pay
    return FlowBasis(rates.basis_log_discount(pay), by_row)


def with_basis(terms: FlowTerms, date: PricingDate, pay: Maturity, basis: FlowBasis) -> FlowTerms:
    """The same flows, discounted with the basis, and with its two figures if they have its risk."""
    xp = namespace(terms.value, basis.log_discount)
    length = xp.maximum(pay.time - date.time, 0.0)
    so_far = 0.0 if date.basis_log_discount is None else date.basis_log_discount
    log_factor = xp.where(length > 0, basis.log_discount - so_far, 0.0)
    multiples = terms.multiples
    if basis.yearly_accrual is not None:
        a, b = date.model.bond(pay)
        log_bond = a - b * date.model.centre + log_factor
        per_year = -BASIS_POINT * basis.yearly_accrual * multiples[0]
        figures = per_year * xp.stack([length + _QUARTER * log_bond, -_QUARTER * b])
        multiples = xp.concatenate([multiples, figures])
    return FlowTerms(terms.value * xp.exp(log_factor), terms.decay, multiples)
