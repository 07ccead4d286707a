"""What the engine returns, as plain data."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from margincast.analytics.sets.summary import SetSummary
from margincast.version import __version__

Floats = NDArray[np.float64]
MARGIN_TYPES = ("delta", "vega", "curvature", "fx")
SUPPLIED_TYPES = ("credit", "equity", "commodity", "add_on", "schedule")  # only with a CRIF


class RunOffFigures(TypedDict):
    """The trades that are known only by their CRIF, with their Euler shares."""

    trades: list[str]
    spot_im: float
    mva: float
    share_of_spot_im: float  # 1 is all of it
    share_of_mva: float


def run_off_figures(
    trades: list[str], spot_im: float, mva: float, all_spot_im: float, all_mva: float
) -> RunOffFigures:
    return RunOffFigures(
        trades=trades,
        spot_im=spot_im,
        mva=mva,
        share_of_spot_im=spot_im / all_spot_im if all_spot_im else 0.0,
        share_of_mva=mva / all_mva if all_mva else 0.0,
    )


class SetTotals(NamedTuple):
    """One netting set's margin today and MVA, and how much of each is run off."""

    spot_im: float
    mva: float
    run_off: RunOffFigures | None


TotalsBySet = dict[str | None, SetTotals]


class GroupForecast(TypedDict):
    """When the netting sets that share a threshold may pass it. Chances are risk-neutral."""

    id: str | None  # the group's name, or that of a set which shares its threshold with none
    netting_sets: list[str]
    threshold: float
    margin_today: float  # before the threshold
    above: Floats  # on each date, the chance that margin is over the threshold
    crossed: Floats  # that it has been, on that or any earlier reported date
    paths: int  # so a chance p has a standard error of at most √(p (1 - p) / paths)
    quantiles: dict[float, Floats]  # of margin before the threshold, not discounted


def joint_run_off(sets: Sequence[SetTotals]) -> RunOffFigures | None:
    if not (found := [one.run_off for one in sets if one.run_off]):
        return None
    trades = [name for one in found for name in one["trades"]]
    theirs = sum(one["spot_im"] for one in found), sum(one["mva"] for one in found)
    whole = sum(one.spot_im for one in sets), sum(one.mva for one in sets)
    return run_off_figures(trades, *theirs, *whole)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DimFigures:
    """Amounts are in `currency`. Settings that the method does not use are None."""

    times: Floats  # years, ACT/365F
    dates: list[dt.date] | None
    dim: Floats  # discounted
    error: Floats
    dim_by_type: dict[str, Floats]  # shares that add up to `dim`
    quantiles: dict[float, Floats] | None
    mva: float
    mva_error: float  # from the method and, for the exact integral, from time
    mva_time_error: float | None = None  # that second part
    spot_im: float
    spot_im_by_type: dict[str, float]
    npv: float  # this and today's sensitivities are of the modelled trades
    npv_by_trade: dict[str, float]
    deltas: dict[str, dict[str, float]]  # today's, per basis point, by sub-curve and tenor
    vegas: dict[str, dict[str, float]]  # today's, times volatility, by currency and expiry
    # Results that were stored before 0.2.0 have none of the next seven.
    fx_vegas: dict[str, dict[str, float]] = field(
        default_factory=dict
    )  # per point, by pair, expiry
    fx_deltas: dict[str, float] = field(default_factory=dict)  # per 1%, by foreign currency
    inflation_deltas: dict[str, float] = field(default_factory=dict)  # per basis point, by currency
    basis_deltas: dict[str, float] = field(default_factory=dict)  # likewise
    # For each trade that has flows which SIMM does not count, as they are exempt or it is out of
    # scope, their part of its value.
    exempt_npv_by_trade: dict[str, float] = field(default_factory=dict)
    run_off: RunOffFigures | None = None
    # For each trade that is both modelled and supplied, how the two differ, the largest gap first.
    gaps: list[dict[str, Any]] = field(default_factory=list)
    # A summary of each netting set. Results that were stored before 0.3.0 have none.
    book: list[SetSummary] = field(default_factory=list)
    groups: list[GroupForecast] = field(default_factory=list)  # each that has a threshold
    # Of the collateral that the whole run needs, with its haircuts. Not discounted.
    collateral_quantiles: dict[float, Floats] | None = None
    collected: Self | None = None  # with `side = "both"`: the same figures for that side
    currency: str
    method: str
    integration: str = "sum"  # the default is that of results stored before there was a choice
    tolerance: float | None
    paths: int | None
    seed: int | None
    sampler: str | None
    simm_version: str
    sensitivities: str
    side: str
    notes: list[str]  # the warnings, and how the market was built and the method chosen
    input_hashes: dict[str, str]
    netting_sets: Mapping[str, Self] = field(default_factory=dict)  # empty if none is named
    version: str = __version__
