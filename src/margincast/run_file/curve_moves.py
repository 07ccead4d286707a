"""A `history` under `[domain]`: the principal components of a curve's past moves, as inputs."""

import datetime as dt
from bisect import bisect_right
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Count, Date, Fraction
from margincast.basics.terms import Terms
from margincast.errors import InputError, warn
from margincast.formats.market.quotes import Role
from margincast.formats.sources.files import Inputs
from margincast.inputs.curves import AnyCurve, DailySpec
from margincast.inputs.rates import Rates
from margincast.market.curves import Curve, TableCurve
from margincast.states.coordinates import KNOTS, MAX_DAYS
from margincast.states.readings import zero_rates

MAX_HISTORY_DAYS = 20_000
_LEAST_MOVES = 20
# Root mean squares of a component, as rates. One basis point at a long tenor can be 0.3% of a
# netted book's MVA, so by default small components are kept too.
_NO_MOVE, _SMALL_MOVE, _USUAL_COMPONENTS = 1e-8, 2.5e-5, 10
# A small component's past says little of its future, and a network is close to linear in it.
_LEAST_REACH = 5e-4
_SAME_END = 0.5  # years: a last pillar shifts by days from one day's curve to the next


class History(Terms):
    """The ranges cover the share `coverage` of the curve's past moves over `horizon` days."""

    curve: AnyCurve | None = None  # the default is the currency's own
    components: Annotated[Count, Field(ge=1, le=len(KNOTS))] | None = None
    coverage: Annotated[Fraction, Field(ge=0.5)] = 0.99
    horizon: Annotated[Count, Field(ge=1, le=3650)] = MAX_DAYS  # calendar days
    since: Date | None = None

    @model_validator(mode="before")
    @classmethod
    def _allow_true(cls, given: Any) -> Any:
        return {} if given is True else given


class Components(NamedTuple):
    shapes: Float[Array, "component knot"]  # each has a root mean square of 1
    reach: Float[Array, " component"]  # its range runs from minus this to this


def read_components(
    history: History, rates: Rates, currency: str, place: str, inputs: Inputs
) -> Components:
    """Days after the valuation date take no part, as nobody knew them then."""
    source = history.curve or rates.curve
    if not isinstance(source, DailySpec):
        raise InputError(
            f"{place}: needs a `curve` with a file of many days: of the type us-treasury, "
            "ecb-svensson or quotes"
        )
    curves = source.by_day(inputs, Role(currency, rates.indices(currency, inputs)[0]))
    first, last = history.since or dt.date.min, inputs.valuation_date or dt.date.max
    days = [day for day in sorted(curves) if first <= day <= last]
    if len(days) > MAX_HISTORY_DAYS:
        raise InputError(
            f"{place}: {len(days):,} days are past the limit of {MAX_HISTORY_DAYS:,}: give `since`"
        )
    starts, ends = _spans(days, history.horizon)
    if len(starts) < _LEAST_MOVES:
        raise InputError(
            f"{place}: the {len(days):,} days up to the valuation date hold {len(starts)} moves "
            f"of {history.horizon} days, and at least {_LEAST_MOVES} are needed: give more days"
        )
    built = {day: curves[day]() for day in days}
    _question_short_curves(built, place)
    levels = np.array([zero_rates(curve) for curve in built.values()])
    found = principal_moves(levels[ends] - levels[starts], history.components, history.coverage)
    if len(found.reach) < (history.components or 1):
        raise InputError(
            f"{place}: the curve has moved in only {len(found.reach)} ways: give more days, or "
            "fewer `components`"
        )
    inputs.notes.append(
        f"{currency}: the domain covers {history.coverage:.1%} of {len(starts):,} moves of "
        f"{history.horizon} days, from {days[0]} to {days[-1]}"
    )
    return found


def _question_short_curves(curves: dict[dt.date, Curve], place: str) -> None:
    """A day that lacks its long quotes is extrapolated there, which looks like a large move."""
    ends = {
        day: min(curve.times[-1], KNOTS[-1])
        for day, curve in curves.items()
        if isinstance(curve, TableCurve)
    }
    longest = max(ends.values(), default=0.0)
    if short := [day for day, end in ends.items() if end < longest - _SAME_END]:
        warn(
            f"{place}: on {len(short):,} of {len(ends):,} days, the first being {short[0]}, the "
            f"curve ends before {longest:.0f} years, and its extrapolation counts as a move: fill "
            "in the long quotes, delete those days, or give `since`"
        )


def _spans(days: list[dt.date], horizon: int) -> tuple[list[int], list[int]]:
    """Each day with the last one within the horizon after it, if that is over half way."""
    numbers = [day.toordinal() for day in days]
    ends = [bisect_right(numbers, number + horizon) - 1 for number in numbers]
    starts = [
        start
        for start, end in enumerate(ends)
        if 2 * (numbers[end] - numbers[start]) > horizon and numbers[start] + horizon <= numbers[-1]
    ]
    return starts, [ends[start] for start in starts]


def principal_moves(
    moves: Float[Array, "move knot"], count: int | None, coverage: float
) -> Components:
    """Moves are taken about 0, not about their mean, so that the domain's centre is today's curve.

    Every range is the same multiple of its component's root mean square: the least for which the
    share `coverage` of the moves is inside all the ranges at once. But none is under ±5 bp.
    """
    _, sizes, directions = np.linalg.svd(moves, full_matrices=False)
    deviations = sizes[: count or _USUAL_COMPONENTS] / np.sqrt(moves.size)
    deviations = deviations[deviations > (_NO_MOVE if count else _SMALL_MOVE)]
    shapes = directions[: len(deviations)] * np.sqrt(len(KNOTS))
    # An eigenvector's sign is arbitrary. Here a positive input raises the longest rate.
    shapes = shapes * np.where(shapes[:, -1:] < 0, -1.0, 1.0)
    scores = moves @ shapes.T / len(KNOTS) / deviations
    multiple = np.quantile(np.abs(scores).max(axis=1, initial=0.0), coverage, method="inverted_cdf")
    return Components(shapes, np.maximum(multiple * deviations, _LEAST_REACH))
