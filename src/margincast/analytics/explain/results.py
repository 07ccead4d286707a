"""An explanation, as plain data. Amounts are in the runs' currency."""

import datetime as dt
from dataclasses import dataclass

from margincast.analytics.sets.answers import Answer


@dataclass(frozen=True)
class Part:
    """One part of a step, such as one currency's curves or the new trades."""

    name: str
    mva: float
    error: float
    trades: list[str]  # the ids of those that it concerns, in the step of trades
    netting_sets: dict[str, float]  # its `mva` in each set that it moves


@dataclass(frozen=True)
class Step:
    """What one kind of change adds to MVA. Its `parts` add up to it."""

    name: str
    mva: float
    error: float
    parts: list[Part]


@dataclass(frozen=True)
class SetExplanation:
    """One netting set's MVA in each run, and the steps between them."""

    id: str | None
    mva_before: float
    mva_after: float
    error: float  # of the difference
    steps: list[Step]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExplanationFigures(Answer):
    """Its `book` is the new run's."""

    old_date: dt.date | None
    new_date: dt.date | None
    mva_before: float  # as `dim` gives it for the old run
    mva_after: float  # that and the steps
    error: float  # of the difference
    mva_before_error: float
    funding_paid: float  # between the two dates. The step of time has it with a minus sign.
    spot_im_before: float
    spot_im_after: float
    steps: list[Step]
    netting_sets: list[SetExplanation]  # the largest move first
