"""Floating-rate indices, and the swap conventions that follow from each name."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

from margincast.basics.fields import Tenor, read_tenor, squash
from margincast.market.dates import add_months_to_month_end, add_tenor
from margincast.market.tables import shipped_table

SUB_CURVE_MONTHS = (1, 3, 6, 12)  # the tenors that SIMM has a sub-curve for
_ROLLED_YEARS = 5 / 365  # by which holidays can lengthen a term
# ISDA's and FpML's names end in how a rate is compounded, or in the screen that shows it.
_COMPOUNDED = re.compile("(?:ois)?compound(?:ed)?(?:index)?$")
_SOURCE = re.compile("(?:reuters|bloomberg|telerate|referencebanks)(?=(?:\\d+[dwm])?$)")


@dataclass(frozen=True)
class Cessation:
    """From `day` on an index has no fixing. Its coupons then pay `overnight` plus `spread`."""

    day: dt.date
    overnight: "Index | None"
    spread: float | None  # None where we do not hold it


@dataclass(frozen=True)
class Index:
    family: str
    currency: str
    calendar: str  # of fixings
    swap_calendar: str  # of accrual and payment
    day_count: str
    spot_lag: int  # business days from a trade, or a term fixing, to the start of accrual
    fixed_frequency: Tenor
    fixed_day_count: str
    payment_lag: int = 0  # business days from the end of accrual to payment
    tenor: Tenor | None = None  # None for an overnight rate, which is compounded daily
    end_of_month: bool = False  # whether a deposit from a month's last business day ends on one
    half_month: bool = False  # whether a deposit's end stays in its half of the month
    tom_next: bool = False  # whether an overnight rate is fixed a business day before it applies
    fra_discounting: str = "isda"
    cessation: Cessation | None = None
    # A stored network's fingerprint has the fields above, so later ones stay out of `repr`.
    # An overnight swap of this term or less has one payment.
    pays_once_to: Tenor | None = field(default=None, repr=False)
    is_risk_free: bool = field(default=False, repr=False)  # a term form of an overnight rate

    def __hash__(self) -> int:
        """By its name's parts alone, as each trade of a book is looked up by its index."""
        return hash((self.currency, self.family, self.tenor))

    @property
    def name(self) -> str:
        return f"{self.currency}-{self.family}-{self._term}".rstrip("-")

    @property
    def _term(self) -> str:
        if self.tenor is None:
            return ""
        return f"{self.tenor.months}M" if self.tenor.months else f"{self.tenor.days}D"

    @property
    def float_frequency(self) -> Tenor:
        return self.tenor or self.fixed_frequency

    def swap_frequency(self, years: float) -> Tenor:
        """Of the fixed leg of a standard swap with that term, and of an overnight leg."""
        is_short = self.pays_once_to and years <= self.pays_once_to.years + _ROLLED_YEARS
        return self.pays_once_to if self.pays_once_to and is_short else self.fixed_frequency

    @property
    def sub_curve(self) -> str:
        """SIMM's Label2. An interbank rate has that of the nearest tenor, or the longer of two."""
        if self.tenor is None or self.is_risk_free:
            return "OIS"
        months = round(12 * self.tenor.years)
        nearest = min(reversed(SUB_CURVE_MONTHS), key=lambda one: abs(one - months))
        return f"Libor{nearest}m"

    def deposit_end(self, start: dt.date, tenor: Tenor) -> dt.date:
        """Where a deposit on this index's terms ends."""
        if tenor.months and self.end_of_month:
            return add_months_to_month_end(start, tenor, self.swap_calendar, self.half_month)
        return add_tenor(start, tenor, self.swap_calendar)

    def ceased_by(self, today: dt.date | None) -> Cessation | None:
        """Before its cessation an index is projected for ever, as the market then did."""
        has_ceased = self.cessation and today and self.cessation.day <= today
        return self.cessation if has_ceased else None


@lru_cache(maxsize=1 << 10)
def index_spelling(name: str) -> str:
    """The form in which index names are compared."""
    return _SOURCE.sub("", re.sub("1y$", "12m", squash(name)))


def _family(name: str, row: dict[str, Any], overnight: Index | None) -> Iterator[Index]:
    """An index for each of its tenors, the usual one first."""
    currency, family = name.split("-")
    frequency, fixed_day_count = row["fixed_leg"]
    flags = (
        "payment_lag",
        "end_of_month",
        "half_month",
        "tom_next",
        "fra_discounting",
        "is_risk_free",
    )
    terms = [""]
    if usual := row.get("usual_tenor"):
        terms = [usual, *row.get("tenors", [f"{months}M" for months in SUB_CURVE_MONTHS])]
    for term in dict.fromkeys(terms):
        cessation = None
        if "ceased" in row:
            bp = row.get("fallback_bp", {}).get(term) if term else row.get("fallback_bp")
            cessation = Cessation(row["ceased"], overnight, None if bp is None else bp / 1e4)
        yield Index(
            family,
            currency,
            row["calendar"],
            row.get("swap_calendar", row["calendar"]),
            row["day_count"],
            row["spot_lag"],
            read_tenor(row.get("fixed_frequencies", {}).get(term, frequency)),
            fixed_day_count,
            tenor=read_tenor(term) if term else None,
            cessation=cessation,
            pays_once_to=read_tenor(row["pays_once_to"]) if "pays_once_to" in row else None,
            **{key: row[key] for key in flags if key in row},
        )


@cache
def shipped_indices() -> tuple[Index, ...]:
    """In the data file's order."""
    indices: list[Index] = []
    overnight: dict[str, Index] = {}
    for name, row in shipped_table("indices")["families"].items():
        indices += _family(name, row, overnight.get(name[:3]))
        if indices[-1].tenor is None:
            overnight.setdefault(name[:3], indices[-1])
    return tuple(indices)


@lru_cache(maxsize=1 << 10)
def shipped_indices_of(currency: str) -> tuple[Index, ...]:
    return tuple(index for index in shipped_indices() if index.currency == currency)


@cache
def _by_spelling() -> dict[str, Index]:
    """A name may leave out its currency, unless several currencies have it, as with LIBOR."""
    owners: defaultdict[str, set[Index]] = defaultdict(set)
    for index in shipped_indices():
        row = shipped_table("indices")["families"][f"{index.currency}-{index.family}"]
        families = [index.family, *row.get("names", ())]
        families += [name + "compound" for name in row.get("compounded_names", ())]
        names = [prefix + family for family in families for prefix in (index.currency, "")]
        names += [index.currency + row["ore_name"]] if "ore_name" in row else []
        for term in (index._term, *row.get("other_tenor_names", ())):
            for name in names:
                owners[squash(name + term)].add(index)
    return {spelling: some.pop() for spelling, some in owners.items() if len(some) == 1}


def shipped_index(name: str) -> Index | None:
    spelling, known = index_spelling(name), _by_spelling()
    if spelling in known:
        return known[spelling]
    stem, is_compounded = _COMPOUNDED.subn("", spelling)
    found = known.get(stem) or known.get(stem + "compound")
    return found if is_compounded and found and found.tenor is None else None


def why_unknown(name: str) -> str:
    """Names no single index to use in its place, as one letter makes another: EONIA, AONIA."""
    spelling = index_spelling(name)
    for part, cause in shipped_table("indices")["unsupported"].items():
        if squash(part) in spelling:
            return f"the index '{name}' is not supported: {cause}"
    if shipped_index(name + "3M") or shipped_index(name + "28D"):
        return f"the index '{name}' needs its tenor, as in {name}-3M for the three-month rate"
    own = [one.name for one in shipped_indices() if spelling.startswith(squash(one.currency))]
    choices = f"use one of: {', '.join(own)}" if own else "write it like EUR-EURIBOR-6M or USD-SOFR"
    return f"unknown index '{name}': {choices}, or define it under [indices]"
