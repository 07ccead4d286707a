"""The short way to price a new kind of claim: one formula for its risk on a date."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from margincast.basics.arrays import Array, Float, safe_sqrt
from margincast.basics.trees import take
from margincast.integration.events import EventKind, Events
from margincast.market.tenors import TENORS, tents
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.gaussian import GaussianDynamics, decay_integral
from margincast.models.market import RatesModel
from margincast.models.options import NO_DEVIATION
from margincast.pricing.pricers.base import Holdings, Ownership, Pricer, Reads, Tables, option_risk
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.valuation.flows import price_flows
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import LocalRisk
from margincast.trades.cashflows import is_after, payments
from margincast.trades.claims import Claim


@dataclass(frozen=True, kw_only=True)
class ExpiringClaim(Claim):
    """A claim in one currency that is settled in cash when it expires."""

    expiry: float  # years
    maturity: float  # the last that its formula reads from the curve
    notional: float


Expiring = TypeVar("Expiring", bound=ExpiringClaim)


@dataclass(frozen=True)
class MarketDate:
    """One currency's market on one date, in some states."""

    rates: RatesModel
    valuation: FlowValuation
    offset: Float[Array, " state"]  # x(t) less its centre

    def bond(self, paid: Array, amount: Array) -> Float[Array, "figure claim state"]:
        """The value and zero deltas of these amounts, paid at these times in years."""
        terms = self.valuation.known(price_flows(payments(paid, amount), self.rates))
        return terms.figures[..., None] * np.exp(-terms.decay[:, None] * self.offset)

    def bond_deviation(self, expiry: Array, paid: Array) -> Float[Array, "claim 1"]:
        """The standard deviation that the log of a bond's price has left until `expiry`."""
        dynamics = cast(GaussianDynamics, self.rates.model.dynamics)
        variance = dynamics.moments(self.valuation.date.time, expiry).state
        deviation = decay_integral(dynamics.a, paid - expiry) * safe_sqrt(variance)
        return np.maximum(deviation, NO_DEVIATION)[:, None]


class FormulaPricer(Pricer[Expiring]):
    """A subclass gives `description` and `formula`. It is called on one date after another, with
    every claim in every state, so a book of thousands of such claims wants tables of its own.
    """

    @staticmethod
    @abstractmethod
    def formula(claims: Any, market: MarketDate) -> tuple[Array, Array]:
        """Their value and zero deltas [figure, claim, state], and vega times volatility [claim,
        state]. `claims` has each field of the claims that are still open, as an array.
        """

    @property
    def last_time(self) -> float:
        return max(claim.maturity for claim in self.claims)

    @property
    def last_payment(self) -> float:
        return max(claim.expiry for claim in self.claims)

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        return {Ability.OPTION_PRICES: (f"{self.description}, such as", 0)}

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        each = np.arange(len(self.claims))
        return Holdings((), len(each), Ownership(each, each, np.ones(len(each))))

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        claims = self._columns(np.arange(len(self.claims)))
        sizes = quantities * claims.notional * (claims.maturity - claims.expiry)
        return Events.of(EventKind.JUMP, claims.expiry, sizes)

    def in_market(self, terms: Any, rates: Sequence[RatesModel], fx: FxPair | None) -> RatesModel:
        return rates[0]

    def tables(self, priced: RatesModel, quantities: Array, stretches: Sequence[Stretch]) -> Tables:
        return _DateByDate(self, stretches[0], quantities)

    def unit_risks(
        self, priced: RatesModel, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        figures = self.unit_figures(MarketDate(priced, todays[0], states[0].offset))
        return [option_risk(figures[..., 0], states[0].currency)]

    def unit_figures(self, market: MarketDate) -> Float[Array, "figure claim state"]:
        """Of every claim, with its vega shared between SIMM's expiries. An expired one has 0."""
        now = market.valuation.date.time
        live = np.flatnonzero([is_after(claim.expiry, now) for claim in self.claims])
        claims = self._columns(live)
        linear, vegas = self.formula(claims, market)
        figures = np.zeros((len(linear) + len(TENORS), len(self.claims), len(market.offset)))
        figures[:, live] = np.concatenate(
            [linear, tents(claims.expiry - now, TENORS)[..., None] * vegas]
        )
        return figures

    def _columns(self, some: Array) -> SimpleNamespace:
        names = (field.name for field in fields(self.claims[0]))
        every = {name: np.array([getattr(one, name) for one in self.claims]) for name in names}
        return SimpleNamespace(**take(every, some))


class _DateByDate(NamedTuple):
    pricer: FormulaPricer[Any]
    stretch: Stretch
    quantities: Float[Array, " quantity"]

    @property
    def reads(self) -> Reads:
        return Reads()

    def figures(self, states: Sequence[States]) -> Array:
        figures = np.stack([held.sum(axis=1) for held in self._by_claim(states[0])], axis=1)
        return figures.astype(states[0].offset.dtype)

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [option_risk(figures, states[0].currency)]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        pairs = zip(self._by_claim(states[0]), slopes.swapaxes(0, 1), strict=True)
        shares = np.array([np.einsum("fcs,fs->c", *pair) for pair in pairs])
        ledger.add(np.arange(len(self.quantities)), shares)

    def _by_claim(self, states: States) -> Iterator[Array]:
        for date, offset in enumerate(states.offset):
            market = MarketDate(self.stretch.rates, self.stretch.on_date(date), offset)
            yield self.pricer.unit_figures(market) * self.quantities[:, None]
