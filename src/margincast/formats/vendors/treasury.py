"""The US Treasury's daily par yield curve rates."""

import datetime as dt
import re

from margincast.basics.fields import Tenor, read_tenor
from margincast.errors import InputError, raise_problems
from margincast.formats.market.history import (
    DATE_NAMES,
    NO_VALUE,
    one_row_a_day,
    question_decimals,
)
from margincast.formats.table import Table
from margincast.formats.table.header import split_unit
from margincast.market.dates import add_tenor
from margincast.market.quotes import BondQuote, PeriodQuote, Quote

COLUMNS = {"date": DATE_NAMES}
_SIX_WEEK_BILL = re.compile(r"\s*1[.,]5\s*m(o|onths?)?\s*", re.IGNORECASE)


class ParYields:
    """Every day's yields. A blank is a tenor that was not published that day."""

    def __init__(self, table: Table) -> None:
        self._tenors = _tenors(table)
        question_decimals(table, self._tenors)
        rows = one_row_a_day(table)
        self._yields = {
            column: table.rates(column, words=NO_VALUE, usual="percent").to_list()
            for column in self._tenors
        }
        table.check()
        self._row_numbers = table.row_numbers
        self.rows = {
            day: row
            for day, row in rows.items()
            if any(column[row] is not None for column in self._yields.values())
        }

    def quotes(self, day: dt.date) -> list[Quote]:
        """Yields are bond-equivalent: simple and ACT/365 to six months, then half-yearly."""
        row = self.rows[day]
        quotes: list[Quote] = []
        for column, tenor in self._tenors.items():
            if (rate := self._yields[column][row]) is None:
                continue
            given = (column, int(self._row_numbers[row]), rate)
            if tenor.years <= 0.5:
                quotes.append(PeriodQuote(*given, day, add_tenor(day, tenor), "ACT/365F"))
            else:
                quotes.append(BondQuote(*given, tenor))
        return quotes


def _tenors(table: Table) -> dict[str, Tenor]:
    tenors: dict[str, Tenor] = {}
    problems = []
    for column in table.other_columns:
        name = split_unit(column)[0]
        try:
            tenor = Tenor(days=42) if _SIX_WEEK_BILL.fullmatch(name) else read_tenor(name)
        except ValueError:
            # A saved row index has no heading, and remarks have no figures.
            if not column.startswith("column ") and table.holds_figures(column):
                problems.append(f"{table.name}: the column '{column}' is not a tenor, as 3 Mo is")
            continue
        if twin := next((other for other in tenors if tenors[other] == tenor), None):
            problems.append(f"{table.name}: '{twin}' and '{column}' share a pillar: delete one")
        tenors[column] = tenor
    raise_problems(problems)
    if not tenors:
        raise InputError(f"{table.name}: there are no columns of yields, such as 3 Mo or 10 Yr")
    return tenors
