"""What an ORE leg gives for each of its periods: notionals with their amortisation, and rates."""

import datetime as dt

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import read_date, read_tenor, squash
from margincast.errors import UnsupportedError
from margincast.formats.ore.schedules import Schedule
from margincast.formats.ore.xml_node import Node, number
from margincast.market.dates import add_tenor, adjust

_ROLLED = dt.timedelta(4)  # ORE lets a repayment fall this much before its frequency says


def by_period(
    parent: Node, path: str, schedule: Schedule, default: float | None = None
) -> Float[Array, " period"]:
    """One value for each period, of which the last continues; or each from its `startDate` on."""
    given, bounds, name = parent.all(path), schedule.bounds, path.split("/")[-2]
    if not given and default is not None:
        return np.full(len(bounds) - 1, default)
    starts = [one.attribute("startDate") for one in given]
    if not given or (any(starts) and not all(starts[1:])):
        raise ValueError(f"{name} needs amounts, with a startDate on each later one or on none")
    amounts = np.array([number(one) for one in given])
    if not any(starts) or (name != "Notionals" and np.all(amounts == amounts[0])):
        return amounts[np.minimum(np.arange(len(bounds) - 1), len(amounts) - 1)]
    days = np.array([read_date(day) for day in starts[1:]], "datetime64[D]")
    if np.any(np.diff(days).astype(int) <= 0):
        raise ValueError(f"the startDates of {name} must be in order")
    if starts[0] and np.datetime64(read_date(starts[0])) > bounds[0]:
        raise ValueError(f"the first {given[0].tag} starts after the trade does")
    # A date on a holiday moves as the schedule's own dates do.
    moved = np.array([adjust(day, schedule.rolling) for day in days.tolist()], "datetime64[D]")
    return amounts[np.searchsorted(moved, bounds[:-1], side="right")]


def amortised(notionals: Float[Array, " period"], leg: Node, schedule: Schedule) -> Array:
    """After each of the leg's rules in turn. One that has begun sets every later notional."""
    starts, notionals = schedule.bounds[:-1].tolist(), notionals.copy()
    for rule in leg.all("Amortizations/AmortizationData"):
        kind = rule.text("Type")
        first, last = (
            read_date(rule.text(tag, str(day)))
            for tag, day in (("StartDate", starts[0]), ("EndDate", schedule.bounds[-1]))
        )
        frequency = rule.text("Frequency", "")
        if rule.flag("Underflow", "false"):
            raise UnsupportedError("an amortisation with Underflow is not supported")
        value = number(given) if (given := rule.find("Value")) else None
        due, has_begun = first, False
        for period in range(1, len(starts)):
            if due <= starts[period] < last:
                repaid = _repaid(kind, value, notionals, period)
                notionals[period], has_begun = max(notionals[period - 1] - repaid, 0.0), True
                due = (
                    add_tenor(starts[period], read_tenor(frequency)) - _ROLLED if frequency else due
                )
            elif has_begun:
                notionals[period] = notionals[period - 1]
    return notionals


def _repaid(kind: str, value: float | None, notionals: Array, period: int) -> float:
    """At the start of that period."""
    units = {
        "fixedamount": 1.0,
        "relativetoinitialnotional": notionals[0],
        "relativetopreviousnotional": notionals[period - 1],
    }
    if squash(kind) not in units:
        raise UnsupportedError(
            f"an amortisation of the Type {kind} is not supported: list the Notionals"
        )
    if value is None:
        raise ValueError("AmortizationData has no Value")
    return float(value * units[squash(kind)])
