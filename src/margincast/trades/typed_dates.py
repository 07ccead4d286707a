"""Dates as traders type them: `spot`, and tenors."""

import datetime as dt
from collections.abc import Callable, Mapping
from typing import Any

from margincast.basics.fields import Tenor, as_items, read_moment, squash, tenor_in
from margincast.market.calendars import business_day
from margincast.market.conventions import Conventions, KnownRun
from margincast.market.dates import add_tenor
from margincast.market.indices import Index
from margincast.market.pairs import CurrencyPair

Moment = dt.date | float

_WORDS = ("spot", "today")
_FX_DELIVERIES, _FX_FIXINGS = ("start", "end"), ("expiry", "fixing_date")


def is_relative(value: Any) -> bool:
    if not isinstance(value, str) or value[-1:].isdigit():
        return False
    return squash(value) in _WORDS or tenor_in(value) is not None


def with_plain_dates(
    terms: Mapping[str, Any],
    starts_on_exercise: bool,
    index_of: Callable[[Mapping[str, Any], Conventions], Index | None],
    run: KnownRun | None,
) -> Mapping[str, Any]:
    """A trade's terms, with `expiry`, `start` and `end` as dates or years. Raises ValueError.

    An expiry counts from today. A start counts from spot, or with `starts_on_exercise` from the
    first expiry. An end counts from the start. With no valuation date or index, they are years.
    """
    expiry, start, end = terms.get("expiry"), terms.get("start"), terms.get("end")
    if expiry is None and not isinstance(start, str) and not isinstance(end, str):
        return terms
    is_listed = isinstance(expiry, list | tuple) or (isinstance(expiry, str) and ";" in expiry)
    expiries = list(as_items(expiry)) if is_listed else [expiry]
    if not any(map(is_relative, (*expiries, start, end))):
        return terms
    plain = dict(terms)
    if any(map(is_relative, (*expiries, start))):
        conventions, day = _known(run)
        index = index_of(terms, conventions)
        today, calendar = day if day and index else 0.0, index.calendar if index else "none"
        days = [
            _later(today, tenor_in(one), calendar) if is_relative(one) else one for one in expiries
        ]
        if expiry is not None:
            plain["expiry"] = days if is_listed else days[0]
        if is_relative(start):
            first = (expiries[0], days[0]) if starts_on_exercise and days else (None, None)
            plain["start"] = _start(str(start), *first, today, index)
    if is_relative(end) and "start" in plain:
        if (length := tenor_in(end)) is None:
            raise ValueError(f"end: must be a date or a tenor such as 10Y, not '{end}'")
        plain["end"] = _later(read_moment(plain["start"]), length)
    return plain


def with_deposit_dates(terms: Mapping[str, Any], run: KnownRun | None) -> Mapping[str, Any]:
    """A FRA's terms, with a `start` and an `end` that are both tenors as its index counts them."""
    wait, length = (
        tenor_in(terms[key]) if is_relative(terms.get(key)) else None for key in ("start", "end")
    )
    is_from_spot = wait or squash(str(terms.get("start"))) == "spot"
    if not (run and run.valuation_date and terms.get("index") and is_from_spot and length):
        return terms
    index = run.conventions.index(terms["index"])
    try:
        start = business_day(run.valuation_date, index.spot_lag, index.calendar)
        start = index.deposit_end(start, wait) if wait else start
        return {**terms, "start": start, "end": index.deposit_end(start, length)}
    except RuntimeError:  # past QuantLib's last year, as the usual rules will say
        return terms


def with_plain_fx_dates(
    terms: Mapping[str, Any], pair: str, run: KnownRun | None
) -> Mapping[str, Any]:
    """The same for an FX trade, by its pair's rules. With no valuation date, they are years."""
    relative = [key for key in (*_FX_FIXINGS, *_FX_DELIVERIES) if is_relative(terms.get(key))]
    if not relative:
        return terms
    plain, (conventions, today) = dict(terms), _known(run)
    for key in relative:
        if today is None:
            plain[key] = _later(0.0, tenor_in(terms[key]))
            continue
        try:
            plain[key] = _fx_day(str(terms[key]), key, conventions.pair(pair), today)
        except RuntimeError:  # past QuantLib's last year
            raise ValueError(f"{terms[key]} from {today} is too late to price") from None
    return plain


def with_start_from_pair(
    terms: Mapping[str, Any], pair: str, run: KnownRun | None
) -> Mapping[str, Any]:
    """A swap's terms, where a `start` of spot or a tenor is counted as an FX deal's is."""
    conventions, today = _known(run)
    if today is None or len(pair) != 6 or squash(terms["start"]) == "today":
        return terms
    return {
        **terms,
        "start": _later(conventions.pair(pair).spot_day(today), tenor_in(terms["start"])),
    }


def _fx_day(given: str, key: str, pair: CurrencyPair, today: dt.date) -> dt.date:
    if (tenor := tenor_in(given)) is None:
        return pair.spot_day(today) if squash(given) == "spot" else today
    return (
        pair.delivery_day(today, tenor) if key in _FX_DELIVERIES else pair.expiry_day(today, tenor)
    )


def _known(run: KnownRun | None) -> KnownRun:
    if run is None:
        raise ValueError(
            "spot, and a tenor as a start or expiry, count from a run's valuation_date: give "
            "dates, or give this trade to the run as a mapping"
        )
    return run


def _start(
    given: str, typed_expiry: Any, expiry: Any, today: Moment, index: Index | None
) -> Moment:
    if squash(given) == "today":
        return today
    wait = tenor_in(given)
    if expiry is not None and wait in (None, tenor_in(typed_expiry)):
        today, wait = read_moment(expiry), None
    if isinstance(today, dt.date) and index:
        today = business_day(today, index.spot_lag, index.calendar)
    return _later(today, wait)


def _later(moment: Moment, tenor: Tenor | None, calendar: str = "none") -> Moment:
    if tenor is None:
        return moment
    if isinstance(moment, dt.date):
        try:
            return add_tenor(moment, tenor, calendar)
        except RuntimeError:  # past QuantLib's last year
            raise ValueError(f"{tenor} from {moment} is too late to price") from None
    return moment + tenor.years
