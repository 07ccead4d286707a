"""The pricer of Bermudan swaptions.

`induction` finds each option's payoff at each expiry, once for a market. A date then needs only the
expectation of the next one, which `tables` holds as a spline in x(t). A path reads that while it
has not exercised, and holds the swap once it has. At the market's volatilities, an option has the
law of `quoted` for its own.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.trees import take
from margincast.errors import check_limit, warn
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import option_risk, prices
from margincast.pricing.pricers.bermudan.induction import (
    Expiries,
    at_expiries,
    induce,
    list_expiries,
    with_enough_knots,
)
from margincast.pricing.pricers.bermudan.tables import (
    BermudanTables,
    PricedBermudans,
    next_expiries,
    open_bermudans,
)
from margincast.pricing.pricers.options.base import OptionPricer
from margincast.pricing.pricers.options.exercised import (
    NEVER,
    Decisions,
    held_swaps,
    price_underlyings,
)
from margincast.pricing.pricers.options.groups import OptionGroup, OptionTerms
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.valuation.flows import price_flows
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import LocalRisk
from margincast.trades.claims import BermudanClaim

MAX_PAYOFF_CELLS = 250_000_000  # at 8 bytes each
_OVERPRICED = 1.05  # times a quoted volatility


@prices(BermudanClaim)
class BermudanPricer(OptionPricer[BermudanClaim]):
    """One induction for each market gives each option's payoffs and exercise boundaries.

    Its value, deltas and vega on any date are then expectations of the next expiry's payoff.
    """

    description = "Bermudan swaptions"
    numbers_a_quantity, quantities_a_pricer = 3000, 6

    @property
    def reads_path(self) -> bool:
        return True

    @cached_property
    def _expiries(self) -> Expiries:
        (options,), (rates,) = self._struck(self.setting.rates), self.setting.rates
        expiries = _within_limit(list_expiries(options), options)
        flows = price_flows(options.flows, rates)
        at = at_expiries(options, expiries, flows, rates, self.setting.on_pillars)
        dynamics = cast(GaussianDynamics, rates.model.dynamics)
        if np.any(at.variance > _OVERPRICED**2 * at.wanted):
            warn(
                f"{self.claims[0].currency}: a Bermudan's co-terminal volatilities fall faster "
                f"than a = {dynamics.a:g} allows, so its later swaptions are priced above them: "
                "give the model a larger `a`"
            )
        return _within_limit(with_enough_knots(expiries, at, dynamics), options)

    def group_terms(self, group: OptionGroup, terms: OptionTerms) -> tuple[OptionTerms, Expiries]:
        return terms, self._expiries

    def in_market(
        self,
        terms: Sequence[tuple[OptionTerms, Expiries]],
        rates: Sequence[RatesModel],
        fx: FxPair | None,
    ) -> PricedBermudans:
        """Runs the induction, and prices the swaps that exercise would enter."""
        ((options, expiries),) = terms
        flows = price_flows(options.flows, rates[0])
        induction = induce(options, expiries, flows, rates[0], self.setting.on_pillars)
        sign = options.sign[:, None]
        # An option with fewer expiries than the others repeats its last, which must count once.
        is_own = np.diff(options.expiries, axis=1, prepend=-1.0) > 0
        levels = np.clip(induction.levels[expiries.of_option], -NEVER, NEVER)
        levels = np.where(is_own, levels, sign * NEVER)
        swaps = price_underlyings(options, flows, levels, rates[0], self.setting.on_pillars)
        dynamics = cast(GaussianDynamics, rates[0].model.dynamics)
        return PricedBermudans(dynamics, swaps, induction, expiries.of_option)

    def tables(
        self, priced: PricedBermudans, quantities: Array, stretches: Sequence[Stretch]
    ) -> BermudanTables:
        (stretch,), (group,), underlyings = stretches, self.groups, priced.underlyings
        options = np.flatnonzero(stretch.ends_after_start(group.ends) & (quantities != 0))
        decisions = Decisions.of(stretch, underlyings, options)
        swaps = held_swaps(stretch, underlyings, decisions, quantities, group.rights.is_physical)
        pairs = open_bermudans(stretch, priced, options, group.rights.expiry, quantities)
        return BermudanTables(stretch, decisions, pairs, swaps)

    def unit_risks(
        self, priced: PricedBermudans, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        def of(option: Array) -> Array:
            upcoming, weights, onward = next_expiries(priced, option, todays[0])
            payoff = take(priced.induction.payoffs, upcoming).combined(weights)
            return onward.worth(payoff, np.zeros(1))

        figures = np.concatenate([of(option) for option in np.arange(self.groups[0].count)])
        return [option_risk(figures.T, states[0].currency)]


def _within_limit(expiries: Expiries, options: OptionTerms) -> Expiries:
    columns = options.flows.pay.shape[1] + options.expiries.shape[1]
    size = len(expiries.option) * len(expiries.knots) * columns
    what = "Bermudans' expiries × knots × cash flows and expiries of the longest"
    check_limit(size, MAX_PAYOFF_CELLS, what, "check their expiries and frequencies")
    return expiries
