"""Par quotes from a table of tenors and rates."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from margincast.basics.fields import NEEDS_UNIT, Tenor, read_tenor, squash, tenor_in
from margincast.errors import suggest
from margincast.formats.table import Table
from margincast.market.calendars import business_day
from margincast.market.indices import Index
from margincast.market.quotes import PeriodQuote, Quote, SwapQuote

_KINDS = {"deposit": "deposit", "depo": "deposit", "mm": "deposit", "cash": "deposit"}
_KINDS |= {"fra": "fra", "swap": "swap", "irs": "swap", "ois": "swap"}
_FRA = re.compile(r"(\d{1,3})m?\s*[x×]\s*(\d{1,3})m?", re.IGNORECASE)
_FORWARD = re.compile(r"(\d+\s*[ymwd])\s*[x×]?\s*(\d+\s*[ymwd])", re.IGNORECASE)  # as in 5Y5Y
_LAG = re.compile(r"t\s*\+\s*(\d)|(\d)\s*b?d", re.IGNORECASE)  # as in T+2 and 2D
_ONE_DAY = Tenor(days=1)
_DAYS_AHEAD = {"on": 0, "overnight": 0, "1d": 0, "tn": 1}
_LONGEST_LAG = 9  # business days

# Where an instrument starts: on a date, a tenor after spot, or business days after today.
Start = dt.date | Tenor | int


def read_tenor_quotes(table: Table, index: Index, today: dt.date) -> list[Quote]:
    names, kinds = table.text("tenor", required=True), table.text("instrument")
    bare = np.abs(table.unitless("quote"))
    cause = 'this looks like percent, not a decimal; set rate_unit = "percent" or "decimal"'
    table.reject(bare >= NEEDS_UNIT, "quote", cause)
    rates = table.rates("quote", required=True, usual="decimal")
    quotes = []
    rows = zip(names, kinds, rates, _starts(table), strict=True)
    for row, (name, kind, rate, start) in enumerate(rows):
        try:
            if name is not None:
                given = Quote(name, int(table.row_numbers[row]), rate or 0.0)
                quotes.append(_quote(given, _kind(kind), start, index, today))
        except ValueError as error:
            table.reject_row(row, None, str(error))
    table.check()
    return quotes


def deposit(given: Quote, index: Index, today: dt.date, lag: int, tenor: Tenor) -> PeriodQuote:
    return _deposit_from(business_day(today, lag, index.calendar), given, index, tenor)


def fra(given: Quote, index: Index, today: dt.date, wait: Tenor) -> PeriodQuote:
    assert index.tenor
    return _deposit_from(_start_day(wait, index, today), given, index, index.tenor)


def period_quote(given: Quote, start: dt.date, end: dt.date, index: Index) -> PeriodQuote:
    return PeriodQuote(given.name, given.row, given.rate, start, end, index.day_count)


def _deposit_from(start: dt.date, given: Quote, index: Index, tenor: Tenor) -> PeriodQuote:
    next_day = business_day(start, 1, index.calendar)
    end = next_day if tenor == _ONE_DAY else index.deposit_end(start, tenor)
    return period_quote(given, start, end, index)


def _start_day(start: Start, index: Index, today: dt.date) -> dt.date:
    if isinstance(start, Tenor):
        return index.deposit_end(business_day(today, index.spot_lag, index.calendar), start)
    return business_day(today, start, index.calendar) if isinstance(start, int) else start


def _starts(table: Table) -> list[Start | None]:
    """None for the instrument's usual start."""
    starts: list[Start | None] = []
    is_date = []
    for text in table.text("start").fill_null("spot"):
        lag = _LAG.fullmatch(text)
        starts.append(int(lag[1] or lag[2]) if lag else tenor_in(text))
        is_date.append(starts[-1] is None and squash(text) != "spot")
    days = table.filter(np.array(is_date, bool)).dates("start") if any(is_date) else ()
    for row, day in zip(np.flatnonzero(is_date), days, strict=True):
        starts[row] = day
    return starts


def _kind(text: str | None) -> str | None:
    if text is not None and squash(text) not in _KINDS:
        raise ValueError(
            f"unknown instrument '{text}': {suggest(text, ['deposit', 'fra', 'swap'])}"
        )
    return text and _KINDS[squash(text)]


def _quote(
    given: Quote, kind: str | None, start: Start | None, index: Index, today: dt.date
) -> Quote:
    """A name that implies a start must agree with any `start`."""
    implied, tenor, kind = _instrument(given.name, kind, index)
    if implied is not None and start is not None:
        gap = _start_day(implied, index, today) - _start_day(start, index, today)
        if abs(gap.days) > _LONGEST_LAG:
            raise ValueError(f"{given.name} does not start where the start column says")
    start = next(one for one in (start, implied, index.spot_lag) if one is not None)
    if (day := _start_day(start, index, today)) < today:
        raise ValueError(f"it starts on {day}, before the valuation date: is it another day's?")
    # A swap on a term rate has at least two fixings.
    is_short = index.tenor is not None and tenor.years <= index.tenor.years
    if kind in ("deposit", "fra") or (kind is None and (is_short or tenor == _ONE_DAY)):
        return _deposit_from(day, given, index, tenor)
    swap = SwapQuote(given.name, given.row, given.rate, tenor, index.spot_lag)
    if isinstance(start, Tenor):
        return replace(swap, wait=start)
    if isinstance(start, int):
        return replace(swap, spot_lag=start)
    first = business_day(today, 0, index.calendar)
    return replace(swap, spot_lag=0, wait=Tenor(days=max((day - first).days, 0)))


def _instrument(
    name: str, kind: str | None, index: Index
) -> tuple[Start | None, Tenor, str | None]:
    """The start, the length and the kind that a quote's name implies."""
    months = _FRA.fullmatch(name)
    if kind == "fra" or months:
        if not months or kind not in (None, "fra"):
            raise ValueError("a FRA, and nothing else, has a tenor such as 6x12")
        wait, length = int(months[1]), int(months[2]) - int(months[1])
        if Tenor(length) != index.tenor:
            raise ValueError(f"a {name} FRA does not fix on {index.name}")
        return Tenor(wait), Tenor(length), "fra"
    if (lag := _DAYS_AHEAD.get(squash(name))) is not None:
        return lag, _ONE_DAY, "deposit"
    if squash(name) in ("sn", "spotnext"):
        return None, _ONE_DAY, "deposit"
    if tenor_in(name) is None and (forward := _FORWARD.fullmatch(name)):
        return read_tenor(forward[1]), read_tenor(forward[2]), kind
    return None, read_tenor(name), kind
