"""Payments that grow with a price index, and the levels of the index that they read."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.basics.fields import Cell, Date, Number, read_tenor
from margincast.basics.terms import Terms
from margincast.errors import InputError, suggest
from margincast.market.inflation import (
    MONTHS_A_YEAR,
    PriceIndex,
    PriceIndexName,
    first_day,
    neighbours,
    observed_months,
)
from margincast.market.past_data import is_price_jump
from margincast.trades.cashflows import Context, is_after
from margincast.trades.claims import Claim


def _read_months(value: Any) -> Any:
    if not isinstance(value, str) or value.strip().isdigit():
        return value
    if value.strip().upper() in ("0M", "0D"):
        return 0
    if (tenor := read_tenor(value)).days:
        raise ValueError(f"must be whole months, such as 3M, not {value}")
    return tenor.months


Months = Annotated[int, BeforeValidator(_read_months), Field(ge=0, le=24), Cell.TEXT]
IndexLevel = Annotated[Number, Field(gt=0, le=1e9)]


class Levels(NamedTuple):
    """Observations of an index. Each is known + Σ weight × the curve's growth to `time`."""

    known: Float[Array, " row"]
    # For the month before it, and the one after if it is interpolated.
    weight: Float[Array, "2 row"]
    time: Float[Array, "2 row"]  # years on the index's curve

    @classmethod
    def of(cls, columns: Float[Array, "5 row"]) -> "Levels":
        return cls(columns[0], columns[1:3], columns[3:])

    @classmethod
    def given(cls, level: float, count: int) -> "Levels":
        return cls(np.full(count, level), np.zeros((2, count)), np.zeros((2, count)))

    @property
    def mean_time(self) -> Float[Array, "*row"]:
        """Until which each level is uncertain. What is known of it counts as time 0."""
        return safe_ratio(
            (self.weight * self.time).sum(axis=0), self.known + self.weight.sum(axis=0)
        )

    @property
    def columns(self) -> tuple[Array, ...]:
        return self.known, *self.weight, *self.time


@dataclass(frozen=True, kw_only=True)
class InflationClaim(Claim):
    """Each row pays amount × last / first."""

    curve: int  # among its currency's
    pay: Float[Array, " row"]  # years
    amount: Float[Array, " row"]
    first: Levels
    last: Levels
    is_random: bool = False  # whether the index has a volatility

    @property
    def exposure_obstacle(self) -> str | None:
        if self.is_random or not (self.first.weight.any() or self.last.weight.any()):
            return None
        return (
            "follows a price index that has no `volatility` under [inflation], so its exposure "
            "would leave out all of its inflation risk. Give one, with its [correlation]"
        )


@dataclass(frozen=True, kw_only=True)
class FxInflationClaim(InflationClaim):
    """Those of a cross-currency swap, which are discounted with the cross-currency basis."""


class IndexedTerms(Terms):
    """How a trade reads a price index. What it leaves out is as for the index's quoted swaps."""

    price_index: PriceIndexName | None = None
    observation_lag: Months | None = None
    interpolated: bool | None = None  # between two months, by the day of the month
    base_level: IndexLevel | None = None  # agreed for the start, in place of an observation
    base_date: Date | None = None  # that the index grows from, if that is not the trade's start

    def indexed_claim(
        self, context: Context, pay: Array, amount: Array, first: Array, last: Array
    ) -> InflationClaim:
        """Amounts that grow from each `first` to each `last`, which are dates or years.

        With a `base_level` or a `base_date`, they all grow from that.
        """
        index = self._index(context)
        if self.base_date:
            first = np.full(len(pay), np.datetime64(self.base_date))
        if self.base_level is not None and len(pay):
            self._check_agreed_level(self.base_level, first[0], index, context)
        levels = [self._levels(last, index, context)]
        if self.base_level is None:
            levels.append(self._levels(first, index, context))
        else:
            levels.append(Levels.given(self.base_level, len(pay)))
        if any(one.known.any() for one in levels) and any(one.weight.any() for one in levels):
            base = _base_level(index, context)  # it cancels between two levels that are projected
            levels = [one._replace(weight=base * one.weight) for one in levels]
        last_levels, first_levels = levels
        return InflationClaim(
            currency=context.currency,
            has_annuity=False,
            curve=index.number,
            pay=pay,
            amount=amount,
            first=first_levels,
            last=last_levels,
            is_random=index.volatility is not None,
        )

    def _index(self, context: Context) -> PriceIndex:
        name = str(self.price_index)
        if name not in context.price_indices:
            others = f": {suggest(name, context.price_indices)}" if context.price_indices else ""
            raise InputError(f"the run has no [inflation.{name}] in {context.currency}{others}")
        return context.price_indices[name]

    def _levels(self, moments: Array, index: PriceIndex, context: Context) -> Levels:
        """The weights are for a level of 1 at the curve's base."""
        if moments.dtype.kind != "M":
            if is_after(0.0, moments).any():
                raise InputError(
                    f"{index.name} was read at time {moments.min():g}, and past fixings have "
                    "dates: give base_level, or give the trade dates"
                )
            return Levels(
                0.0 * moments, np.outer([1.0, 0.0], 1 + 0 * moments), np.stack([moments] * 2)
            )
        months, weights = neighbours(observed_months(moments, *self._reading(index)))
        base = index.base_month(context.today)
        published = np.zeros(months.shape)
        has_begun = months <= np.datetime64(context.today, "M").astype(int)
        for at in map(tuple, np.argwhere(has_begun & (weights > 0))):
            # The curve starts from the months of its own base, so those need no fixing.
            published[at] = _fixing(index, months[at], context, is_needed=months[at] < int(base))
        is_open = (published == 0) & (weights > 0)
        factors = np.reshape([index.factors.get(month, 1.0) for month in months.flat], months.shape)
        projected = weights * is_open * factors * index.growth_before_base(months - base)
        times = np.maximum(months - base, 0.0) / MONTHS_A_YEAR
        return Levels((weights * published).sum(axis=0), projected, times * is_open)

    def _check_agreed_level(
        self, level: float, start: Any, index: PriceIndex, context: Context
    ) -> None:
        """`start` is the date or time at which the index had that level."""
        if isinstance(start, np.datetime64):
            (month,) = observed_months(np.array([start]), *self._reading(index))
            known = context.fixings.monthly_levels(index.name)
            if index.base_level:
                known.setdefault(index.base_month(context.today), index.base_level)
        else:
            month, known = (
                MONTHS_A_YEAR * start,
                {0.0: index.base_level} if index.base_level else {},
            )
        if not known:
            return
        nearest = min(known, key=lambda one: abs(one - month))
        years = (month - nearest) / MONTHS_A_YEAR
        if is_price_jump(known[nearest], level, years, index.rate):
            expected = known[nearest] * (1 + index.rate) ** years
            raise InputError(
                f"base_level: {level:g} is far from {index.name} at its start, which was about "
                f"{expected:.4g}: check the index's base year, or give its base_date"
            )

    def _reading(self, index: PriceIndex) -> tuple[int, bool]:
        """Its lag, and whether it is interpolated."""
        lag = index.lag if self.observation_lag is None else self.observation_lag
        return lag, index.interpolated if self.interpolated is None else self.interpolated

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """A stored network knows its book by this text, so a key that is not used stays out."""
        unused = ("base_date", None), ("final_index_date", None)
        return (one for one in super().__repr_args__() if one not in unused)


def _fixing(index: PriceIndex, month: int, context: Context, is_needed: bool) -> float:
    """0 if the run does not have it."""
    day: dt.date = first_day(int(month))
    level = context.fixings.level(index.name, day)
    if level is None and is_needed:
        raise InputError(
            f"no {index.name} fixing for {day:%Y-%m}: add that month's level to the run file's "
            "`fixings` table, with the columns index, date and value. An interpolated index "
            "needs the next month's too, and the curve needs its own base month or `base_level`"
        )
    return level or 0.0


def _base_level(index: PriceIndex, context: Context) -> float:
    """The level that the index's curve starts from."""
    if index.base_level is None and context.valuation_date:
        months, weights = neighbours(np.array([index.base_month(context.today)]))
        for month in months[weights > 0]:
            _fixing(index, month, context, is_needed=True)
    if index.base_level is None:
        raise InputError(f"inflation.{index.name}.base_level: is missing: give today's level")
    return index.base_level
