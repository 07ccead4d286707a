"""Par quotes: what a curve is bootstrapped from."""

import datetime as dt
from dataclasses import dataclass

from margincast.basics.fields import Tenor
from margincast.market.curves import Curve
from margincast.market.indices import Index


@dataclass(frozen=True)
class Quote:
    name: str  # as the user wrote it: a tenor or a key
    row: int
    rate: float

    def __str__(self) -> str:
        return f"{self.name} (row {self.row})"


@dataclass(frozen=True)
class PeriodQuote(Quote):
    """A simple rate over one period: a deposit, a FRA or a future."""

    start: dt.date
    end: dt.date
    day_count: str
    is_future: bool = False
    convexity: float = 0.0  # a future's rate less the forward rate


@dataclass(frozen=True)
class SwapQuote(Quote):
    """The fixed rate of a swap on the index's usual terms, with any short period first."""

    tenor: Tenor
    spot_lag: int
    wait: Tenor | None = None  # from spot to its start


@dataclass(frozen=True)
class BasisQuote(Quote):
    """A spread between the curve's index and another, whose curve is known.

    Between two EURIBORs it is the longer one's swap rate less the shorter one's. Otherwise it
    is added to the leg of one of the two indices.
    """

    tenor: Tenor
    other: Index
    other_curve: Curve
    on_other: bool  # whether the spread goes with the other index


@dataclass(frozen=True)
class BondQuote(Quote):
    """The yield of a bond that is issued today at par and pays half of it every six months."""

    tenor: Tenor
