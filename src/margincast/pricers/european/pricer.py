"""The pricer of European options on swaps."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Bool
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricers.base import Style, prices
from margincast.pricers.dates import PricingDate
from margincast.pricers.european.valuation import (
    OpenOptions,
    OptionTables,
    open_options,
    tabulate_options,
)
from margincast.pricers.options.base import OptionPricer, by_group, option_risk
from margincast.pricers.options.exercised import (
    HeldSwaps,
    SwapSlots,
    Underlyings,
    prepare_swaps,
    swap_slots,
    tabulate_underlyings,
    todays_swaps,
)
from margincast.pricers.options.groups import CAPLET_FLOWS, OptionGroup, OptionList, OptionTerms
from margincast.pricers.options.table import OpenBook, OpenSlots, open_slots, prepare_open
from margincast.pricers.state import RatesState
from margincast.risk import LocalRisk
from margincast.runtime.trees import take
from margincast.trades.claims import EuropeanClaim, ParYield

_OPTIONS_AT_ONCE = 256  # for today's figures


class GroupTerms(NamedTuple):
    options: OptionTerms
    par_yield: ParYield | None


class GroupTables(NamedTuple):
    dynamics: GaussianDynamics
    options: OptionTables
    underlyings: Underlyings


class GroupSlots(NamedTuple):
    open: OpenSlots
    swaps: SwapSlots | None


class PreparedGroup(NamedTuple):
    open: OpenBook
    swaps: HeldSwaps | None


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
        # The padding option repeats the first.
        every, most = [*every[: group.count - 1], every[0]], max(len(one.years) for one in every)
        amounts, times, frequencies, paid = zip(*every, strict=True)
        amount, years = (
            np.stack([np.pad(one, (0, most - len(one))) for one in part])
            for part in (amounts, times)
        )
        return GroupTerms(terms, ParYield(amount, years, np.array(frequencies), np.array(paid)))

    @property
    def reads_path(self) -> bool:
        return any(group.rights.is_physical.any() for group in self.groups)

    def slots(self, times: Array) -> tuple[GroupSlots, ...]:
        (rates,) = self.setting.rates
        return tuple(
            GroupSlots(
                open_slots(options, group.rights.expiry, rates, times),
                swap_slots(group, times, self.setting.padding),
            )
            for group, options in zip(self.groups, self._struck([rates]), strict=True)
        )

    @staticmethod
    def tabulate(
        terms: Sequence[GroupTerms], rates: Sequence[RatesModel], fx: FxPair | None, style: Style
    ) -> tuple[GroupTables, ...]:
        def of(options: OptionTerms, par_yield: ParYield | None) -> GroupTables:
            tables = tabulate_options(options, par_yield, rates[0], style.on_pillars)
            level = tables.at_expiry.break_even[:, None]
            swaps = tabulate_underlyings(options, tables.flows, level, rates[0], style.on_pillars)
            return GroupTables(cast(GaussianDynamics, rates[0].model.dynamics), tables, swaps)

        return tuple(of(*group) for group in terms)

    @staticmethod
    def prepare(
        tables: Sequence[GroupTables],
        quantities: Array,
        dates: Sequence[PricingDate],
        slots: Sequence[GroupSlots],
        style: Style,
    ) -> tuple[PreparedGroup, ...]:
        (date,) = dates

        def of(group: GroupTables, positions: Array, own: GroupSlots) -> PreparedGroup:
            def options_at(at: Array) -> OpenOptions:
                return open_options(
                    take(group.options, at), positions[at], group.dynamics, date, style
                )

            return PreparedGroup(
                prepare_open(options_at, group.options.sign, own.open, date.model),
                own.swaps and prepare_swaps(group.underlyings, positions, date, own.swaps, style),
            )

        positions = by_group(quantities, [len(group.options.sign) for group in tables])
        return tuple(of(*group) for group in zip(tables, positions, slots, strict=True))

    @staticmethod
    def risk(
        prepared: Sequence[PreparedGroup], states: Sequence[RatesState]
    ) -> Sequence[LocalRisk]:
        (state,) = states
        figures = sum(group.open.figures(state.offset) for group in prepared)
        of_swaps = sum(group.swaps.figures(state) for group in prepared if group.swaps)
        return [option_risk(figures, state.currency, of_swaps)]

    @classmethod
    def unit_risks(
        cls,
        tables: Sequence[GroupTables],
        count: int,
        dates: Sequence[PricingDate],
        slots: Sequence[GroupSlots],
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        (date,), (state,), found = dates, states, []
        for group, own in zip(tables, slots, strict=True):
            parts = []
            for first in range(0, len(group.options.sign), _OPTIONS_AT_ONCE):
                some = take(group.options, slice(first, first + _OPTIONS_AT_ONCE))
                ones = np.ones(len(some.sign))
                parts.append(open_options(some, ones, group.dynamics, date, style).at_centre())
            figures = np.hstack(parts)
            if own.swaps:
                of_swaps = todays_swaps(group.underlyings, date, own.swaps, style, state)
                figures[: len(of_swaps)] += of_swaps
            found.append(figures)
        return [option_risk(np.hstack(found), state.currency)]
