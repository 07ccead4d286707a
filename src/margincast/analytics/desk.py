"""Greeks of a whole job: each netting set on its own, then together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from margincast.analytics.greek_inputs import summed
from margincast.analytics.greeks import greeks
from margincast.analytics.record import record
from margincast.analytics.results import Greek, GreeksFigures
from margincast.engine.estimate import Estimate, estimate
from margincast.engine.figures import Standing, joint_run_off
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


@dataclass(frozen=True)
class SetGreeks:
    mva: float
    numerics: Numerics  # settled
    greeks: list[Greek]
    standing: Standing


def _as_in_dim(job: Job, numerics: Numerics, execution: Execution) -> tuple[NettingSet, Estimate]:
    """So that every command gives one MVA. The kernels' run has given the warnings already."""
    with recorded_warnings():
        netting_set = net_netting_set(job, numerics.method)
        return netting_set, estimate(netting_set, numerics, execution=execution.within("dim"))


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
