"""The times at which a book's risk changes abruptly. MVA's integral is laid out around them."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int, without_rounding

# Years. Events closer than this, about three seconds, are at the same time.
SAME_TIME = 1e-7
LAST_DAYS = 2 / 365  # how long before an expiry the event of that name is


class EventKind(IntEnum):
    JUMP = 0  # some risk ends at once, as a cash-settled option's does
    AVERAGED_JUMP = 1  # likewise, but the pricer averages it over a date's `Cell`, as for a reset
    BEND = 2  # some risk has run off by then, with no jump, as an overnight coupon's has
    LAST_DAYS = 3  # a bend too: a swaption is about to expire, after a steep rise in its curvature


class Events(NamedTuple):
    """A rough size is enough for each.

    A pricer gives it as notional × years, which is 10,000 times a delta per basis point. The
    engine turns that into margin, in the run's currency.
    """

    time: Float[Array, " event"]  # years
    size: Float[Array, " event"]  # with a sign, so that trades which offset have no event
    kind: Int[Array, " event"]  # an EventKind

    @classmethod
    def of(cls, kind: EventKind, time: Array, size: Array) -> "Events":
        return cls(time, size, np.full(len(time), kind.value))

    @property
    def is_jump(self) -> Bool[Array, " event"]:
        return (self.kind == EventKind.JUMP) | (self.kind == EventKind.AVERAGED_JUMP)

    def scaled(self, factor: Array) -> "Events":
        return self._replace(size=self.size * factor)

    def where(self, chosen: Array) -> "Events":
        return Events(*(column[chosen] for column in self))


NO_EVENTS = Events.of(EventKind.JUMP, np.zeros(0), np.zeros(0))


def joined_events(parts: Iterable[Events]) -> Events:
    return Events(*map(np.concatenate, zip(NO_EVENTS, *parts, strict=True)))


def netted_events(events: Events) -> Events:
    """One for each time and kind, in order of time. None is in the past, or has no size."""
    ahead = events.where(events.time > SAME_TIME)
    keys = np.rint(ahead.time / SAME_TIME).astype(np.int64) * len(EventKind) + ahead.kind
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    net, gross = (np.bincount(group, sizes, len(first)) for sizes in (ahead.size, abs(ahead.size)))
    merged = Events(ahead.time[first], without_rounding(1.0 * net, gross), ahead.kind[first])
    return merged.where(merged.size != 0)
