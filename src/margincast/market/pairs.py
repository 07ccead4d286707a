"""Currency pairs: the order in which the market names them, and the dates on which they settle."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.fields import Tenor
from margincast.market.calendars import advance, business_days
from margincast.market.dates import add_months_to_month_end, add_tenor
from margincast.market.quantlib import Dates, to_numpy
from margincast.market.tables import currency_terms, shipped_table

USUAL_SPOT_DAYS = 2
_USUAL_PIP, _USUAL_RATES = 1e-4, (0.1, 30)  # other rates have points of other sizes
# EURUSD, EUR/USD, or ORE's FX-ECB-EUR-USD with its source.
_FIXING_NAME = re.compile(r"(?:FX-\w+-)?([A-Z]{3})[-/]?([A-Z]{3})")


def in_order(currencies: Sequence[str], precedence: str) -> list[str]:
    """By that list of `data/currencies.toml`. Those that it lacks come after, with the yen last."""
    order = shipped_table("currencies")[precedence]

    def rank(currency: str) -> tuple[int, bool, str]:
        return (
            order.index(currency) if currency in order else len(order),
            currency == "JPY",
            currency,
        )

    return sorted(currencies, key=rank)


def market_pair(one: str, other: str) -> str:
    """The two currencies, in the order in which the market quotes them."""
    return "".join(in_order((one, other), "precedence"))


def usual_pip(pair: str, spot: float) -> float | None:
    """The size of one forward point, if we hold it or the rate is of the size that has 0.0001."""
    low, high = _USUAL_RATES
    pip: float | None = currency_terms(pair[3:]).get("pip")
    return pip or (_USUAL_PIP if low <= spot <= high else None)


def pair_of_fixing(name: str) -> str | None:
    """The pair that a series of fixings is named for, if it is."""
    found = _FIXING_NAME.fullmatch(name.strip().upper())
    if found and (found[0].startswith("FX-") or any(map(currency_terms, found.groups()))):
        return found[1] + found[2]
    return None


class StatedPairTerms(NamedTuple):
    """What a run says of a pair in place of the market's usual terms. None leaves those."""

    spot_days: int | None = None
    calendar: str | None = None
    deliverable: bool | None = None


@dataclass(frozen=True)
class CurrencyPair:
    """How deals between two currencies settle."""

    name: str  # in the market's order
    spot_days: int  # business days from a deal, or a fixing, to its settlement
    # The spot days are counted on each of these alone. The dollar's is seldom among them.
    counting_calendars: tuple[str, ...]
    calendar: str  # of settlement: both currencies' and, for a cross too, the dollar's
    is_deliverable: bool
    is_calendar_stated: bool  # by the run

    def spot_days_of(self, days: Dates) -> Dates:
        """When deals struck on these days settle. A fixing is the rate for that day too."""
        if not self.spot_days:
            return days
        each = [advance(days, self.spot_days, calendar) for calendar in self.counting_calendars]
        return advance(np.max(each, axis=0), 0, self.calendar)

    def spot_day(self, day: dt.date) -> dt.date:
        spot: dt.date = self.spot_days_of(to_numpy([day]))[0].item()
        return spot

    def next_day(self, day: dt.date) -> dt.date:
        """The first day after this one on which a deal can settle."""
        later: dt.date = advance(to_numpy([day]), 1, self.calendar)[0].item()
        return later

    def delivery_day(self, today: dt.date, tenor: Tenor) -> dt.date:
        """A tenor after spot. In months, the last business day of one leads to that of another."""
        if tenor.months:
            return add_months_to_month_end(self.spot_day(today), tenor, self.calendar)
        return add_tenor(self.spot_day(today), tenor, self.calendar)

    def expiry_day(self, today: dt.date, tenor: Tenor) -> dt.date:
        """Of an option or a fixing: the last trading day that settles by the tenor's delivery.

        A tenor in days or weeks counts from today instead.
        """
        if not tenor.months:
            return add_tenor(today, tenor, "+".join(self.counting_calendars))
        return self.fixing_day(self.delivery_day(today, tenor))

    def fixing_day(self, delivery: dt.date) -> dt.date:
        """The last trading day whose spot date is not after `delivery`."""
        days = np.datetime64(delivery) - np.arange(40)  # longer than any run of holidays
        is_open = self.spot_days_of(days) <= np.datetime64(delivery)
        for calendar in self.counting_calendars:
            is_open &= np.is_busday(days, busdaycal=business_days(calendar))
        fixing: dt.date = days[is_open.argmax()].item()
        return fixing


def currency_pair(name: str, calendars: dict[str, str], stated: StatedPairTerms) -> CurrencyPair:
    """`calendars` are by currency, and have the dollar's. `name` is in the market's order."""
    rules, currencies = shipped_table("currencies"), (name[:3], name[3:])
    counting = [currency for currency in currencies if currency != "USD"]
    if not set(currencies).isdisjoint(rules["waits_for_new_york"]):
        counting.append("USD")
    usual_days = 1 if name in rules["next_day_pairs"] else USUAL_SPOT_DAYS
    is_deliverable = all(currency_terms(one).get("deliverable", True) for one in currencies)
    return CurrencyPair(
        name,
        usual_days if stated.spot_days is None else stated.spot_days,
        (stated.calendar,) if stated.calendar else tuple(calendars[one] for one in counting),
        stated.calendar or "+".join(calendars.values()),
        is_deliverable if stated.deliverable is None else stated.deliverable,
        bool(stated.calendar),
    )
