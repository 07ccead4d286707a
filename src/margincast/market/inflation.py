"""Price indices. Each has a level for every month, which is published or read from its curve.

Months are counted from January 1970. An observation that is interpolated falls between two.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import squash
from margincast.market.quantlib import Dates, to_numpy
from margincast.market.tables import shipped_table

MONTHS_A_YEAR = 12


def price_index_name(given: str) -> str:
    """Our name for an index that we hold, and any other in capitals."""
    return _names_by_spelling().get(squash(given)) or given.strip().upper()


@cache
def _names_by_spelling() -> dict[str, str]:
    rows = shipped_table("price_indices").items()
    return {squash(spelling): name for name, row in rows for spelling in (name, *row["names"])}


PriceIndexName = Annotated[str, Field(min_length=1), AfterValidator(price_index_name)]


def usual_terms(name: str) -> dict[str, Any]:
    """The `currency`, `lag` and `interpolated` of an index that we hold, and nothing otherwise."""
    terms: dict[str, Any] = shipped_table("price_indices").get(name, {})
    return terms


def observed_months(days: Dates, lag: int, is_interpolated: bool) -> Float[Array, " day"]:
    """`lag` months before each day's. If interpolated, as far into it as the day is in its own."""
    month = days.astype("datetime64[M]")
    first, following = month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]")
    return month.astype(int) - lag + is_interpolated * ((days - first) / (following - first))


def first_day(month: int) -> dt.date:
    day: dt.date = np.datetime64(int(month), "M").astype("datetime64[D]").item()
    return day


def neighbours(observed: Float[Array, " row"]) -> tuple[Array, Array]:
    """The month before each observation and the one after it, and their weights, as [2, row]."""
    before = np.floor(observed)
    share = observed - before
    return np.stack([before, before + 1]).astype(int), np.stack([1 - share, share])


@dataclass(frozen=True)
class PriceIndex:
    """One that the run has a curve for. `lag` and `interpolated` are those of its quoted swaps."""

    name: str
    number: int  # of its curve, among its currency's
    lag: int
    interpolated: bool
    base_level: float | None  # at `base_month`: the run's own, or else that of its fixings
    rate: float = 0.0  # the average of its quotes, as the trend that its past levels are held to
    # A month that is not published has the level base × curve × its factor here, by default 1.
    factors: Mapping[int, float] = field(default_factory=dict)
    volatility: float | None = None  # normal, of its zero-coupon rates
    # Its factor's correlation with each other driver, by the names that `Job.market` uses.
    correlations: Mapping[str, float] = field(default_factory=dict)

    def base_month(self, today: dt.date) -> float:
        """The observation of a swap that starts today, which is time 0 on the curve."""
        return float(observed_months(to_numpy([today]), self.lag, self.interpolated)[0])

    def growth_before_base(self, months_after_base: Array) -> Array:
        """The curve starts at the base. An interpolated base's first month is read back from it."""
        return (1 + self.rate) ** (np.minimum(months_after_base, 0.0) / MONTHS_A_YEAR)
