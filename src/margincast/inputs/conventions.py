"""The `[indices]` and `[holidays]` sections."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from margincast.basics.fields import Date, Spread, TenorField, read_tenor
from margincast.basics.terms import EMPTY_TABLE, NOT_GIVEN, Read, Terms
from margincast.formats.sources.files import as_list
from margincast.market.calendars import read_calendar
from margincast.market.conventions import SHIPPED, CalendarName, Conventions, KnownRun
from margincast.market.day_counts import DayCount
from margincast.market.indices import Cessation, Index, shipped_index
from margincast.trades.schedules import Lag

_NAME = re.compile(r"([A-Za-z]{3})-([A-Za-z]\w*)(?:-(\d+[DWMYdwmy]))?")
MAX_INDICES = 500
_MOST_HOLIDAYS = 5000  # of one calendar


class SwapTerms(Terms):
    """The conventions of an index's standard swap. Each that is left out stays the index's."""

    calendar: CalendarName | None = None
    spot_lag: Lag | None = None
    payment_lag: Lag | None = None
    fixed_frequency: Read[TenorField | None, str] = NOT_GIVEN
    fixed_day_count: DayCount | None = None

    def changes(self) -> dict[str, Any]:
        """As fields of an `Index`."""
        given = {key: getattr(self, key) for key in SwapTerms.model_fields}
        given["swap_calendar"] = self.calendar
        changes = {key: value for key, value in given.items() if value is not None}
        return changes | ({"pays_once_to": None} if self.fixed_frequency else {})


class IndexDefinition(SwapTerms):
    day_count: DayCount | None = None
    ceased: Date | Literal[False] | None = None
    fallback_spread: Spread | None = None

    def index(self, name: str) -> Index:
        """Raises ValueError."""
        changes = self.changes()
        if self.day_count:
            changes["day_count"] = self.day_count
        index = replace(shipped_index(name) or self._new(name), **changes)
        if index.fixed_frequency.years > 1 or (index.tenor and index.tenor.years > 1):
            raise ValueError("its tenor and fixed_frequency can be a year at most")
        return replace(index, cessation=self._cessation(index))

    def _new(self, name: str) -> Index:
        if not (parts := _NAME.fullmatch(name.strip())):
            raise ValueError("name it like COP-IBR if it is overnight, or like SAR-SAIBOR-3M")
        if not (self.calendar and self.day_count and self.fixed_frequency) or self.spot_lag is None:
            raise ValueError("a new index needs calendar, day_count, spot_lag and fixed_frequency")
        return Index(
            family=parts[2],
            currency=parts[1].upper(),
            calendar=self.calendar,
            swap_calendar=self.calendar,
            day_count=self.day_count,
            spot_lag=self.spot_lag,
            fixed_frequency=self.fixed_frequency,
            fixed_day_count=self.day_count,
            tenor=read_tenor(parts[3]) if parts[3] else None,
        )

    def _cessation(self, index: Index) -> Cessation | None:
        known = index.cessation
        day = known.day if known and self.ceased is None else self.ceased
        if not isinstance(day, dt.date):
            if self.fallback_spread is not None:
                raise ValueError("fallback_spread needs the date on which the index `ceased`")
            return None
        spread = known.spread if known and self.fallback_spread is None else self.fallback_spread
        overnight = SHIPPED.overnight_index(index.currency)
        if overnight and overnight.name == index.name:
            raise ValueError("the currency's other indices fall back on it, so it cannot cease")
        return Cessation(day, overnight, spread)


def _read_one_calendar(name: str) -> str:
    if "+" in (calendar := read_calendar(name)):
        raise ValueError("add holidays to one calendar at a time")
    return calendar


Holidays = Annotated[list[Date], BeforeValidator(as_list), Field(max_length=_MOST_HOLIDAYS)]
Definitions = Annotated[dict[str, IndexDefinition], Field(max_length=MAX_INDICES)]


class OwnConventions(Terms):
    indices: Read[Definitions, Mapping[str, Any]] = EMPTY_TABLE
    holidays: Read[dict[str, Holidays], Mapping[str, Any]] = EMPTY_TABLE

    @model_validator(mode="after")
    def _check_names(self) -> "OwnConventions":
        self.conventions()
        return self

    def conventions(self) -> Conventions:
        """Raises ValueError."""
        defined: dict[str, Index] = {}
        holidays = []
        try:
            for name, definition in self.indices.items():
                key = f"indices.{name}"
                index = definition.index(name)
                if defined.setdefault(index.name.casefold(), index) is not index:
                    raise ValueError(f"{index.name} is defined twice: keep one")
            for name, days in self.holidays.items():
                key = f"holidays.{name}"
                holidays.append((_read_one_calendar(name), tuple(days)))
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        return Conventions(tuple(defined.values()), tuple(holidays))


class UsesConventions(OwnConventions):
    """Keys that can name the indices which they define."""

    @classmethod
    def from_keys(cls, given: Any) -> Self:
        keys = given if isinstance(given, Mapping) else {}
        own = {key: keys[key] for key in OwnConventions.model_fields if key in keys}
        run = KnownRun(OwnConventions.model_validate(own).conventions())
        return cls.model_validate(given, context=run)
