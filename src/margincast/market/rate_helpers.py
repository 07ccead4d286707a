"""Our quotes and curves as QuantLib's objects. All but `as_of` are for use inside it."""

import datetime as dt
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import QuantLib as ql

from margincast.basics.fields import MAX_YEARS, Tenor
from margincast.market.calendars import quantlib_calendar
from margincast.market.curves import Curve, TableCurve
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.day_counts import quantlib_day_count
from margincast.market.indices import Index
from margincast.market.quantlib import quantlib_period, to_quantlib
from margincast.market.quotes import BasisQuote, BondQuote, PeriodQuote, Quote, SwapQuote

_SETTINGS_LOCK = threading.RLock()  # QuantLib has one evaluation date for all threads
_ROLL = ql.ModifiedFollowing


@contextmanager
def as_of(today: dt.date) -> Iterator[None]:
    """Set QuantLib's evaluation date, and put the caller's settings back afterwards."""
    settings = ql.Settings.instance()
    with _SETTINGS_LOCK:
        follows_clock = _anchor(settings)
        try:
            with ql.SavedSettings():
                settings.evaluationDate = to_quantlib(today)
                settings.enforcesTodaysHistoricFixings = False
                yield
        finally:
            if follows_clock:
                settings.resetEvaluationDate()


def _anchor(settings: Any) -> bool:
    """Whether no evaluation date was set. Only then does anchoring it notify its observers."""
    notices: list[bool] = []
    moving = ql.ZeroSpreadedTermStructure(
        ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual360())),
        ql.makeQuoteHandle(0.0),
    )
    observer = ql.Observer(lambda: notices.append(True))
    observer.registerWith(moving)
    settings.anchorEvaluationDate()
    return bool(notices)


def curve_handle(curve: Curve | None, today: dt.date) -> Any:
    """The same discount factor on every day. With no curve, an empty handle."""
    if curve is None:
        return ql.YieldTermStructureHandle()
    days = np.arange((MAX_YEARS + 2) * DAYS_A_YEAR)
    if isinstance(curve, TableCurve):
        pillars = curve.times * DAYS_A_YEAR
        days = np.unique(np.r_[0, np.floor(pillars), np.ceil(pillars), days[-1]]).astype(int)
    first = to_quantlib(today).serialNumber()
    days = days[first + days <= ql.Date.maxDate().serialNumber()]
    dates = [ql.Date(serial) for serial in (first + days).tolist()]
    factors = np.exp(np.clip(curve.log_discount(days / DAYS_A_YEAR), -700, 700))
    built = ql.DiscountCurve(dates, factors.tolist(), ql.Actual365Fixed())
    built.enableExtrapolation()
    return ql.YieldTermStructureHandle(built)


def rate_helper(
    quote: Quote, index: Index | None, today: dt.date, discount: Any, at_accrual_end: bool = False
) -> Any:
    """With an empty `discount` handle, the curve that is being built discounts too.

    An overnight swap's pillar is its last payment or, with `at_accrual_end`, its end.
    """
    match quote:
        case PeriodQuote():
            # The one helper that takes a period's own dates. It is quoted as a price.
            period = to_quantlib(quote.start), to_quantlib(quote.end)
            day_count = quantlib_day_count(quote.day_count)
            price = 100 * (1 - quote.rate)
            return ql.FuturesRateHelper(
                price, *period, day_count, quote.convexity, ql.Futures.Custom
            )
        case BondQuote():
            return _bond_helper(quote, today)
        case SwapQuote() if index:
            return _swap_helper(quote, index, discount, at_accrual_end)
        case BasisQuote() if index:
            return _basis_helper(quote, index, today, discount)
    raise TypeError(f"{quote} needs an index")


def rate_error(quote: Quote, helper: Any) -> float:
    """The curve's rate for the instrument less the quoted one."""
    if isinstance(quote, BondQuote):
        # Roughly: a price error over the bond's life in years.
        return float(helper.quoteError()) / 100 / quote.tenor.years
    return float(helper.quoteError()) * (0.01 if isinstance(quote, PeriodQuote) else -1)


def _index(index: Index, curve: Any = None) -> Any:
    """Under a name of our own, which has none of the caller's fixings."""
    name, handle = f"margincast {index.name}", curve or ql.YieldTermStructureHandle()
    calendar, day_count = quantlib_calendar(index.calendar), quantlib_day_count(index.day_count)
    currency = getattr(ql, f"{index.currency}Currency", ql.Currency)()
    if index.tenor is None:
        return ql.OvernightIndex(name, 0, currency, calendar, day_count, handle)
    period = quantlib_period(index.tenor)
    return ql.IborIndex(
        name, period, index.spot_lag, currency, calendar, _ROLL, False, day_count, handle
    )


def _swap_helper(
    quote: SwapQuote, index: Index, discount: Any, at_accrual_end: bool = False
) -> Any:
    rate, tenor, spot_lag = quote.rate, quote.tenor, quote.spot_lag
    period, wait = quantlib_period(tenor), quantlib_period(quote.wait or Tenor())
    frequency = quantlib_period(index.fixed_frequency).normalized().frequency()
    if index.swap_frequency(tenor.years) != index.fixed_frequency:
        frequency = ql.Once
    if index.tenor is None:
        if index.fixed_day_count != index.day_count:
            raise RuntimeError("an overnight swap's fixed leg must have the index's day count")
        return ql.OISRateHelper(
            spot_lag,
            period,
            rate,
            _index(index),
            discountingCurve=discount,
            telescopicValueDates=True,
            paymentLag=index.payment_lag,
            paymentFrequency=frequency,
            forwardStart=wait,
            pillar=ql.Pillar.MaturityDate if at_accrual_end else ql.Pillar.LastRelevantDate,
            endOfMonth=False,
            convention=_ROLL if tenor.months else ql.Following,
        )
    calendar = quantlib_calendar(index.swap_calendar)
    fixed = (calendar, frequency, _ROLL, quantlib_day_count(index.fixed_day_count))
    no_spread = ql.QuoteHandle()
    pillar = (ql.Pillar.LastRelevantDate, ql.Date())
    end_of_month = indexed_coupons = False
    return ql.SwapRateHelper(
        *(rate, period, *fixed, _index(index), no_spread, wait, discount, spot_lag),
        *(*pillar, end_of_month, indexed_coupons),
    )


def _basis_helper(quote: BasisQuote, index: Index, today: dt.date, discount: Any) -> Any:
    other_curve = curve_handle(quote.other_curve, today)
    if index.family == quote.other.family == "EURIBOR":
        other_rate = _par_rate(quote.tenor, quote.other, other_curve, discount or other_curve)
        rate = other_rate + (quote.rate if quote.on_other else -quote.rate)
        swap = SwapQuote(quote.name, quote.row, rate, quote.tenor, index.spot_lag)
        return _swap_helper(swap, index, discount)
    legs = [(index, _index(index)), (quote.other, _index(quote.other, other_curve))]
    (spread_index, with_spread), (flat_index, flat) = legs[::-1] if quote.on_other else legs
    terms = (
        *(ql.makeQuoteHandle(quote.rate), quantlib_period(quote.tenor), spread_index.spot_lag),
        *(quantlib_calendar(spread_index.swap_calendar), _ROLL, False, with_spread, flat),
        *(discount or other_curve, not quote.on_other),
    )
    lag = max(index.payment_lag, quote.other.payment_lag)
    if spread_index.tenor:
        return ql.IborIborBasisSwapRateHelper(*terms, False)
    if flat_index.tenor:
        return ql.OvernightIborBasisSwapRateHelper(*terms, lag, None, False)
    compounded = (ql.RateAveraging.Compound,) * 2
    return ql.OvernightOvernightBasisSwapRateHelper(*terms, lag, ql.Quarterly, *compounded, True)


def _par_rate(tenor: Tenor, index: Index, curve: Any, discount: Any) -> float:
    swap = ql.MakeVanillaSwap(
        quantlib_period(tenor),
        _index(index, curve),
        0.0,
        fixedLegTenor=quantlib_period(index.fixed_frequency),
        fixedLegDayCount=quantlib_day_count(index.fixed_day_count),
        discountingTermStructure=discount,
        atParCoupons=True,
    )
    return float(swap.fairRate())


def _bond_helper(quote: BondQuote, today: dt.date) -> Any:
    start, unmoved = to_quantlib(today), ql.Unadjusted
    schedule = ql.Schedule(
        *(start, start + quantlib_period(quote.tenor), ql.Period(ql.Semiannual)),
        *(ql.NullCalendar(), unmoved, unmoved, ql.DateGeneration.Forward, False),
    )
    halves = ql.ActualActual(ql.ActualActual.Bond)
    return ql.FixedRateBondHelper(
        ql.makeQuoteHandle(100.0), 0, 100.0, schedule, [quote.rate], halves, unmoved
    )
