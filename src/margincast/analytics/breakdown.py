"""What a report shows beyond the profile: shares by trade and by tenor, and quantile bands."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from margincast.analytics.allocation import set_shares, trade_shares
from margincast.analytics.dim import sampled_of
from margincast.analytics.sets.answers import Share
from margincast.analytics.sets.figures import DimFigures, Floats
from margincast.analytics.sets.loop import each_netting_set, with_forks
from margincast.analytics.sets.totals import Incomplete
from margincast.market.tenors import TENORS
from margincast.methods.numerics import Numerics
from margincast.methods.profile import LEVELS
from margincast.netting.job import Job
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress
from margincast.runtime.threads import ONE_BLAS_THREAD

BAND_PATHS = 2048


@dataclass(frozen=True)
class Breakdown:
    trades: list[Share]
    dim_by_tenor: Floats  # [tenor, date]
    # Of several netting sets that had no paths, the costliest. None if the bands are the run's.
    bands_of: str | None
    bands: dict[float, Floats]


def breakdown(
    job: Job, figures: DimFigures, numerics: Numerics, progress: Progress, execution: Execution
) -> Breakdown | Incomplete:
    """`figures` are the job's own, by the same numerics. The user has had their warnings.

    If some netting sets have no shares, the others' figures are given back.
    """
    sets = figures.netting_sets
    costliest = max(sets, key=lambda name: sets[name].mva) if sets else None
    with recorded_warnings(), ONE_BLAS_THREAD:
        work = partial(set_shares, numerics=numerics)
        execution = with_forks(job, execution.within("allocate"))
        found = each_netting_set(job, work, numerics, progress, execution)
        if found.failures:
            causes = {name: f"for the report, {cause}" for name, cause in found.failures.items()}
            return Incomplete({name: sets[name] for name in sets if name not in causes}, causes)
        bands = figures.quantiles or (sets[costliest].quantiles if costliest else None)
        if bands is None:
            own, group = sets[costliest] if costliest else figures, job.by_group()[costliest]
            sampled = sampled_of(group, own.times, Numerics("mc", paths=BAND_PATHS))
            bands = dict(zip(LEVELS, next(iter(sampled.quantiles.values())), strict=True))
    by_tenor = np.zeros((len(TENORS), len(figures.times)))
    for shares in found.results.values():
        # For the chart alone, a set on a grid of its own is interpolated.
        by_tenor += [
            np.interp(figures.times, shares.times, row, right=0) for row in shares.dim_by_tenor
        ]
    return Breakdown(
        trade_shares(job, found.results), by_tenor, None if figures.quantiles else costliest, bands
    )
