"""What `exposure` returns, as plain data. Amounts are in the run's currency."""

import datetime as dt
from dataclasses import dataclass, field

from margincast.analytics.sets.answers import Answer
from margincast.analytics.sets.figures import Floats

ADJUSTMENTS = "cva", "cva_error", "dva", "dva_error"  # a `Case`'s figures that are not by date


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Exposure under one kind of collateral. Each error is a standard error, but as noted."""

    epe: Floats  # discounted, by the date on which collateral is last exchanged
    epe_error: Floats
    ene: Floats  # positive: the counterparty's exposure to us
    ene_error: Floats
    pfe: dict[float, Floats] | None  # by level, not discounted. None for a sum of netting sets.
    pfe_error: dict[float, Floats] | None
    cva: float
    cva_error: float  # with the exact integral, this includes the estimate for time
    dva: float | None  # None if our own credit is not given
    dva_error: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """By date, the chance that the close-out loss exceeds the initial margin that covers it."""

    collected: Floats
    collected_error: Floats
    posted: Floats
    posted_error: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SetExposure:
    """The exposure of one netting set, or of several added up, in each case of collateral."""

    id: str | None
    times: Floats  # years
    dates: list[dt.date] | None
    uncollateralised: Case
    variation_margin: Case
    initial_margin: Case  # beside variation margin
    backtest: Backtest | None  # None for a sum of netting sets
    cva_saved: float  # by initial margin
    spot_im: float  # as `dim` gives it: today, before any threshold
    mva: float
    mva_error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExposureFigures(SetExposure, Answer):
    """Of the whole run: the sum of any `netting_sets`."""

    close_out_days: int
    flows_in_close_out: str
    netting_sets: list[SetExposure] = field(default_factory=list)
