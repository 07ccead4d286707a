"""What the analytics return, as plain data. Amounts are in the run's currency."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from margincast.analytics.sets.figures import Floats, RunOffFigures
from margincast.analytics.sets.summary import SetSummary


class Greek(NamedTuple):
    group: str
    name: str
    bump: str
    value: float  # MVA's derivative, times the bump
    error: float | None = None  # the standard error, after Monte Carlo


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    currency: str
    record: dict[str, Any]  # versions, the method with its settings, and the inputs' hashes
    run_off: RunOffFigures | None = None  # in the book as it stands
    book: list[SetSummary]  # likewise, for each netting set


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GreeksFigures(Answer):
    mva: float
    greeks: list[Greek]


@dataclass(frozen=True, eq=False, repr=False)
class Share:
    id: str
    netting_set: str | None
    mva: float
    spot_im: float
    times: Floats  # of its netting set
    dim: Floats
    is_run_off: bool = False  # whether it is known only by its rows in a supplied CRIF


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AllocationFigures(Answer):
    mva: float
    spot_im: float
    trades: list[Share]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CvaChange:
    """Net of variation and initial margin, but for the last. All are None with no `[credit]`."""

    cva_before: float | None = None  # of the netting sets that the question touches
    incremental_cva: float | None = None
    cva_error: float | None = None  # of the incremental CVA
    incremental_cva_by_case: dict[str, float] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class SetChange(CvaChange):
    """What a what-if question does to one netting set's DIM, MVA and CVA."""

    id: str | None
    mva_before: float
    mva_after: float
    incremental_mva: float
    error: float  # of the incremental MVA
    spread_bp: float | None  # that cost as a running spread, if the trades have an annuity
    method: str
    times: Floats
    incremental_dim: Floats
    dim_error: Floats
    is_new: bool  # whether the book has no such netting set, so that the trades open one


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WhatIfFigures(CvaChange, Answer):
    """Of the whole run. If `ranked`, the sets are alternatives and these are for the cheapest."""

    mva_before: (
        float | None
    )  # None if any netting set failed, as are `mva_after`, `spot_im`, `run_off`
    mva_after: float | None
    incremental_mva: float
    error: float
    spread_bp: float | None
    ranked: bool
    spot_im: float | None  # of the book as it stands, before any threshold
    new_netting_sets: list[str]  # which the added trades open
    default_settlements: dict[str, str]  # by id, for the added swaptions that state none
    netting_sets: list[SetChange]  # cheapest first
    failures: dict[str, str]  # the cause, for each set that failed. The question touches none.
