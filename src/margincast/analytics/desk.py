"""Allocation and Greeks of a whole job: each netting set on its own, then together."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from margincast.analytics.allocation import Shares, shares
from margincast.analytics.greek_inputs import summed
from margincast.analytics.greeks import greeks
from margincast.analytics.results import AllocationFigures, Greek, GreeksFigures, Share
from margincast.arrays import safe_ratio
from margincast.engine.estimate import Estimate, estimate
from margincast.engine.figures import Standing, joint_run_off, run_off_figures
from margincast.engine.loop import each_netting_set
from margincast.engine.netting_set import NettingSet, compile_netting_set, net_netting_set
from margincast.engine.run_off_share import standing
from margincast.engine.solve import solve
from margincast.engine.summary import book_summary
from margincast.engine.totals import Incomplete
from margincast.errors import warn
from margincast.job import Job
from margincast.methods.numerics import Numerics
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress, part_of
from margincast.version import __version__


@dataclass(frozen=True)
class SetShares:
    mva: float
    numerics: Numerics  # settled
    shares: Shares

    def by_trade(self, netting_set: str | None) -> list[Share]:
        own = self.shares
        rows = zip(
            own.ids, own.mva.tolist(), own.spot_im.tolist(), own.dim, own.is_run_off, strict=True
        )
        return [
            Share(name, netting_set, mva, spot_im, own.times, dim, is_run_off)
            for name, mva, spot_im, dim, is_run_off in rows
        ]


@dataclass(frozen=True)
class SetGreeks:
    mva: float
    numerics: Numerics  # settled
    greeks: list[Greek]
    standing: Standing


def record(job: Job, used: Sequence[Numerics]) -> dict[str, Any]:
    """How an answer was found. Any set that was simulated makes the whole a simulated one."""
    numerics = next((one for one in used if one.method == "mc"), used[0])
    return {
        "version": __version__,
        "simm_version": job.margin.parameters.version,
        **asdict(numerics),
        "integration": job.grid.integration,
        "notes": list(job.notes),
        "input_hashes": dict(job.hashes),
    }


def set_shares(
    job: Job, progress: Progress, execution: Execution, *, numerics: Numerics
) -> SetShares:
    netting_set = compile_netting_set(job, numerics.method)
    solved = solve(netting_set, numerics, part_of(progress, 0.0, 0.4), execution)
    own = shares(solved, part_of(progress, 0.4, 1.0))
    _, whole = _as_in_dim(job, numerics, execution)
    # The kernels' paths are not those of `dim`, so they give only the proportions of its figures.
    by_date = safe_ratio(whole.profile.mean[whole.grid.reported], own.dim.sum(axis=0))
    mva = own.mva * safe_ratio(np.float64(whole.mva), own.mva.sum())
    own = replace(own, mva=mva, dim=own.dim * by_date, dim_by_tenor=own.dim_by_tenor * by_date)
    return SetShares(whole.mva, solved.numerics, own)


def _as_in_dim(job: Job, numerics: Numerics, execution: Execution) -> tuple[NettingSet, Estimate]:
    """So that every command gives one MVA. The kernels' run has given the warnings already."""
    with recorded_warnings():
        netting_set = net_netting_set(job, numerics.method)
        return netting_set, estimate(netting_set, numerics, execution=execution.within("dim"))


def trade_shares(job: Job, found: dict[str | None, SetShares]) -> list[Share]:
    """In the job's order, and then those that only a supplied CRIF has."""
    every = [share for name, one in found.items() for share in one.by_trade(name)]
    places = {(trade.netting_set, trade.id): at for at, trade in enumerate(job.trades)}
    return sorted(every, key=lambda share: places.get((share.netting_set, share.id), len(places)))


def allocate_job(
    job: Job,
    unread: Mapping[str, str],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> AllocationFigures | Incomplete:
    work, execution = partial(set_shares, numerics=numerics), execution.within("allocate")
    found = each_netting_set(job, work, numerics, progress, execution, failed=unread)
    return found.joined(job, _joint_allocation)


def _joint_allocation(job: Job, found: dict[str | None, SetShares]) -> AllocationFigures:
    trades = trade_shares(job, found)
    mva, spot_im = sum(one.mva for one in found.values()), sum(one.spot_im for one in trades)
    run_off = None
    if own := [share for share in trades if share.is_run_off]:
        theirs = sum(share.spot_im for share in own), sum(share.mva for share in own)
        run_off = run_off_figures([share.id for share in own], *theirs, spot_im, mva)
    return AllocationFigures(
        currency=job.currency,
        record=record(job, [one.numerics for one in found.values()]),
        run_off=run_off,
        book=book_summary(job, {k: float(one.shares.spot_im.sum()) for k, one in found.items()}),
        mva=mva,
        spot_im=spot_im,
        trades=trades,
    )


def _set_greeks(
    job: Job, progress: Progress, execution: Execution, *, numerics: Numerics
) -> SetGreeks:
    netting_set = compile_netting_set(job, numerics.method)
    solved = solve(netting_set, numerics, part_of(progress, 0.0, 0.25), execution)
    found = greeks(solved, part_of(progress, 0.25, 1.0))
    netted, whole = _as_in_dim(job, numerics, execution)
    return SetGreeks(whole.mva, solved.numerics, found, standing(netted, whole.numerics, whole.mva))


def greeks_of_job(
    job: Job,
    unread: Mapping[str, str],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> GreeksFigures | Incomplete:
    work, execution = partial(_set_greeks, numerics=numerics), execution.within("greeks")
    found = each_netting_set(job, work, numerics, progress, execution, failed=unread)
    if job.supplied:
        warn(
            f"these Greeks hold the supplied amounts as they are in {job.currency}, with each "
            "trade's gap to the model, and the dollar thresholds of risks that no model moves"
        )
    return found.joined(job, _joint_greeks)


def _joint_greeks(job: Job, sets: dict[str | None, SetGreeks]) -> GreeksFigures:
    found = sets.values()
    return GreeksFigures(
        currency=job.currency,
        record=record(job, [one.numerics for one in found]),
        book=book_summary(job, {name: one.standing.spot_im for name, one in sets.items()}),
        mva=sum(one.mva for one in found),
        greeks=summed(greek for one in found for greek in one.greeks),
        run_off=joint_run_off([one.standing for one in found]),
    )
