"""Between our dates and tenors and QuantLib's or NumPy's."""

import datetime as dt
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from margincast.basics.fields import Tenor

Dates = NDArray[np.datetime64]

SERIAL_ZERO = np.datetime64("1899-12-30")
_NUMPY_ZERO = dt.date(1970, 1, 1).toordinal()


def day_number(day: dt.date) -> int:
    """As NumPy counts days, from 1970."""
    return day.toordinal() - _NUMPY_ZERO


def to_numpy(days: Iterable[dt.date]) -> Dates:
    """Through their numbers, which is ten times as fast as NumPy's own reading of each."""
    return np.fromiter(map(day_number, days), np.int64).view("datetime64[D]")


def to_quantlib(day: dt.date) -> Any:
    return ql.Date(day.day, day.month, day.year)


def from_quantlib(days: Any) -> Dates:
    serials = np.array([day.serialNumber() for day in days], np.int64)
    return np.asarray(SERIAL_ZERO + serials.view("timedelta64[D]"))


def quantlib_period(tenor: Tenor) -> Any:
    return ql.Period(tenor.months, ql.Months) if tenor.months else ql.Period(tenor.days, ql.Days)


def quantlib_object(path: str) -> Any:
    """A calendar or day count, from its class and any variant, as in UnitedStates.SOFR."""
    name, _, variant = path.partition(".")
    kind = getattr(ql, name)
    return kind(getattr(kind, variant)) if variant else kind()


@cache
def sobol_flips(dimensions: int, bit: int) -> NDArray[np.uint32]:
    """What this bit of a point's Gray code flips in each of its 32-bit Sobol coordinates.

    QuantLib runs in Gray-code order from point 1, so that is its point 2^(bit + 1) - 1.
    """
    sequence = ql.SobolRsg(dimensions, 1, ql.SobolRsg.JoeKuoD6)
    sequence.skipTo(2 ** (bit + 1) - 2)
    return np.array(sequence.nextInt32Sequence(), np.uint32)
