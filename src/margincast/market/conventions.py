"""The indices, calendars and currency pairs of one run: ours, with what its run file adds.

They are always an argument. Validators get them as pydantic's context, readers from `Inputs`, and
trades from the `Context` that they are resolved in.
"""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self, TypeVar, cast

from pydantic import AfterValidator, PlainValidator, PrivateAttr, ValidationInfo

from margincast.basics.fields import Tenor
from margincast.basics.terms import Terms
from margincast.market.calendars import read_calendar
from margincast.market.indices import (
    SUB_CURVE_MONTHS,
    Index,
    index_spelling,
    shipped_index,
    shipped_indices,
    shipped_indices_of,
    why_unknown,
)
from margincast.market.pairs import (
    CurrencyPair,
    StatedPairTerms,
    currency_pair,
    market_pair,
)
from margincast.market.tables import currency_terms, shipped_table

Value = TypeVar("Value")


@dataclass(frozen=True)
class Conventions:
    defined: tuple[Index, ...] = ()  # each is new, or takes the place of ours of that name
    holidays: tuple[tuple[str, tuple[dt.date, ...]], ...] = ()  # added, by calendar
    pairs: tuple[tuple[str, StatedPairTerms], ...] = ()  # by name, in the market's order

    def calendar(self, names: str) -> str:
        """With the added holidays of each calendar that it joins. Raises ValueError."""
        calendar = read_calendar(names)
        parts = calendar.split("+")
        days = [str(day) for name, days in self.holidays if name in parts for day in days]
        return read_calendar("+".join(parts + days)) if days else calendar

    def known_index(self, name: str) -> Index | None:
        found = self._defined.get(index_spelling(name)) or shipped_index(name)
        return found and self.applied_to(found)

    def index(self, name: Any) -> Index:
        """The index of that name, as in EUR-EURIBOR-6M, Euribor 6M or SOFR. Raises ValueError."""
        if isinstance(name, Index):
            return self.applied_to(name)
        if (index := self.known_index(str(name))) is None:
            raise ValueError(why_unknown(str(name)))
        return index

    def overnight_index(self, currency: str) -> Index | None:
        return self._first_index(currency, is_term=False)

    def term_index(self, currency: str) -> Index | None:
        """At the tenor of its standard swap."""
        return self._first_index(currency, is_term=True)

    def default_curve_index(self, currency: str, is_alone: bool) -> Index | None:
        """The index of a currency's discount curve, where the run names none."""
        alone, beside_others = shipped_table("indices")["default_curves"].get(currency, ("", ""))
        family = alone if is_alone else beside_others
        return self.index(f"{currency}-{family}") if family else None

    def standard_index(self, currency: str) -> Index | None:
        """The index of the currency's most traded swap."""
        if default := self.default_curve_index(currency, is_alone=True):
            return default
        term = self.term_index(currency)
        return term if term and not term.cessation else self.overnight_index(currency) or term

    def usual_indices(self, currency: str, today: dt.date | None) -> tuple[Index, ...]:
        """Those that a new trade is likely to be on."""
        months = (None, *SUB_CURVE_MONTHS)
        return tuple(
            self.index(one)
            for one in shipped_indices_of(currency)
            if (one.tenor and one.tenor.months) in months
            if not one.ceased_by(today or dt.date.max)
        )

    def tenors_of(self, index: Index) -> list[Index]:
        """Every tenor of a term rate's family, the shortest first, on this one's calendars."""
        tenors = {
            one.tenor
            for one in (index, *shipped_indices(), *self.defined)
            if one.tenor and (one.currency, one.family) == (index.currency, index.family)
        }
        ordered = sorted(tenors, key=lambda tenor: tenor.years)
        return [index if one == index.tenor else self._with_tenor(index, one) for one in ordered]

    def pair(self, name: str) -> CurrencyPair:
        """How deals settle between these two currencies, which may be named in either order."""
        if name not in self._pairs:
            usual = market_pair(name[:3], name[3:])
            stated = self._stated(usual)
            calendars = {one: self._payment_calendar(one) for one in (name[:3], name[3:], "USD")}
            self._pairs[name] = currency_pair(usual, calendars, stated)
        return self._pairs[name]

    def _stated(self, pair: str) -> StatedPairTerms:
        """A cross takes the longer of any spot lags that both its dollar pairs state."""
        own, *legs = (
            dict(self.pairs).get(one, StatedPairTerms())
            for one in (pair, market_pair(pair[:3], "USD"), market_pair(pair[3:], "USD"))
        )
        days = [leg.spot_days for leg in legs if leg.spot_days is not None]
        return (
            own._replace(spot_days=max(days)) if own.spot_days is None and len(days) == 2 else own
        )

    def swap_calendar(self, pair: str) -> str:
        """Of a cross-currency swap: closed when either currency's usual index has no fixing."""
        indices = {one: self.standard_index(one) for one in (pair[:3], pair[3:])}
        each = (one.calendar if one else self._payment_calendar(c) for c, one in indices.items())
        return self.calendar("+".join(each))

    def applied_to(self, value: Value) -> Value:
        """Any input, with these conventions in each index and calendar, however deep they lie.

        Typed inputs need this, as they were validated before their run was known.
        """
        is_own = self.defined or self.holidays or self.pairs
        return cast(Value, self._applied(value)) if is_own else value

    @cached_property
    def _defined(self) -> dict[str, Index]:
        return {index_spelling(index.name): index for index in self.defined}

    @cached_property
    def _pairs(self) -> dict[str, CurrencyPair]:
        """Those that have been asked for, as every FX trade of a book asks."""
        return {}

    def _first_index(self, currency: str, is_term: bool) -> Index | None:
        every = (*shipped_indices_of(currency), *self.defined)
        own = [one for one in every if one.currency == currency and bool(one.tenor) == is_term]
        return self.index(own[0]) if own else None

    def _payment_calendar(self, currency: str) -> str:
        index = self.standard_index(currency)
        named = currency_terms(currency).get("calendar")
        return self.calendar(named or (index.calendar if index else "weekends"))

    def _with_tenor(self, index: Index, tenor: Tenor) -> Index:
        other = replace(index, tenor=tenor)
        known = self.known_index(other.name) or other
        return replace(known, calendar=index.calendar, swap_calendar=index.swap_calendar)

    def _applied(self, value: Any, key: str = "") -> Any:
        if isinstance(value, Index):
            return self._own(self._defined.get(index_spelling(value.name), value))
        if isinstance(value, str):
            return self.calendar(value) if key.endswith("calendar") else value
        if isinstance(value, Terms):
            changes = {key: self._applied(one, key) for key, one in value.given().items()}
            changed = value.model_copy(update=changes)
            return changed.under(self) if isinstance(changed, WithDefaults) else changed
        if type(value) is dict:
            return {self._applied(key): self._applied(one) for key, one in value.items()}
        return type(value)(map(self._applied, value)) if type(value) in (list, tuple) else value

    def _own(self, index: Index) -> Index:
        ceased = index.cessation
        return replace(
            index,
            calendar=self.calendar(index.calendar),
            swap_calendar=self.calendar(index.swap_calendar),
            cessation=ceased and replace(ceased, overnight=self._applied(ceased.overnight)),
        )


SHIPPED = Conventions()


class KnownRun(NamedTuple):
    """Pydantic's context while a run's keys or trades are validated. A typed input has none."""

    conventions: Conventions
    valuation_date: dt.date | None = None


def conventions_of(run: KnownRun | None) -> Conventions:
    return run.conventions if run else SHIPPED


class WithDefaults(Terms):
    """Terms that take what they leave out from a currency's conventions, and so keep those."""

    _conventions: Conventions = PrivateAttr(default_factory=lambda: SHIPPED)

    def model_post_init(self, context: KnownRun | None, /) -> None:
        self._conventions = conventions_of(context)

    def under(self, conventions: Conventions) -> Self:
        """A copy that takes its defaults from these."""
        copy = self.model_copy()
        copy._conventions = conventions
        return copy


def _read_index(name: Any, info: ValidationInfo) -> Index:
    return conventions_of(info.context).index(name)


def _read_calendar(names: str, info: ValidationInfo) -> str:
    return conventions_of(info.context).calendar(names)


IndexField = Annotated[Index, PlainValidator(_read_index, json_schema_input_type=str)]
CalendarName = Annotated[str, AfterValidator(_read_calendar)]
