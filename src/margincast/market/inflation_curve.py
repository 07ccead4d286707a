"""Each month's departure from a price index's smooth curve: its season, and what quotes need.

The curve grows by (1 + rate)^years from today's observation to each quoted tenor. But a swap reads
whole months, which may be published already, and it may start at spot, in the month after today's.
So each month that a new swap starts from is made to grow by the quoted rates in its own right.
"""

import datetime as dt
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from margincast.basics.fields import MAX_YEARS, Tenor
from margincast.market.curves import Curve
from margincast.market.dates import add_tenor
from margincast.market.inflation import MONTHS_A_YEAR, PriceIndex, neighbours, observed_months
from margincast.market.quantlib import to_numpy


def monthly_factors(
    index: PriceIndex,
    curve: Curve,
    tenors: Collection[Tenor],
    seasonality: Sequence[float],
    starts: tuple[dt.date, dt.date],
    published: Callable[[int], float | None],
) -> dict[int, float]:
    """What `PriceIndex.factors` holds.

    Args:
        tenors: Those that are quoted. A curve of one figure has none, and stays smooth.
        seasonality: A multiplier for each month from January, or none.
        starts: Today, and the spot date of the index's swaps.
        published: A month's fixing over the base level, if the run has both.
    """
    levels = _Levels(index, curve, index.base_month(starts[0]), published)
    if seasonality:
        levels.take_seasons(seasonality, starts[0])
    quoted = sorted({tenor.months for tenor in tenors if tenor.months})
    firsts = {month: levels.of_month(month) for day in starts for month in levels.read(day)}
    whole_years = range(MONTHS_A_YEAR, MONTHS_A_YEAR * MAX_YEARS + 1, MONTHS_A_YEAR)
    for length in sorted({*quoted, *whole_years}) if quoted else ():
        for month, first in firsts.items():
            if (last := month + length) not in firsts:
                levels.factors[last] = first * levels.growth(length) / levels.smooth(last)
    # A swap from 29 February ends with one from the 28th, so those cannot both be matched.
    days = starts[1:] if (starts[1].month, starts[1].day) == (2, 29) else starts
    for length in quoted:
        levels.reprice(days, length, firsts)
    return levels.factors


@dataclass
class _Levels:
    """Of the index over its base level. Months are counted from 1970."""

    index: PriceIndex
    curve: Curve
    base: float
    published: Callable[[int], float | None]
    factors: dict[int, float] = field(default_factory=dict)

    def growth(self, months: float) -> float:
        return float(np.exp(-self.curve.log_discount(months / MONTHS_A_YEAR)))

    def smooth(self, month: int) -> float:
        ahead = month - self.base
        return self.growth(max(ahead, 0)) * float(self.index.growth_before_base(ahead))

    def read(self, day: dt.date) -> dict[int, float]:
        """The weight of each month in that day's observation."""
        observed = observed_months(to_numpy([day]), self.index.lag, self.index.interpolated)
        months, weights = neighbours(observed)
        return dict(zip(months[weights > 0].tolist(), weights[weights > 0].tolist(), strict=True))

    def of_month(self, month: int) -> float:
        return self.published(month) or self.smooth(month) * self.factors.get(month, 1.0)

    def of_day(self, day: dt.date) -> float:
        return sum(weight * self.of_month(month) for month, weight in self.read(day).items())

    def take_seasons(self, seasonality: Sequence[float], today: dt.date) -> None:
        weights = self.read(today).items()
        at_base = sum(weight * seasonality[month % MONTHS_A_YEAR] for month, weight in weights)
        for month in range(int(self.base), int(self.base) + MONTHS_A_YEAR * (MAX_YEARS + 3)):
            self.factors[month] = seasonality[month % MONTHS_A_YEAR] / at_base

    def reprice(self, starts: Sequence[dt.date], length: int, fixed: Collection[int]) -> None:
        """Moves the months that these swaps end on, but for the `fixed`, as little as will do.

        A day's weights on its two months differ from year to year, as February's length does.
        """
        ends = [add_tenor(day, Tenor(length)) for day in starts]
        weights = [self.read(day) for day in ends]
        months = sorted({month for own in weights for month in own if month not in fixed})
        parts = [
            [own.get(month, 0.0) * self.of_month(month) for month in months] for own in weights
        ]
        gaps = [
            self.growth(length) * self.of_day(start) - self.of_day(end)
            for start, end in zip(starts, ends, strict=True)
        ]
        for month, change in zip(months, np.linalg.lstsq(parts, gaps)[0].tolist(), strict=True):
            self.factors[month] = (1 + change) * self.factors.get(month, 1.0)
