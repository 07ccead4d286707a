"""The pricer of European options on swaps."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Bool
from margincast.basics.trees import spans, take
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import option_risk, prices
from margincast.pricing.pricers.european.tables import (
    EuropeanTables,
    ImpliedDeviations,
    PricedGroup,
    open_europeans,
)
from margincast.pricing.pricers.european.valuation import (
    price_europeans,
    todays_open_figures,
)
from margincast.pricing.pricers.options.base import OptionPricer, by_group
from margincast.pricing.pricers.options.exercised import (
    Decisions,
    add_todays_swaps,
    held_swaps,
    price_underlyings,
)
from margincast.pricing.pricers.options.groups import (
    CAPLET_FLOWS,
    OptionGroup,
    OptionList,
    OptionTerms,
)
from margincast.pricing.pricers.options.open import OpenBook
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import LocalRisk
from margincast.trades.claims import EuropeanClaim, ParYield

_OPTIONS_AT_ONCE = 256  # for today's figures


class GroupTerms(NamedTuple):
    options: OptionTerms
    par_yield: ParYield | None


@prices(EuropeanClaim)
class EuropeanPricer(OptionPricer[EuropeanClaim]):
    """The formulas are in `valuation` until expiry, and in `options.exercised` after it."""

    description = "options that are settled physically"

    def members(self, options: OptionList) -> list[Bool[Array, " option"]]:
        """Caplets are apart, so that none is padded to the length of a 30-year swap."""
        by_par_yield = np.array([claim.par_yield is not None for claim in self.claims])
        is_par_yield = by_par_yield[options.claim_of_option]
        is_caplet = (options.lengths <= CAPLET_FLOWS) & ~is_par_yield
        return [is_caplet, ~is_caplet & ~is_par_yield, is_par_yield]

    def group_terms(self, group: OptionGroup, terms: OptionTerms) -> GroupTerms:
        every = [one for claim in group.claims if (one := self.claims[claim].par_yield)]
        if not self.claims[group.claims[0]].par_yield:
            return GroupTerms(terms, None)
        most = max(len(one.years) for one in every)
        amounts, times, frequencies, paid = zip(*every, strict=True)
        amount, years = (
            np.stack([np.pad(one, (0, most - len(one))) for one in part])
            for part in (amounts, times)
        )
        return GroupTerms(terms, ParYield(amount, years, np.array(frequencies), np.array(paid)))

    @property
    def reads_path(self) -> bool:
        return any(group.rights.is_physical.any() for group in self.groups)

    def in_market(
        self, terms: Sequence[GroupTerms], rates: Sequence[RatesModel], fx: FxPair | None
    ) -> list[PricedGroup]:
        dynamics, groups = cast(GaussianDynamics, rates[0].model.dynamics), []
        market = rates[0], self.setting.on_pillars
        for options, par_yield in terms:
            priced = price_europeans(options, par_yield, *market)
            level, deviations = priced.at_expiry.break_even, ImpliedDeviations.of(priced, dynamics)
            swaps = price_underlyings(options, priced.flows, level[:, None], *market)
            groups.append(PricedGroup(options, dynamics, priced, deviations, swaps))
        return groups

    def tables(
        self, priced: Sequence[PricedGroup], quantities: Array, stretches: Sequence[Stretch]
    ) -> EuropeanTables:
        (stretch,) = stretches
        tables, first = EuropeanTables(OpenBook(stretch), []), 0
        positions = by_group(quantities, [group.count for group in self.groups])
        for group, own, held in zip(self.groups, priced, positions, strict=True):
            expiry, is_physical = own.options.expiry, group.rights.is_physical
            is_held = (held != 0) & own.options.is_open(0.0)
            prepare = partial(open_europeans, stretch, own, held)
            tables.open.hold(own.terms, expiry, is_held, prepare, first)
            is_left = stretch.begins_by_end(expiry) & stretch.ends_after_start(group.ends)
            if (options := np.flatnonzero(is_left & is_physical & (held != 0))).size:
                decisions = Decisions.of(stretch, own.underlyings, options)
                swaps = held_swaps(stretch, own.underlyings, decisions, held, is_physical, first)
                tables.swaps.append(swaps)
            first += group.count
        return tables

    def unit_risks(
        self,
        priced: Sequence[PricedGroup],
        todays: Sequence[FlowValuation],
        states: Sequence[States],
    ) -> Sequence[LocalRisk]:
        found = []
        for group, own in zip(self.groups, priced, strict=True):
            every = (take(own.options, some) for some in spans(group.count, _OPTIONS_AT_ONCE))
            found.append(
                np.hstack([todays_open_figures(one, own.dynamics, todays[0]) for one in every])
            )
            add_todays_swaps(found[-1], own.underlyings, group.rights.is_physical, todays[0])
        return [option_risk(np.hstack(found), states[0].currency)]
