"""The pricer of European options on swaps. Its quantities are our positions in each option."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Float, segment_sum
from margincast.events import EventKind, Events, joined_events
from margincast.market.tenors import TENORS
from margincast.models.base import Ability
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricers.base import Holdings, Ownership, Pricer, Setting, Style, prices
from margincast.pricers.cash_flows.ladder import flow_events, make_ladder
from margincast.pricers.cash_flows.valuation import expected_growths, present_values
from margincast.pricers.dates import PricingDate
from margincast.pricers.european.groups import (
    OptionSlots,
    OptionTerms,
    check_swaptions,
    group_options,
)
from margincast.pricers.european.valuation import (
    OptionTables,
    PreparedOptions,
    prepare_options,
    tabulate_options,
)
from margincast.pricers.state import RatesState
from margincast.risk import IR_VEGA, LocalRisk, RiskKey
from margincast.trades.cashflows import CashFlows, FlowKind
from margincast.trades.claims import EuropeanClaim

# Vega falls as the root of the time to expiry, and curvature's weight changes at SIMM's first
# expiries. So margin bends this long before an expiry, by about this share of the option's delta.
_BENDS_BEFORE_EXPIRY, _BEND_SHARE = (2 / 365, *TENORS[:3]), 0.3
_CHANCE_OF_EXERCISE = 0.5  # good enough to size the underlying's events


class EuropeanTables(NamedTuple):
    dynamics: GaussianDynamics
    groups: tuple[OptionTables, ...]  # the quantities run through their options in this order

    def positions(self, quantities: Float[Array, " quantity"]) -> list[Array]:
        """The quantities of each group."""
        ends = np.cumsum([len(group.exercise.sign) for group in self.groups])
        return [quantities[start:end] for start, end in zip([0, *ends], ends, strict=False)]


@prices(EuropeanClaim)
class EuropeanPricer(Pricer[EuropeanClaim]):
    """The formulas are in `valuation`. Each live option is valued on each path."""

    description = "options"
    reads_path = True  # to know which options were exercised

    def __init__(self, claims: Sequence[EuropeanClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        check_swaptions(claims)
        underlyings = [claim.underlying for claim in claims]
        self.ladder = make_ladder(underlyings, [claim.fixed_rate for claim in claims])
        self.groups = group_options(self.ladder, claims)

    @property
    def last_time(self) -> float:
        return float(self.ladder.rows.pay.max(initial=0.0))

    @property
    def last_payment(self) -> float:
        return max(float(group.ends.max()) for group in self.groups)

    @property
    def is_struck_from_par(self) -> bool:
        return bool(self.ladder.from_par.any())

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        abilities = [Ability.OPTION_PRICES]
        if np.any(self.ladder.rows.kind == FlowKind.COMPOUNDED):
            abilities.append(Ability.INTEGRAL_OF_RATE)
        return dict.fromkeys(abilities, ("options, such as", 0))

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        values = self._unit_values(rates) if self.is_struck_from_par else None
        amounts = self.ladder.struck(values, par_offset)
        terms = tuple(group.terms(self.ladder, amounts) for group in self.groups)
        claims = np.concatenate([group.claims for group in self.groups])
        positions = np.concatenate([group.rights.position for group in self.groups])
        return Holdings(terms, len(claims), Ownership(claims, np.arange(len(claims)), positions))

    def annuities(self, rates: Sequence[RatesModel]) -> Array:
        return self.ladder.by_claim(self._unit_values(rates), self.ladder.entries.per_strike)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        found, first = [], 0
        for group, options in zip(self.groups, self.holdings(rates).terms, strict=True):
            flows, is_physical = options.flows, group.rights.is_physical
            swaps = options.sign * quantities[first : first + len(options.sign)]
            first += len(swaps)
            delta = swaps * np.sum(flows.amount * (flows.end - flows.start), axis=1)
            # A swap that follows exercise carries the option's delta on.
            kinds = np.where(is_physical, EventKind.BEND, EventKind.JUMP)
            found.append(Events(options.expiry, delta, kinds))
            for length in _BENDS_BEFORE_EXPIRY:
                found.append(
                    Events.of(EventKind.BEND, options.expiry - length, _BEND_SHARE * delta)
                )
            held = _CHANCE_OF_EXERCISE * (swaps * is_physical)[:, None] * flows.amount
            exercised = CashFlows(*(column.ravel() for column in flows._replace(amount=held)))
            growths = expected_growths(exercised, rates[0])
            found.append(flow_events(exercised, growths, self.setting.is_foreign))
        return joined_events(found)

    def check_size(self, times: Array, curves: int) -> None:
        for group in self.groups:
            group.check_size(times, curves)

    def slots(self, times: Array) -> tuple[OptionSlots, ...]:
        return tuple(group.slots(times, self.setting.padding) for group in self.groups)

    def _unit_values(self, rates: Sequence[RatesModel]) -> Array:
        return present_values(self.ladder.rows, rates[0], self.setting.on_pillars)

    @staticmethod
    def tabulate(
        terms: Sequence[OptionTerms], rates: Sequence[RatesModel], style: Style
    ) -> EuropeanTables:
        groups = tuple(tabulate_options(group, rates[0], style.on_pillars) for group in terms)
        return EuropeanTables(cast(GaussianDynamics, rates[0].model.dynamics), groups)

    @staticmethod
    def prepare(
        tables: EuropeanTables,
        quantities: Array,
        dates: Sequence[PricingDate],
        slots: Sequence[OptionSlots],
        style: Style,
    ) -> tuple[PreparedOptions, ...]:
        groups = zip(tables.groups, tables.positions(quantities), slots, strict=True)
        return tuple(
            prepare_options(options, positions, tables.dynamics, dates[0], own_slots, style)
            for options, positions, own_slots in groups
        )

    @staticmethod
    def risk(
        prepared: Sequence[PreparedOptions], states: Sequence[RatesState]
    ) -> Sequence[LocalRisk]:
        (state,) = states
        figures, vegas = zip(*(group.risk(state) for group in prepared), strict=True)
        return [_local_risk(sum(figures), sum(vegas), state.currency)]

    @staticmethod
    def linear_part(prepared: Sequence[PreparedOptions]) -> list[tuple[Array, Array]]:
        return [(group.live.exercise.position, group.owners.position) for group in prepared]

    @staticmethod
    def past_times(prepared: Sequence[PreparedOptions]) -> Sequence[Array]:
        return [one.expiry for group in prepared for one in (group.live.exercise, group.owners)]

    @classmethod
    def unit_risks(
        cls,
        tables: EuropeanTables,
        count: int,
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        """The sums of `PreparedOptions.risk`, left open for each option."""
        (state,), figures, vegas = states, [], []
        prepared = cls.prepare(tables, np.ones(count), dates, slots, style)
        for group, options, own_slots in zip(prepared, tables.groups, slots, strict=True):
            size, width = options.flows.amount.shape
            amounts, own_vegas = group.live.amounts_and_vegas(state)
            live = np.einsum("stlf,stl->fs", group.live.weights, amounts[..., 0])
            running = group.running.terms.figures * group.owners.swaps_held(state)[:, 0]
            figures.append(
                _by_option(live, own_slots.live, size)
                + _by_option(running, own_slots.running // width, size)
            )
            vegas.append(_by_option((group.live.expiry_shares * own_vegas).T, own_slots.live, size))
        return [_local_risk(np.hstack(figures), np.hstack(vegas), state.currency)]


def _local_risk(figures: Array, vegas: Array, currency: str) -> LocalRisk:
    return LocalRisk(figures[0], figures[1:], {RiskKey(IR_VEGA, currency): vegas})


def _by_option(
    figures: Float[Array, "figure slot"], options: Array, count: int
) -> Float[Array, "figure option"]:
    return np.stack([segment_sum(row, options, count) for row in figures])
