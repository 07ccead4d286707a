"""Floating-rate indices, and the swap conventions that follow from each name."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any

from pydantic import PlainValidator

from margincast.errors import suggest
from margincast.fields import Tenor, squash
from margincast.market.dates import add_months_to_month_end, add_tenor

_YEAR, _HALF_YEAR, _QUARTER = Tenor(12), Tenor(6), Tenor(3)
_TERM_MONTHS = (1, 3, 6, 12)


@dataclass(frozen=True)
class Index:
    family: str
    currency: str
    calendar: str
    day_count: str
    spot_lag: int  # business days from a trade, or a term fixing, to the start of accrual
    fixed_frequency: Tenor
    fixed_day_count: str
    payment_lag: int = 0  # business days from the end of accrual to payment
    tenor: Tenor | None = None  # None for an overnight rate, which is compounded daily

    @property
    def name(self) -> str:
        term = f"-{self.tenor.months}M" if self.tenor else ""
        return f"{self.currency}-{self.family}{term}"

    @property
    def float_frequency(self) -> Tenor:
        return self.tenor or self.fixed_frequency

    @property
    def swap_calendar(self) -> str:
        """For accrual and payment. Fixings follow `calendar`."""
        is_dollar_libor = (self.currency, self.family) == ("USD", "LIBOR")
        return "London+New York" if is_dollar_libor else self.calendar

    def deposit_end(self, start: dt.date, tenor: Tenor) -> dt.date:
        """Where a deposit on this index's terms ends."""
        if tenor.months and self.family in ("EURIBOR", "LIBOR", "BBSW"):
            return add_months_to_month_end(start, tenor, self.swap_calendar, self.family == "BBSW")
        return add_tenor(start, tenor, self.swap_calendar)

    @property
    def sub_curve(self) -> str:
        """SIMM's Label2."""
        return f"Libor{self.tenor.months}m" if self.tenor else "OIS"


# A currency's first overnight index is the one that discounts.
_OVERNIGHT = (
    Index("ESTR", "EUR", "TARGET", "ACT/360", 2, _YEAR, "ACT/360", 1),
    Index("SOFR", "USD", "US government securities", "ACT/360", 2, _YEAR, "ACT/360", 2),
    Index("FedFunds", "USD", "New York", "ACT/360", 2, _YEAR, "ACT/360", 2),
    Index("SONIA", "GBP", "London", "ACT/365F", 0, _YEAR, "ACT/365F", 0),
    Index("TONA", "JPY", "Tokyo", "ACT/365F", 2, _YEAR, "ACT/365F", 2),
    Index("SARON", "CHF", "Zurich", "ACT/360", 2, _YEAR, "ACT/360", 2),
    Index("CORRA", "CAD", "Toronto", "ACT/365F", 1, _YEAR, "ACT/365F", 1),
    Index("AONIA", "AUD", "Sydney", "ACT/365F", 1, _YEAR, "ACT/365F", 2),
)
# Each at the tenor of its standard swap.
_TERM = (
    Index("EURIBOR", "EUR", "TARGET", "ACT/360", 2, _YEAR, "30/360", tenor=_HALF_YEAR),
    Index("LIBOR", "USD", "London", "ACT/360", 2, _HALF_YEAR, "30/360", tenor=_QUARTER),
    Index("LIBOR", "GBP", "London", "ACT/365F", 0, _HALF_YEAR, "ACT/365F", tenor=_HALF_YEAR),
    Index("TIBOR", "JPY", "Tokyo", "ACT/365F", 2, _HALF_YEAR, "ACT/365F", tenor=_HALF_YEAR),
    Index("BBSW", "AUD", "Sydney", "ACT/365F", 0, _HALF_YEAR, "ACT/365F", tenor=_HALF_YEAR),
    Index("STIBOR", "SEK", "Stockholm", "ACT/360", 2, _YEAR, "30/360", tenor=_QUARTER),
    Index("NIBOR", "NOK", "Oslo", "ACT/360", 2, _YEAR, "30/360", tenor=_HALF_YEAR),
    Index("CIBOR", "DKK", "Copenhagen", "ACT/360", 2, _YEAR, "30/360", tenor=_HALF_YEAR),
    Index("WIBOR", "PLN", "Warsaw", "ACT/365F", 2, _YEAR, "ACT/ACT", tenor=_HALF_YEAR),
)
_OTHER_NAMES = {"ESTR": ("ESTER", "€STR", "EuroSTR"), "TONA": ("TONAR",), "FedFunds": ("EFFR",)}


@cache
def _by_spelling() -> dict[str, Index]:
    terms = [replace(index, tenor=Tenor(months)) for index in _TERM for months in _TERM_MONTHS]
    spellings = {}
    for index in (*_OVERNIGHT, *terms):
        term = f"{index.tenor.months}m" if index.tenor else ""
        # LIBOR alone does not say which currency's.
        for prefix in (index.currency,) if index.family == "LIBOR" else (index.currency, ""):
            for family in (index.family, *_OTHER_NAMES.get(index.family, ())):
                spellings[squash(prefix + family + term)] = index
    return spellings


def find_index(name: Any) -> Index:
    """The index of that name, as in EUR-EURIBOR-6M, Euribor 6M or SOFR. Raises ValueError."""
    if isinstance(name, Index):
        return name
    spelling = re.sub("1y$", "12m", squash(str(name)))
    if spelling not in _by_spelling():
        names = dict.fromkeys(index.name for index in _by_spelling().values())
        raise ValueError(f"unknown index '{name}': {suggest(str(name), names)}")
    return _by_spelling()[spelling]


IndexField = Annotated[Index, PlainValidator(find_index, json_schema_input_type=str)]


def indices_of(currency: str) -> tuple[Index, ...]:
    return tuple(dict.fromkeys(one for one in _by_spelling().values() if one.currency == currency))


def overnight_index(currency: str) -> Index | None:
    return next((index for index in _OVERNIGHT if index.currency == currency), None)


def term_index(currency: str) -> Index | None:
    return next((index for index in _TERM if index.currency == currency), None)


def standard_index(currency: str) -> Index | None:
    """The index of the currency's most traded swap."""
    term = term_index(currency)
    return term if currency in ("EUR", "AUD") else overnight_index(currency) or term
