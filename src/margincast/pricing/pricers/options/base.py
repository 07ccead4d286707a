"""The part of a pricer that is the same for every kind of option on swaps."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.basics.trees import with_parts
from margincast.errors import check_limit
from margincast.integration.events import LAST_DAYS, EventKind, Events, joined_events
from margincast.market.tenors import TENORS
from margincast.models.base import Ability
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import Holdings, Ownership, Pricer, Setting
from margincast.pricing.pricers.cash_flows.ladder import flow_events, make_ladder
from margincast.pricing.pricers.options.groups import OptionGroup, OptionList, OptionTerms
from margincast.pricing.valuation.formulas import expected_growths, flow_payments, present_values
from margincast.trades.cashflows import CashFlows, FlowKind
from margincast.trades.claims import OptionClaim, Quotes

MAX_OPTION_DATES = 20_000_000
# Vega falls as the root of the time to expiry, and curvature's weight changes at SIMM's first
# expiries. So margin bends this long before an expiry, by about this share of the option's delta.
_BENDS_BEFORE_EXPIRY, _BEND_SHARE = TENORS[:3], 0.3
_CHANCE_OF_EXERCISE = 0.5  # good enough to size the underlying's events
_USUAL_PAYOFF = 0.01  # of a cash settlement, for each year of the swap and unit of its notional

OptionKind = TypeVar("OptionKind", bound=OptionClaim)


class OptionPricer(Pricer[OptionKind]):
    """Its quantities are our positions in each option, group after group.

    Throughout, an option's figures are its value, its zero deltas, and then its vega times
    volatility at SIMM's expiries.
    """

    def __init__(self, claims: Sequence[OptionKind], setting: Setting) -> None:
        super().__init__(claims, setting)
        underlyings = [claim.underlying for claim in claims]
        self.ladder = make_ladder(underlyings, [claim.fixed_rate for claim in claims])
        options = OptionList(self.ladder, claims)
        members = [one for one in self.members(options) if one.any()]
        self.groups = [options.group(one) for one in members]

    def members(self, options: OptionList) -> list[Bool[Array, " option"]]:
        """Of each group."""
        return [np.ones(len(options.lengths), dtype=bool)]

    @abstractmethod
    def group_terms(self, group: OptionGroup, terms: OptionTerms) -> Any:
        """What `in_market` needs of one group."""

    @property
    def last_time(self) -> float:
        return self.ladder.last_time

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
        pairs = zip(self.groups, self._struck(rates, par_offset), strict=True)
        terms = tuple(self.group_terms(*pair) for pair in pairs)
        claims = np.concatenate([group.claims for group in self.groups])
        positions = np.concatenate([group.rights.position for group in self.groups])
        return Holdings(terms, len(claims), Ownership(claims, np.arange(len(claims)), positions))

    def quoted_volatilities(self) -> tuple[Array, Array]:
        every = [claim.quotes for claim in self.claims if claim.quotes]
        if not every:
            return super().quoted_volatilities()
        deviations, _, _, years = map(np.concatenate, zip(*every, strict=True))
        return years[deviations > 0], deviations[deviations > 0] / np.sqrt(years[deviations > 0])

    @staticmethod
    def requoted(terms: Any, factor: Callable[[Array], Array]) -> Any:
        def scaled(quotes: Quotes) -> Quotes:
            return quotes._replace(deviation=quotes.deviation * factor(quotes.years))

        return with_parts(terms, Quotes, scaled)

    def decisions(self) -> Array:
        """A caplet leaves one payment, and a European that pays cash leaves nothing."""
        times = super().decisions()
        for group in self.groups:
            expiries = group.unstruck.expiries
            lives_on = group.rights.is_physical | (expiries[:, -1] > expiries[:, 0])
            counts = lives_on & group.unstruck.is_swaption & (expiries[:, 0] > 0)
            times[group.claims[counts]] = expiries[counts, 0]
        return times

    def annuities(self, rates: Sequence[RatesModel]) -> Array:
        return self.ladder.by_claim(self._unit_values(rates), self.ladder.entries.per_strike)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        found = []
        for options, swaps, is_physical in self._payer_swaps(quantities, rates):
            found += _expiry_events(options, swaps, is_physical)
            exercised = _exercised_flows(options, swaps * is_physical)
            growths = expected_growths(exercised, rates[0])
            found.append(flow_events(exercised, growths, self.is_foreign))
        return joined_events(found)

    def payments(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        found = []
        for options, swaps, is_physical in self._payer_swaps(quantities, rates):
            expiries = _expiry_events(options, swaps, is_physical)[0]
            found.append(expiries.where(expiries.kind == EventKind.JUMP).scaled(_USUAL_PAYOFF))
            found.append(flow_payments(_exercised_flows(options, swaps * is_physical), rates[0]))
        return joined_events(found)

    def _payer_swaps(
        self, quantities: Array, rates: Sequence[RatesModel]
    ) -> Iterator[tuple[OptionTerms, Array, Array]]:
        """For each group: its options, the payer swaps that each is on, and which are physical."""
        positions = by_group(quantities, [group.count for group in self.groups])
        for group, options, held in zip(self.groups, self._struck(rates), positions, strict=True):
            yield options, options.sign * held, group.rights.is_physical

    def check_size(self, times: Array, curves: int) -> None:
        for group in self.groups:
            alive = int(np.searchsorted(times, group.ends).sum())
            remedy = "use fewer dates. Each caplet counts as an option"
            check_limit(alive, MAX_OPTION_DATES, "options × dates alive", remedy)

    def _struck(
        self, rates: Sequence[RatesModel], par_offset: Array | None = None
    ) -> list[OptionTerms]:
        values = self._unit_values(rates) if self.is_struck_from_par else None
        fixed_rates = self.ladder.fixed_rates(values, par_offset)
        return [group.terms(self.ladder, fixed_rates) for group in self.groups]

    def _unit_values(self, rates: Sequence[RatesModel]) -> Array:
        return present_values(self.ladder.rows, rates[0], self.setting.on_pillars)


def _exercised_flows(options: OptionTerms, swaps: Array) -> CashFlows:
    amounts = _CHANCE_OF_EXERCISE * swaps[:, None] * options.flows.amount
    return CashFlows(*(column.ravel() for column in options.flows._replace(amount=amounts)))


def _expiry_events(options: OptionTerms, swaps: Array, is_physical: Array) -> list[Events]:
    """`swaps` is how many payer swaps each option would leave us. Its expiries share its delta."""
    flows, expiries = options.flows, options.expiries
    delta = swaps * np.sum(flows.amount * (flows.end - flows.start), axis=1)
    is_own = np.diff(expiries, axis=1, prepend=-1.0) > 0
    sizes = (is_own * (delta / is_own.sum(axis=1))[:, None]).ravel()
    # A swap that follows exercise carries the option's delta on.
    kinds = np.repeat(np.where(is_physical, EventKind.BEND, EventKind.JUMP), expiries.shape[1])
    is_european = np.repeat(options.is_swaption & (is_own.sum(axis=1) == 1), expiries.shape[1])
    last = np.where(is_european, EventKind.LAST_DAYS, EventKind.BEND)
    times, bends = expiries.ravel(), _BEND_SHARE * sizes
    return [
        Events(times, sizes, kinds),
        Events(times - LAST_DAYS, bends, last),
        *(Events.of(EventKind.BEND, times - length, bends) for length in _BENDS_BEFORE_EXPIRY),
    ]


def by_group(quantities: Float[Array, " quantity"], counts: Sequence[int]) -> list[Array]:
    ends = np.cumsum(counts)
    return [quantities[start:end] for start, end in zip([0, *ends], ends, strict=False)]
