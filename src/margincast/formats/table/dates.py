"""Dates as people and spreadsheets spell them."""

import re
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from margincast.formats.table.settings import DateOrder

FIRST_YEAR, LAST_YEAR = 1901, 2199  # QuantLib's range
_LAST_SHORT_YEAR = 79  # 79 is 2079 and 80 is 1980, since maturities lie decades ahead
_SERIAL_ZERO = date(1899, 12, 30)

_MONTH_NAMES = (
    "january januar janvier jän",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_MIDNIGHT = re.compile(
    r"(?:t|,?\s+)(?:0?0:00(?::00(?:[.,]0+)?)?(?:\s?am)?|12:00(?::00)?\s?am)"
    r"\s?(?:z|utc|gmt|[-+]\d\d:?\d\d)?$"
)
# A later time in UTC is left unread, as it may be the next or the last day where it was booked.
_LOCAL_TIME = re.compile(
    r"(?:t|,?\s+)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[ap]m)?(?:\s?[-+](?!00:?00)\d\d:?\d\d)?$"
)
HAS_TIME = r"[0-9][ T]+[0-9]+:[0-9]{2}"
_GAP, _DAY = r"[-/.,\s]", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME, _YEAR = r"(?P<month>[^\W\d_]{3,9})", r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/. 年](?P<month>\d\d?)[-/. 月](?P<day>\d\d?)日?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?:\.0+)?",
        rf"(?P<day>\d\d?)(?P<gap>[-/. ]) ?(?P<month>\d\d?)(?P=gap) ?{_YEAR}",
        rf"{_DAY}{_GAP}*{_NAME}{_GAP}*{_YEAR}",
        rf"{_NAME}{_GAP}*{_DAY}{_GAP}+{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}*{_NAME}{_GAP}*{_DAY}",
    )
]
_SERIAL = re.compile(r"([1-9]\d{4})(?:[.,]\d+)?")


class Spelling(NamedTuple):
    """A date's parts. Where `gap` is set, the day and the month may be the other way round."""

    year: int
    month: int
    day: int
    gap: str = ""

    def read(self, order: DateOrder | None) -> date | None:
        swap = self.gap and order == "mdy"
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        try:
            return date(self.year, month, day) if FIRST_YEAR <= self.year <= LAST_YEAR else None
        except ValueError:
            return None

    def only_order(self) -> DateOrder | None:
        """The order that this date proves, if it is valid in just one."""
        day_first, month_first = self.read("dmy"), self.read("mdy")
        if bool(day_first) == bool(month_first):
            return None
        return "dmy" if day_first else "mdy"

    def is_ambiguous(self) -> bool:
        """Dates with full stops are not: by convention they have the day first."""
        return self.gap != "." and not self.only_order() and self.read("dmy") != self.read("mdy")


def spell_out(cell: str) -> Spelling | None:
    if len(cell) > 60:
        return None
    text = _LOCAL_TIME.sub("", _MIDNIGHT.sub("", _WEEKDAY.sub("", cell.lower())))
    if serial := _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + timedelta(int(serial[1]))
        return Spelling(day.year, day.month, day.day)
    parts = next((m.groupdict() for form in _SPELLINGS if (m := form.fullmatch(text))), None)
    if parts is None:
        return None
    month = int(parts["month"]) if parts["month"].isdecimal() else _MONTHS.get(parts["month"])
    if month is None:
        return None
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    return Spelling(year, month, int(parts["day"]), parts.get("gap", ""))


def spell_out_all(text: pl.Series) -> dict[str, Spelling]:
    """Each distinct cell that has the form of a date, in order of appearance."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    return {cell: spelling for cell in distinct if (spelling := spell_out(cell))}


def iso_dates(text: pl.Series) -> pl.Series | None:
    """The quick way, for a column that holds only YYYY-MM-DD."""
    cell = pl.first()
    is_iso = cell.str.contains(r"^(19[1-9]|2[01][0-9])[0-9]-[0-9]{2}-[0-9]{2}$")
    parsed = pl.when(is_iso).then(cell.str.to_date("%Y-%m-%d", strict=False))
    dates = text.to_frame().select(parsed).to_series()
    return dates if dates.null_count() == text.null_count() else None
