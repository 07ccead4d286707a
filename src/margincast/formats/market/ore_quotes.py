"""Par quotes from ORE's market data file, in which a key names each instrument."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from margincast.basics.fields import Tenor, read_date, read_tenor
from margincast.errors import InputError, warn
from margincast.formats.market.history import only_rows
from margincast.formats.market.quote_table import deposit, fra, period_quote
from margincast.formats.table import Table
from margincast.market.calendars import business_day
from margincast.market.conventions import Conventions
from margincast.market.curves import Curve
from margincast.market.dates import add_tenor
from margincast.market.day_counts import accruals
from margincast.market.fixings import Fixings
from margincast.market.indices import Index
from margincast.market.quotes import BasisQuote, PeriodQuote, Quote, SwapQuote
from margincast.trades.legs import compounded_so_far

_NAMED = r"(?P<currency>[A-Z]{3})/(?:(?P<name>[^/\d][^/]*)/)?"
_FUTURE = r"/PRICE/(?P<currency>[A-Z]{3})/(?P<start>[^/]+)/[^/]+/(?P<term>[^/]+)"
_PATTERNS = {
    "MM": rf"/RATE/{_NAMED}(?P<start>\d[^/]*)/(?P<term>[^/]+)",
    "FRA": rf"/RATE/{_NAMED}(?P<start>\d[^/]*)/(?P<term>[^/]+)",
    "IR_SWAP": rf"/RATE/{_NAMED}(?P<start>\d[^/]*)/(?P<term>[^/]+)/(?P<length>[^/]+)",
    "BASIS_SWAP": rf"/BASIS_SPREAD/(?P<flat>[^/]+)/(?P<term>[^/]+)/{_NAMED}(?P<length>[^/]+)",
    "MM_FUTURE": _FUTURE,
    "OI_FUTURE": _FUTURE,
}
_OVERNIGHT_TERMS = ("1D", "ON")
_PRICES = (50, 150)


class _Key(NamedTuple):
    row: int
    kind: str
    parts: dict[str, str]
    indices: tuple[Index, ...]  # of a basis swap, the one with the spread comes first


class OreQuotes:
    """One day's keys, sorted by index. The file's other markets are not looked at."""

    def __init__(
        self,
        table: Table,
        currency: str,
        today: dt.date,
        fixings: Fixings,
        conventions: Conventions,
    ) -> None:
        self._table, self._today, self._fixings = table, today, fixings
        self._names = table.text("key", required=True).to_list()
        matches = self._matches(currency)
        names = _IndexNames(conventions, currency)
        unnamed = conventions.overnight_index(currency)
        # ORE's keys with no index name are older than SOFR and €STR.
        if currency == "USD":
            unnamed = conventions.index("FedFunds")
        elif any(names.find(parts["name"], "") == unnamed for *_, parts in matches):
            unnamed = None
        keys = (_Key(*match, names.of_key(*match[1:], unnamed)) for match in matches)
        self._keys = [key for key in keys if key.indices]

    def quotes(
        self,
        index: Index,
        curve_of: Callable[[Index, tuple[Index, ...]], Curve],
        users: tuple[Index, ...] = (),
    ) -> list[Quote]:
        """`users` are the indices whose curves wait for this one. `curve_of` builds another's."""
        own = [key for key in self._keys if key.indices == (index,)]
        bases = self._bases(index, users)
        if not own and not bases:
            names = sorted({one.name for key in self._keys for one in key.indices} - {index.name})
            raise InputError(
                f"{self._table.name}: there are no par quotes for {index.name}"
                + (f", only for {', '.join(names)}: set `index`" if names else "")
            )
        others = dict.fromkeys(other for _, other in bases)
        curves = {other: curve_of(other, (*users, index)) for other in others}
        quotes: list[Quote] = []
        for (key, other), given in zip(bases, self._values([k for k, _ in bases]), strict=True):
            terms = (read_tenor(key.parts["length"]), other, curves[other], other == key.indices[0])
            quotes.append(BasisQuote(given.name, given.row, given.rate, *terms))
        for key, given in zip(own, self._values(own), strict=True):
            try:
                quotes += filter(None, [self._quote(key, given, index)])
            except ValueError as error:
                self._table.reject_row(key.row, "key", f'{error}; or set skip = ["{given.name}"]')
        self._table.check()
        return quotes

    def _matches(self, currency: str) -> list[tuple[int, str, dict[str, str]]]:
        matches = []
        for row, name in enumerate(self._names):
            key = re.sub(r"\s", "", name or "").upper()
            kind = key.partition("/")[0]
            if kind not in _PATTERNS or f"/{currency}/" not in key:
                continue
            if found := re.fullmatch(kind + _PATTERNS[kind], key):
                matches.append((row, kind, {"name": "", **found.groupdict("")}))
            else:
                cause = (
                    f'not a form of {kind} key that we read: correct it, or set skip = ["{name}"]'
                )
                self._table.reject_row(row, "key", cause)
        return matches

    def _years(self, key: _Key) -> float:
        try:
            return read_tenor(key.parts["length"]).years
        except ValueError as error:
            self._table.reject_row(key.row, "key", str(error))
            return 0.0

    def _longest_swap(self, index: Index) -> float:
        swaps = [key for key in self._keys if key.indices == (index,) and key.kind == "IR_SWAP"]
        return max(map(self._years, swaps), default=0.0)

    def _bases(self, index: Index, users: tuple[Index, ...]) -> list[tuple[_Key, Index]]:
        """The basis swaps that take an index past its own swaps, from one that goes further."""
        longest = self._longest_swap(index)
        pairs = [
            (key, other)
            for key in self._keys
            for other in key.indices
            if index in key.indices and other not in (index, *users) and self._years(key) > longest
        ]
        reach = {other: self._reach(other, (*users, index)) for other in {o for _, o in pairs}}
        return [(key, other) for key, other in pairs if reach[other] > longest]

    def _reach(self, index: Index, users: tuple[Index, ...]) -> float:
        bases = [self._years(key) for key, _ in self._bases(index, users)]
        return max([self._longest_swap(index), *bases])

    def _values(self, keys: Sequence[_Key]) -> list[Quote]:
        """A future's price becomes its rate."""
        priced = [key.row for key in keys if key.kind.endswith("FUTURE")]
        others = [key.row for key in keys if not key.kind.endswith("FUTURE")]
        futures = only_rows(self._table, priced)
        prices = futures.numbers("quote", required=True).to_numpy()
        cause = "a future is quoted as a price, such as 97.5"
        futures.reject((prices < _PRICES[0]) | (prices > _PRICES[1]), "quote", cause)
        rates = dict(zip(priced, 1 - prices / 100, strict=True))
        rates |= zip(
            others, only_rows(self._table, others).rates("quote", required=True), strict=True
        )
        self._table.check()
        numbers = self._table.row_numbers
        return [Quote(self._names[k.row], int(numbers[k.row]), float(rates[k.row])) for k in keys]

    def _quote(self, key: _Key, given: Quote, index: Index) -> Quote | None:
        parts, today = key.parts, self._today
        if key.kind == "FRA":
            if index.tenor is None:
                raise ValueError("a FRA needs a term rate")
            return fra(given, index, today, read_tenor(parts["start"]))
        if key.kind.endswith("FUTURE"):
            return self._future(key, given, index)
        if not re.fullmatch(r"\dD", parts["start"]):
            raise ValueError("only deposits and swaps that start at spot, such as 2D, are read")
        lag = int(parts["start"][0])
        if key.kind == "MM":
            return deposit(given, index, today, lag, read_tenor(parts["term"].replace("ON", "1D")))
        tenor = read_tenor(parts["length"])
        if tenor == Tenor(days=1):
            return deposit(given, index, today, lag, tenor)
        return SwapQuote(given.name, given.row, given.rate, tenor, lag)

    def _future(self, key: _Key, given: Quote, index: Index) -> PeriodQuote | None:
        """The key has the month of expiry: a term rate's period starts then, and another's ends."""
        month = re.fullmatch(r"(\d{4})-(\d\d)", key.parts["start"])
        if not month or (index.tenor is None and key.parts["term"] != "3M"):
            raise ValueError("a future needs a month, as in 2025-03, and if overnight a term of 3M")
        first = dt.date(int(month[1]), int(month[2]), 1)
        if index.tenor:
            start = _third_wednesday(first)
            end = add_tenor(start, index.tenor, index.calendar)
        else:
            start = _third_wednesday(add_tenor(first, Tenor(3), times=-1))
            end = _third_wednesday(first)
        quote = replace(period_quote(given, start, end, index), is_future=True)
        if start >= self._today:
            return quote
        if index.tenor or end <= business_day(self._today, 1, index.calendar):
            warn(f"{self._table.name}: {quote} is left out, as it has expired")
            return None
        return self._rest_of(quote, index)

    def _rest_of(self, future: PeriodQuote, index: Index) -> PeriodQuote | None:
        """The rate that a running future implies for the days that have not fixed."""
        start, end = np.array([future.start, future.end], "datetime64[D]")
        try:
            known, open_from = compounded_so_far(start, end, index, self._today, self._fixings)
        except InputError as error:
            warn(f"{self._table.name}: {future} is left out, as it has started and has {error}")
            return None
        whole, rest = accruals(np.array([start, open_from]), np.array([end, end]), index.day_count)
        rate = ((1 + future.rate * whole) / known - 1) / rest
        return replace(future, rate=float(rate), start=read_date(open_from))


def _third_wednesday(first: dt.date) -> dt.date:
    return first + dt.timedelta((2 - first.weekday()) % 7 + 14)


class _IndexNames(NamedTuple):
    """Finds the indices of one currency that ORE's keys name. One that we do not know is None."""

    conventions: Conventions
    currency: str

    def find(self, name: str, term: str) -> Index | None:
        spellings = self.currency + name + term, name + term, name
        known = filter(None, map(self.conventions.known_index, spellings))
        return next((index for index in known if index.currency == self.currency), None)

    def of_leg(self, name: str, term: str, unnamed: Index | None) -> Index | None:
        if term in _OVERNIGHT_TERMS:
            return self.find(name, "") if name else unnamed
        family = self.conventions.term_index(self.currency)
        index = self.find(name or (family.family if family else "?"), term)
        return index if index and index.tenor else None

    def of_key(self, kind: str, parts: dict[str, str], unnamed: Index | None) -> tuple[Index, ...]:
        name = parts["name"]
        if kind == "OI_FUTURE":
            found = [self.conventions.overnight_index(self.currency)]
        elif kind != "BASIS_SWAP":
            found = [self.of_leg(name, parts["term"], unnamed)]
        elif parts["flat"] == parts["term"]:
            found = [self.of_leg(one, parts["term"], None) for one in name.partition("_")[::2]]
        else:
            # The name, if any, is that of the overnight leg.
            terms = (parts["flat"], parts["term"])
            names = [name.partition("_")[0] * (term in _OVERNIGHT_TERMS) for term in terms]
            found = [self.of_leg(*pair, unnamed) for pair in zip(names, terms, strict=True)]
            found.sort(key=lambda index: index.tenor.months if index and index.tenor else 0)
        known = tuple(filter(None, found))
        return known if len(set(known)) == len(found) else ()
