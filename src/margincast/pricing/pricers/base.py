"""What the engine asks of a pricer, and the registry that finds one for each kind of claim.

A pricer's work has four stages, so that as little as possible is left for the last:

    holdings    once for a book: net the claims into quantities
    in_market   once for a market: read today's curves at every time that matters
    tables      once for a stretch of dates: all that does not depend on the state
    figures     of those tables, in every state

Where a stage takes `rates`, `stretches` or `states`, there is one for each of the claims'
currencies. Throughout, the figures of a claim are its value, its zero deltas by curve and tenor,
and then any further sensitivities that its pricer names.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.integration.events import EventKind, Events
from margincast.market.tenors import TENORS
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.market import RatesModel
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.simm.risk import IR_VEGA, LocalRisk, RiskKey
from margincast.trades.claims import Claim

ClaimKind = TypeVar("ClaimKind", bound=Claim)
PricerClass = TypeVar("PricerClass", bound=type["Pricer[Any]"])


class Ownership(NamedTuple):
    """Entry i says that claim `claim[i]` holds `amount[i]` of quantity `quantity[i]`."""

    claim: Int[Array, " entry"]
    quantity: Int[Array, " entry"]
    amount: Float[Array, " entry"]


class Holdings(NamedTuple):
    """Claims as `size` distinct things, such as cash flows or options, and who holds them.

    Risk must be linear in the quantity held of each. That is all that netting, unwinding and
    allocation need to know of a pricer.
    """

    terms: Any  # of one unit of each: arrays, for `in_market`
    size: int
    ownership: Ownership


@dataclass(frozen=True)
class Setting:
    """What a pricer is told besides its claims."""

    on_pillars: bool
    run_currency: str
    # Today's, of each of its currencies. They may size its arrays, but must not enter a figure.
    rates: Sequence[RatesModel]


class Reads(NamedTuple):
    """The earlier times, in years, at which some tables read one currency's paths."""

    expiries: Sequence[Array] = ()
    resets: Sequence[Array] = ()
    fx_fixings: Sequence[Array] = ()
    price_levels: Sequence[tuple[int, Array]] = ()  # with the number of each inflation factor


class Tables(Protocol):
    """One kind of claim on a stretch of dates."""

    @property
    def reads(self) -> Reads:
        """Of the last of its currencies."""

    def figures(self, states: Sequence[States]) -> Any:
        """Arrays [figure, date, state], in a tree. They are linear in the quantities held."""

    def risks(self, figures: Any, states: Sequence[States]) -> Sequence[LocalRisk]:
        """What those mean: the value and sensitivities in each of the claims' currencies."""

    def add_shares(self, ledger: Ledger, slopes: Any, states: Sequence[States]) -> None:
        """Each quantity's part of slopes · figures. The `slopes` are shaped as the figures."""


class Pricer(ABC, Generic[ClaimKind]):
    """Values all the claims of one kind that a netting set has in the same currencies.

    A pricer whose risk is a formula in the date's state need only subclass `FormulaPricer`.
    """

    # What the claims are, for messages, as in "quadrature does not apply to a book with options".
    description: ClassVar[str]
    has_vega: ClassVar[bool] = True  # whether SIMM's vega thresholds can matter to it
    # About how many numbers its tables hold for each quantity and date. That sizes the stretches.
    numbers_a_quantity: ClassVar[int] = 200
    # About how many quantities take as long on a path as a pricer of any size does.
    quantities_a_pricer: ClassVar[int] = 100

    def __init__(self, claims: Sequence[ClaimKind], setting: Setting) -> None:
        self.claims, self.setting = claims, setting

    @property
    def is_foreign(self) -> bool:
        """Whether its own currency is not the run's, so that its value has an FX delta."""
        return self.claims[0].currency != self.setting.run_currency

    @property
    @abstractmethod
    def last_time(self) -> float:
        """The last maturity that it reads from a curve, in years."""

    @property
    def last_payment(self) -> float:
        """When its risk ends, in years."""
        return self.last_time

    @property
    def reads_path(self) -> bool:
        """Whether its tables ask for what only paths know, which rules out quadrature."""
        return False

    @abstractmethod
    def events(self, quantities: Float[Array, " quantity"], rates: Sequence[RatesModel]) -> Events:
        """When its risk jumps or runs off, so that MVA's integral can step over those times."""

    def payments(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        """Every time at which its value can jump as something is paid, with the rough amount.

        Exposure finds each payment as that jump, so a time too many costs only work. By default
        they are the times of its `events`, but for resets.
        """
        events = self.events(quantities, rates)
        is_paid = (events.kind == EventKind.JUMP) | (events.kind == EventKind.BEND)
        return Events.of(EventKind.JUMP, events.time, events.size).where(is_paid)

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        """What it asks of the model: for each ability, what needs it and the first such claim."""
        return {}

    @abstractmethod
    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        """The claims, netted into the distinct things that they hold.

        A fixed rate that starts from par is struck in `rates`, with `par_offset` if that is given.
        """

    @property
    def is_struck_from_par(self) -> bool:
        """Whether `holdings` depends on the market."""
        return False

    def quoted_volatilities(self) -> tuple[Float[Array, " quote"], Float[Array, " quote"]]:
        """The years that each of the market's volatilities runs for, and that volatility."""
        return np.zeros(0), np.zeros(0)

    @staticmethod
    def requoted(terms: Any, factor: Callable[[Array], Array]) -> Any:
        """With each of those volatilities multiplied by the `factor` for its years."""
        return terms

    def decisions(self) -> Float[Array, " claim"]:
        """When each claim's holder first decides what it is from then on, in years, or infinity."""
        return np.full(len(self.claims), np.inf)

    def annuities(self, rates: Sequence[RatesModel]) -> Float[Array, " claim"]:
        """Today's value of a rate of 1 a year on each claim, to quote a cost as a spread."""
        return np.zeros(len(self.claims))

    def check_size(self, times: Float[Array, " date"], curves: int) -> None:
        """Raise InputError if these dates would need arrays past a stated limit."""

    @abstractmethod
    def in_market(self, terms: Any, rates: Sequence[RatesModel], fx: FxPair | None) -> Any:
        """The holdings' terms, with all that later stages need from the curves and the model.

        `fx` is the law of the FX rate, for claims in two currencies.
        """

    @abstractmethod
    def tables(self, priced: Any, quantities: Array, stretches: Sequence[Stretch]) -> Tables:
        """Those of so many of each quantity. `priced` is what `in_market` gave."""

    @abstractmethod
    def unit_risks(
        self, priced: Any, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        """Today's risk of one unit of each quantity, which take the place of the states' axis."""


PRICERS: dict[type[Claim], type[Pricer[Any]]] = {}


def prices(kind: type[Claim]) -> Callable[[PricerClass], PricerClass]:
    """A decorator that makes a pricer the one for a kind of claim."""

    def register(pricer: PricerClass) -> PricerClass:
        PRICERS[kind] = pricer
        return pricer

    return register


class PricerLayout(NamedTuple):
    """What the claims that one pricer nets have in common."""

    pricer: type[Pricer[Any]]
    currencies: tuple[str, ...]
    in_simm: bool
    regulations: tuple[str, ...] = ()  # as in a `RiskKey`


def option_risk(figures: Array, currency: str) -> LocalRisk:
    """From figures that end in vega times volatility at each of SIMM's expiries."""
    vegas = {RiskKey(IR_VEGA, currency): figures[-len(TENORS) :]}
    return LocalRisk(figures[0], figures[1 : -len(TENORS)], vegas)
