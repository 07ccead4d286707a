"""What the engine asks of a kind of claim on a stretch of dates, and the states that it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from margincast.arrays import Array, Bool, Float, Int
from margincast.pricers.base import Pricer
from margincast.pricers.state import Exercise, RatesState
from margincast.pricing.ledger import Ledger
from margincast.pricing.series import Series
from margincast.pricing.stretch import Stretch
from margincast.risk import LocalRisk

if TYPE_CHECKING:
    from margincast.pricing.coupons import Coupons

TabulatorClass = TypeVar("TabulatorClass", bound=type["Tabulator"])


class States(RatesState, Protocol):
    """One currency's states on a stretch of dates. `offset` has the axes [date, state].

    Only paths know the past. So quadrature's nodes have `basis` and the coupons' two alone.
    """

    @property
    def lanes(self) -> Int[Array, " date"]:
        """Which of several independent sets of paths each date is valued on."""

    def basis(self, series: Series) -> Float[Array, "date power state"]:
        """`Series.basis`, formed once for all the tables that share the series."""

    def with_coupons(self, figures: Array, coupons: "Coupons") -> Array:
        """The figures plus those of these running coupons. It may overwrite them."""

    def coupon_shares(self, slopes: Array, coupons: "Coupons") -> Float[Array, "date slot"]:
        """Each coupon's part of slopes · `with_coupons`."""

    def used(self, rights: Exercise) -> Array:
        """[chance, right, lane, state]: whether each right has been used once 0, 1, 2 and so on of
        its chances have come. Under a ramp it is a share, and otherwise a flag.
        """

    def on_date(self, date: int) -> RatesState:
        """The states of one date alone."""


class Reads(NamedTuple):
    """The earlier times, in years, at which some tables read one currency's paths."""

    expiries: Sequence[Array] = ()
    resets: Sequence[Array] = ()
    fx_fixings: Sequence[Array] = ()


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


@dataclass(eq=False)
class Tabulator(ABC):
    """All of a book's claims of one kind, in one market."""

    pricer: Any
    terms: Any  # of its holdings
    tables: Any  # from its `tabulate`
    quantities: Float[Array, " quantity"]

    # About how many numbers its tables hold for each quantity and date. That sizes the stretches.
    numbers_a_quantity: ClassVar[int] = 200
    # About how many of them take as long on a path as a pricer of any size does.
    quantities_a_pricer: ClassVar[int] = 100

    @abstractmethod
    def on(self, stretches: Sequence[Stretch]) -> Tables:
        """There is a stretch for each of the claims' currencies, all with the same dates."""


TABULATORS: dict[type[Pricer[Any]], type[Tabulator]] = {}


def tabulates(*pricers: type[Pricer[Any]]) -> Callable[[TabulatorClass], TabulatorClass]:
    """A decorator that makes a tabulator the one for these pricers."""

    def register(tabulator: TabulatorClass) -> TabulatorClass:
        TABULATORS.update(dict.fromkeys(pricers, tabulator))
        return tabulator

    return register


def no_figures(count: int, offset: Float[Array, "date state"]) -> Float[Array, "figure date state"]:
    return np.zeros((count, *offset.shape), offset.dtype)


def distinct_rows(keys: Array, counts: Bool[Array, "date item"]) -> tuple[Array, Array]:
    """The distinct whole numbers among the `keys` that count, and [date, item] each one's place.

    An item that does not count gets a neighbour's place, so it must have no amount.
    """
    is_present = np.bincount(keys.ravel(), counts.ravel()) > 0
    return np.flatnonzero(is_present), np.maximum(np.cumsum(is_present) - 1, 0)[keys]
