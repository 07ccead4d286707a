"""Netting sets added up. Margin never offsets between them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from margincast.analytics.sets.figures import DimFigures, SetTotals, joint_run_off
from margincast.basics.arrays import Array


class Incomplete(NamedTuple):
    """A run in which some sets failed, and which therefore has no total."""

    results: dict[str, Any]  # the command's figures for each other set, as if it were the whole run
    failures: dict[str, str]  # the cause, by netting set


def sum_of_sets(sets: Mapping[str, DimFigures], aligned: list[DimFigures]) -> DimFigures:
    """Errors add in full: the sets share their random numbers, so they may not offset."""
    longest = max(aligned, key=lambda figures: len(figures.times))

    def by_date(rows: list[Array]) -> Array:
        return np.sum([np.pad(row, (0, len(longest.times) - len(row))) for row in rows], axis=0)

    def merged(tables: list[dict[str, dict[str, float]]]) -> dict[str, dict[str, float]]:
        names = dict.fromkeys(name for table in tables for name in table)
        return {name: _added([table[name] for table in tables if name in table]) for name in names}

    parts = list(sets.values())
    gaps = [{"netting_set": name} | gap for name, one in sets.items() for gap in one.gaps]
    time_errors = [part.mva_time_error for part in parts]
    # Any set that was simulated makes the total a simulated one.
    settings = next((part for part in parts if part.method == "mc"), longest)
    return replace(
        settings,
        times=longest.times,
        dates=longest.dates,
        dim=by_date([figures.dim for figures in aligned]),
        error=by_date([figures.error for figures in aligned]),
        dim_by_type={
            name: by_date([one.dim_by_type[name] for one in aligned if name in one.dim_by_type])
            for name in dict.fromkeys(name for one in aligned for name in one.dim_by_type)
        },
        quantiles=longest.quantiles if len(parts) == 1 else None,  # the paths give the sum's
        mva=sum(part.mva for part in parts),
        mva_error=sum(part.mva_error for part in parts),
        mva_time_error=None if None in time_errors else sum(filter(None, time_errors), 0.0),
        spot_im=sum(part.spot_im for part in parts),
        npv=sum(part.npv for part in parts),
        npv_by_trade={name: npv for part in parts for name, npv in part.npv_by_trade.items()},
        spot_im_by_type=_added([part.spot_im_by_type for part in parts]),
        deltas=merged([part.deltas for part in parts]),
        vegas=merged([part.vegas for part in parts]),
        fx_vegas=merged([part.fx_vegas for part in parts]),
        fx_deltas=_added([part.fx_deltas for part in parts]),
        inflation_deltas=_added([part.inflation_deltas for part in parts]),
        basis_deltas=_added([part.basis_deltas for part in parts]),
        exempt_npv_by_trade=_added([part.exempt_npv_by_trade for part in parts]),
        run_off=joint_run_off([SetTotals(one.spot_im, one.mva, one.run_off) for one in parts]),
        gaps=sorted(gaps, key=lambda gap: -gap["margin"]),
        book=[summary for part in parts for summary in part.book],
        notes=list(dict.fromkeys(note for part in parts for note in part.notes)),
        netting_sets=dict(sets),
    )


def _added(rows: list[dict[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = {}
    for row in rows:
        for key, value in row.items():
            sums[key] = sums.get(key, 0.0) + value
    return sums
