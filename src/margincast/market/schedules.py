"""The schedules of many legs with the same conventions, laid out together.

QuantLib takes about 0.1 ms for a schedule, most of it to hand each date to Python. For the usual
conventions NumPy gives the same dates for a whole book in one pass. QuantLib lays out the rest.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Int
from margincast.basics.fields import Tenor
from margincast.market.dates import (
    NUMPY_ROLLS,
    Rolling,
    adjust_all,
    check_holidays_known,
    schedule,
    tenors_later,
)
from margincast.market.quantlib import Dates


class Schedules(NamedTuple):
    """Each leg's adjusted period boundaries in order, one leg after another."""

    bounds: Dates
    leg: Int[Array, " bound"]  # the number of the leg that each belongs to

    def periods(self) -> tuple[Dates, Dates, Int[Array, " period"]]:
        """The start, the end and the leg of each period."""
        first = np.flatnonzero(self.leg[:-1] == self.leg[1:])
        return self.bounds[first], self.bounds[first + 1], self.leg[first]


def schedules(starts: Dates, ends: Dates, frequency: Tenor, rolling: Rolling) -> Schedules:
    """What `schedule` gives for each unadjusted start and end."""
    if rolling.end_of_month or rolling.roll not in (*NUMPY_ROLLS, "unadjusted"):
        terms = zip(starts.tolist(), ends.tolist(), strict=True)
        each = [schedule(start, end, frequency, rolling) for start, end in terms]
        return Schedules(np.concatenate(each), _numbered([len(one) for one in each]))
    check_holidays_known(starts.min().item(), rolling)
    # Dates are counted from the regular end of the term, so that any stub falls at the other.
    is_backward = rolling.stub.endswith("front")
    seeds, exits = (ends, starts) if is_backward else (starts, ends)
    counts = _most_regular_dates(starts, ends, frequency) + 1
    leg = _numbered(counts)
    steps = np.arange(len(leg)) - (np.cumsum(counts) - counts)[leg]
    days = tenors_later(seeds[leg], frequency, -steps if is_backward else steps)
    # Each leg has at least one date past its term, which stands for the term's own limit.
    is_regular = (starts[leg] <= days) & (days <= ends[leg])
    bounds = adjust_all(np.where(is_regular, days, exits[leg]), rolling)
    # Dates that move to the same business day are one boundary.
    is_kept = _is_first_of_leg(leg)
    is_kept[1:] |= bounds[1:] != bounds[:-1]
    bounds, leg, is_regular = bounds[is_kept], leg[is_kept], is_regular[is_kept]
    if rolling.stub.startswith("long"):
        # A stub joins the period next to it, if there is one.
        is_kept = _is_first_of_leg(leg)
        is_kept[:-1] |= is_regular[1:]
        is_kept[-1] = True
        bounds, leg = bounds[is_kept], leg[is_kept]
    if is_backward:
        order = np.lexsort([bounds, leg])
        bounds, leg = bounds[order], leg[order]
    return Schedules(bounds, leg)


def _most_regular_dates(starts: Dates, ends: Dates, frequency: Tenor) -> Int[Array, " leg"]:
    """No fewer than lie within each term, with the one that they are counted from."""
    if frequency.months:
        months = ends.astype("datetime64[M]") - starts.astype("datetime64[M]")
        return months.astype(int) // frequency.months + 1
    return (ends - starts).astype(int) // frequency.days + 1


def _numbered(counts: Array) -> Int[Array, " bound"]:
    return np.repeat(np.arange(len(counts)), counts)


def _is_first_of_leg(leg: Int[Array, " bound"]) -> Bool[Array, " bound"]:
    return np.append(True, leg[1:] != leg[:-1])
