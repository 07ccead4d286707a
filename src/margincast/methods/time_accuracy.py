"""Refines the cells of MVA's integral, level by level, until its error from time is small."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import LimitError, warn
from margincast.integration.events import EventKind, Events
from margincast.integration.time_error import FLOOR, has_many_jumps
from margincast.methods.profile import Profile

_FINEST_LEVEL = 4  # sixteen times the first grid's cells
# The error from time that is aimed for, as a share of MVA: by default, and at the least.
USUAL_TIME_ERROR, _LEAST_TIME_TOLERANCE = 1e-3, 1e-4
# A swaption's last days are about 11% of its events. A book with over this share of them aims for
# this share of the tolerance.
_MOSTLY_SWAPTIONS, _SWAPTION_SHARE = 0.07, 0.18
_OVERSTATEMENT = 1.3  # of the true gap by its estimate, at the least
DOUBTFUL = 5e-3  # an error past this share of MVA gets a warning

Attempt = TypeVar("Attempt")


class TimeAccuracy(NamedTuple):
    """Of MVA on one grid. Amounts are in the run's currency."""

    error: float  # the estimate of its distance from the integral over time
    size: float  # ∫|f DIM|, which is MVA itself unless the profile or the funding changes sign
    tolerable: float  # an error that is not worth a finer grid, beside the other errors

    def allowed(self, tolerance: float) -> float:
        """The estimate lies above the true gap, and no finer grid lowers its floor."""
        return max((_OVERSTATEMENT * tolerance + FLOOR) * self.size, self.tolerable)


def time_accuracy(error: float, weights: Array, profile: Profile, least: float) -> TimeAccuracy:
    """An error from time within twice the method's own is tolerable.

    `least` is the measure's `least_size`.
    """
    size = float(abs(weights) @ np.maximum(abs(profile.mean), least))
    return TimeAccuracy(error, size, 2 * profile.weighted_error)


def time_tolerance(quadrature_tolerance: float | None, events: Events) -> float:
    """Ten times quadrature's own, so that one setting tightens both.

    A book that is mostly swaptions has few jumps for its size, so a closer aim costs it little.
    """
    tolerance = USUAL_TIME_ERROR if quadrature_tolerance is None else 10 * quadrature_tolerance
    sizes = abs(events.size)
    if sizes[events.kind == EventKind.LAST_DAYS].sum() > _MOSTLY_SWAPTIONS * sizes.sum():
        tolerance *= _SWAPTION_SHARE
    return max(tolerance, _LEAST_TIME_TOLERANCE)


def refined(
    attempt: Callable[[int], tuple[Attempt, TimeAccuracy]], tolerance: float, events: Events
) -> Attempt:
    """The first attempt, on ever finer levels of grid, whose error from time is small enough."""
    level = 0
    found, accuracy = attempt(level)
    # A figure that is not finite ends this too, and is reported by the caller.
    while accuracy.error > accuracy.allowed(tolerance) > 0 and level < _FINEST_LEVEL:
        gain = 2 if has_many_jumps(events) else 4  # about what each level divides the error by
        needed = math.ceil(math.log(accuracy.error / accuracy.allowed(tolerance), gain))
        level = min(level + needed, _FINEST_LEVEL)
        try:
            found, accuracy = attempt(level)
        except LimitError:
            break
    if accuracy.error > accuracy.allowed(DOUBTFUL) > 0:
        warn(
            f"the integral over time reached {accuracy.error / accuracy.size:.1e} of MVA on its "
            "finest grid, as this margin changes abruptly very often: the reported error has that"
        )
    return found
