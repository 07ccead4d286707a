"""Field types for everything that users write: rates with units, tenors, dates or times."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from margincast.basics.terms import Settled, doubt
from margincast.errors import squash as squash
from margincast.errors import suggest

MAX_YEARS = 100
FIRST_DATE, LAST_DATE = dt.date(1971, 1, 1), dt.date(2160, 1, 1)


class Cell(Enum):
    """In a field's annotation, this says how a table's column of that name is read."""

    TEXT = auto()
    NUMBER = auto()
    AMOUNT = auto()  # of money, which may be written as 10m
    MOMENT = auto()  # dates, or times in years
    MOMENTS = auto()  # several of those, with semicolons between them


class RateCell(NamedTuple):
    """As `Cell`, for a rate: the table's `rate_unit` and the header's unit apply to it."""

    words: tuple[str, ...] = ()  # that may stand in place of a number
    is_spread: bool = False  # which is suspect at a size that is usual for a rate
    is_volatility: bool = False  # which may be as large as 100%, and is checked with its type


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean)]
"""A field's type for a number with no unit. True and false are refused."""
Count = Annotated[int, BeforeValidator(_not_boolean)]

AMOUNT_POWERS = {"k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9}  # of ten
_WITH_SUFFIX = re.compile(rf"\s*(\d+\.?\d*|\.\d+)\s*({'|'.join(AMOUNT_POWERS)})\s*", re.IGNORECASE)


def _read_amount(value: Any) -> Any:
    if isinstance(value, str) and (match := _WITH_SUFFIX.fullmatch(value)):
        return float(Decimal(match[1]).scaleb(AMOUNT_POWERS[match[2].lower()]))
    return _not_boolean(value)


Amount = Annotated[float, BeforeValidator(_read_amount), Cell.AMOUNT]

_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(%|bps?)\s*", re.IGNORECASE)


# A rate with no unit is a decimal. These sizes are more often meant as percent.
DOUBTFUL_SPREAD, DOUBTFUL_RATE, LOOKS_LIKE_PERCENT = 0.05, 0.1, 0.5
# Publishers give quotes and fixings in percent, so from this size on those must state their unit.
NEEDS_UNIT = 0.15


def rate_reader(
    suspicious: float, doubtful: float = math.inf, is_often_bp: bool = False
) -> Callable[[Any], float]:
    """Reads 0.025, "2.5%" or "250bp".

    A bare number of `suspicious` or more is refused, and one of `doubtful` or more is warned of.
    `is_often_bp` is for a figure that the market quotes in basis points.
    """

    def read(value: Any) -> float:
        if isinstance(value, Settled):
            return float(value)
        if isinstance(value, str) and (match := _WITH_UNIT.fullmatch(value)):
            return float(Decimal(match[1]) / (100 if match[2] == "%" else 10_000))
        try:
            rate = float(_not_boolean(value))
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f'{value!r} is not a rate: write 0.025, "2.5%" or "250bp"') from None
        if not min(doubtful, suspicious) <= abs(rate) < math.inf:
            return rate
        in_bp = f'"{rate:g}bp" for basis points, ' if is_often_bp and abs(rate) >= 1 else ""
        remedy = (
            f'as rates are decimals: write {in_bp}{rate / 100:g} or "{rate:g}%" for {rate:g} '
            f'percent, or "{100 * rate:g}%" if you mean that'
        )
        if abs(rate) >= suspicious:
            raise ValueError(f"{rate:g} would be {100 * rate:g}%, {remedy}")
        doubt(f"{rate:g} is read as {100 * rate:g}%, {remedy}")
        return rate

    return read


def _at_most_ten(rate: float) -> float:
    if abs(rate) > 10:
        raise ValueError(f"{100 * rate:g}% is past the limit of 1,000%")
    return rate


Rate = Annotated[
    float,
    BeforeValidator(rate_reader(LOOKS_LIKE_PERCENT, DOUBTFUL_RATE)),
    AfterValidator(_at_most_ten),
    RateCell(),
]
"""A field's type for a rate: 0.025, "2.5%" or "250bp". A bare number from 0.5 is refused."""
Spread = Annotated[
    float,
    BeforeValidator(rate_reader(0.2, DOUBTFUL_SPREAD, is_often_bp=True)),
    AfterValidator(_at_most_ten),
    RateCell(is_spread=True),
]
"""A field's type for a spread, written as a `Rate` is. A bare number from 0.2 is refused."""
Fraction = Annotated[float, BeforeValidator(rate_reader(1.0 + 1e-12)), Field(ge=0, le=1)]


def one_of(
    what: str, spellings: Mapping[str, Sequence[str]], remedy: str | None = None
) -> BeforeValidator:
    """Maps any spelling of a choice, in any letter case, to the choice itself.

    A `remedy` takes the place of a suggestion, for choices whose names differ by a letter.
    """
    choices = {squash(s): name for name, others in spellings.items() for s in (name, *others)}

    def read(value: Any) -> str:
        if (choice := choices.get(squash(str(value)))) is None:
            advice = remedy or suggest(str(value), spellings)
            raise ValueError(f"unknown {what} '{value}': {advice}")
        return choice

    return BeforeValidator(read)


def _read_currency(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch("[A-Za-z]{3}", value.strip())):
        raise ValueError(f"{value!r} is not a currency: use a three-letter code such as EUR")
    return value.strip().upper()


Currency = Annotated[str, BeforeValidator(_read_currency)]


class Tenor(NamedTuple):
    """A length of time in whole months or whole days; the other is 0."""

    months: int = 0
    days: int = 0

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365

    def __str__(self) -> str:
        if self.days:
            return f"{self.days}D" if self.days % 7 else f"{self.days // 7}W"
        return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"


_TENOR_WORDS = {
    **dict.fromkeys(("annual", "annually", "yearly"), "1y"),
    **dict.fromkeys(("semiannual", "semiannually", "semi", "halfyearly"), "6m"),
    **{"quarterly": "3m", "monthly": "1m", "weekly": "1w"},
}
_TENOR_PART = r"(\d{1,5})(y|m|w|d)(?:ears?|rs?|onths?|os?|eeks?|ks?|ays?)?"
_UNITS = "ymwd"  # longest first


@lru_cache(maxsize=1 << 10)  # a table repeats a few frequencies in every row
def _tenor_parts(given: str) -> tuple[tuple[int, str], ...]:
    """Each count with its unit's letter. There are none if the text is not a tenor."""
    text = re.sub(r"\s", "", given.casefold())
    text = _TENOR_WORDS.get(squash(text), text)
    if not re.fullmatch(f"p?(?:{_TENOR_PART})+", text):
        return ()
    return tuple((int(count), unit) for count, unit in re.findall(_TENOR_PART, text))


def read_tenor(value: Any) -> Tenor:
    """1Y6M is 18 months. 5Y5Y and 6M1Y are forward periods, which are refused."""
    if isinstance(value, Tenor):
        return value
    if parts := _tenor_parts(str(value)):
        order = [_UNITS.index(unit) for _, unit in parts]
        if order != sorted(set(order)):
            raise ValueError(f"{value!r} is a forward period, and one tenor is needed here")
        months = sum(count * {"y": 12, "m": 1}.get(unit, 0) for count, unit in parts)
        days = sum(count * {"w": 7, "d": 1}.get(unit, 0) for count, unit in parts)
        if bool(months) != bool(days) and Tenor(months, days).years <= MAX_YEARS:
            return Tenor(months, days)
    raise ValueError(f"{value!r} is not a tenor from 1D to {MAX_YEARS}Y, such as 2W, 6M or 1Y")


def tenor_in(value: Any) -> Tenor | None:
    """None if the value is not one."""
    try:
        return read_tenor(value)
    except ValueError:
        return None


TenorField = Annotated[Tenor, PlainValidator(read_tenor, json_schema_input_type=str)]


def read_date(value: Any) -> dt.date:
    if type(value) is dt.date and FIRST_DATE <= value <= LAST_DATE:
        return value
    try:
        moment = dt.datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"'{value}' is not a date: write it as 2025-02-10") from None
    if moment.time() != dt.time():
        raise ValueError(f"'{value}' has a time of day: give the date alone")
    if not FIRST_DATE <= moment.date() <= LAST_DATE:
        raise ValueError(f"{moment.date()} is outside {FIRST_DATE} to {LAST_DATE}")
    return moment.date()


def read_moment(value: Any) -> dt.date | float:
    """A date, or a time in years from today."""
    if isinstance(value, dt.date):
        return read_date(value)
    try:
        years = float(_not_boolean(value))
    except (TypeError, ValueError, OverflowError):
        return read_date(value)
    if not abs(years) <= MAX_YEARS:
        raise ValueError(f"{value} is neither a date nor a time within {MAX_YEARS} years")
    return years


Date = Annotated[dt.date, PlainValidator(read_date, json_schema_input_type=dt.date)]
Moment = Annotated[
    dt.date | float,
    PlainValidator(read_moment, json_schema_input_type=dt.date | float),
    Cell.MOMENT,
]
"""A field's type for a date, or a time in years from today."""


def as_items(value: Any) -> Any:
    """A table's cell lists its items with semicolons, and one item needs no list."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(";") if item.strip()]
    return [value] if isinstance(value, dt.date | int | float) else value


Moments = Annotated[tuple[Moment, ...], BeforeValidator(as_items), Cell.MOMENTS]


def pair_letters(name: str) -> str:
    return re.sub(r"[/\s-]", "", name).upper()


def _read_pair(pair: str) -> str:
    letters = pair_letters(pair)
    if not re.fullmatch("[A-Z]{6}", letters) or letters[:3] == letters[3:]:
        raise ValueError(f"'{pair}' is not a currency pair: write EURUSD for US dollars per euro")
    return letters


Pair = Annotated[str, AfterValidator(_read_pair)]
FxLevel = Annotated[Number, Field(ge=1e-9, le=1e9)]  # a pair's second currency for one of its first
read_fx_volatility = rate_reader(1.0, doubtful=0.5)
FxVolatility = Annotated[float, BeforeValidator(read_fx_volatility), Field(ge=0, le=2)]


def as_steps(value: Any) -> Any:
    """Values that each hold from a date on: a table by date, or "date:value;date:value" as text."""
    if isinstance(value, str):
        return [step.split(":") for step in value.split(";") if step.strip()]
    return list(value.items()) if isinstance(value, Mapping) else value
