"""What the engine asks of a pricer, and the registry that finds one for each kind of claim.

A pricer's work has four stages, so that as little as possible is left for the last:

    holdings   once for a book and market: net the claims into quantities
    tabulate   once for a book and market: read today's curves at every time that matters
    prepare    once for each date: all that does not depend on the state
    risk       in every state

The last three are static functions of arrays, which may be nested in tuples. They must take their
array library from `arrays.namespace`: today's figures run them on NumPy, and a profile on JAX.
Where a stage takes `rates`, `dates` or `states`, there is one for each of the claims' currencies.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.events import EventKind, Events
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.market import RatesModel
from margincast.pricers.dates import PricingDate
from margincast.pricers.state import RatesState
from margincast.risk import LocalRisk
from margincast.runtime.kernels import jit
from margincast.runtime.trees import side_by_side
from margincast.trades.claims import Claim

ClaimKind = TypeVar("ClaimKind", bound=Claim)
PricerClass = TypeVar("PricerClass", bound=type["Pricer[Any]"])


class Padding(NamedTuple):
    """The least sizes that arrays are padded to. Larger ones go up to a power of two."""

    rows: int = 32  # of cash flows
    running: int = 2  # coupons that have reset
    tile: int = 128  # rows that are valued, or skipped, together


class Style(NamedTuple):
    """The choices that shape a currency's kernels. Each combination is compiled apart."""

    par: bool  # par deltas rather than zero-rate ones
    on_pillars: bool  # value on the curve interpolated between the model's 12 yields
    compounding: bool  # whether any coupon compounds an overnight rate
    series_length: int
    # Books padded alike share kernels. None suits a kernel that serves one book alone.
    padding: Padding | None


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

    terms: Any  # of one unit of each: arrays, for `tabulate`
    size: int
    ownership: Ownership


@dataclass(frozen=True)
class Setting:
    """What a pricer is told besides its claims."""

    on_pillars: bool
    run_currency: str
    padding: Padding | None
    # Today's, of each of its currencies. They may size its arrays, but must not enter a figure.
    rates: Sequence[RatesModel]


class Pricer(ABC, Generic[ClaimKind]):
    """Values all the claims of one kind that a netting set has in the same currencies.

    A new pricer gives `last_time`, `events`, `terms`, `tabulate`, `prepare` and `risk`. The other
    methods have defaults that are right for any pricer, and which a large book may outgrow.
    """

    # What the claims are, for messages, as in "quadrature does not apply to a book with options".
    description: ClassVar[str]
    # Whether `prepare` skips empty slots, which it can only do for one date after another.
    skips_slots: ClassVar[bool] = False
    has_dear_tables: ClassVar[bool] = False  # whether `tabulate` costs more than several dates
    has_vega: ClassVar[bool] = True  # whether SIMM's vega thresholds can matter to it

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
        """Whether `risk` asks a state for what only paths know, which rules out quadrature."""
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

    def terms(self) -> Any:
        """The claims' terms, as arrays with one entry for each claim."""
        raise NotImplementedError

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        """By default each claim is one unit of a thing of its own.

        A fixed rate that starts from par is struck in `rates`, with `par_offset` if that is given.
        """
        each = np.arange(len(self.claims))
        return Holdings(self.terms(), len(each), Ownership(each, each, np.ones(len(each))))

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

    def slots(self, times: Float[Array, " date"]) -> Any:
        """Indices, with the dates first, of what is alive on each. `prepare` gets its date's."""
        return ()

    @staticmethod
    def is_bulky(slots: Any) -> bool:
        """Whether what it prepares for these slots is too large to keep for all dates at once."""
        return False

    @staticmethod
    @abstractmethod
    def tabulate(terms: Any, rates: Sequence[RatesModel], fx: FxPair | None, style: Style) -> Any:
        """The terms, with all that `prepare` needs from the curves and the model.

        `fx` is the law of the FX rate, for claims in two currencies.
        """

    @staticmethod
    @abstractmethod
    def prepare(
        tables: Any,
        quantities: Float[Array, " quantity"],
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
    ) -> Any:
        """On one date, whatever `risk` needs."""

    @staticmethod
    @abstractmethod
    def risk(prepared: Any, states: Sequence[RatesState]) -> Sequence[LocalRisk]:
        """The value and sensitivities in each currency, in every one of the states."""

    @classmethod
    def prepare_dates(
        cls, tables: Any, quantities: Array, dates: Sequence[PricingDate], slots: Any, style: Style
    ) -> Any:
        """`prepare` as a kernel, for several dates along the first axis of `dates` and `slots`."""
        return _prepare_each(cls, tables, quantities, dates, slots, style)

    @classmethod
    def unit_risks(
        cls,
        tables: Any,
        count: int,
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        """Today's risk of one unit of each quantity, which take the place of the states' axis."""
        units = (np.arange(count) == number for number in range(count))
        prepared = (cls.prepare(tables, unit * 1.0, dates, slots, style) for unit in units)
        return side_by_side([tuple(cls.risk(one, states)) for one in prepared])


@jit("pricer", "style", compile_sooner=True)
def _prepare_each(
    pricer: type[Pricer[Any]],
    tables: Any,
    quantities: Array,
    dates: Sequence[PricingDate],
    slots: Any,
    style: Style,
) -> Any:
    import jax

    def on(own_dates: Sequence[PricingDate], own_slots: Any) -> Any:
        return pricer.prepare(tables, quantities, own_dates, own_slots, style)

    if pricer.skips_slots:
        return jax.lax.map(lambda date: on(*date), (dates, slots))
    return jax.vmap(on)(dates, slots)


PRICERS: dict[type[Claim], type[Pricer[Any]]] = {}


def prices(kind: type[Claim]) -> Callable[[PricerClass], PricerClass]:
    """A decorator that makes a pricer the one for a kind of claim."""

    def register(pricer: PricerClass) -> PricerClass:
        PRICERS[kind] = pricer
        return pricer

    return register
