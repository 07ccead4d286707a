"""How much of a netting set's margin rests on trades that are run off rather than modelled."""

from dataclasses import replace

import numpy as np

from margincast.analytics.sets.figures import SetTotals, TotalsBySet, run_off_figures
from margincast.basics.arrays import safe_ratio
from margincast.basics.trees import take
from margincast.integration.grid import TimeGrid
from margincast.measures.base import Figures, total
from margincast.measures.run_off_share import RUN_OFF, RunOffShare
from margincast.methods.estimate import Estimate, Estimator
from margincast.methods.numerics import Numerics
from margincast.netting.margin import before_threshold, margin_of
from margincast.netting.netting_set import NettingSet

# A share is wanted to about a tenth of a percent, so it need not cost as much as MVA itself.
_PATHS, _TOLERANCE = 1024, 1e-2


def set_totals(netting_set: NettingSet, found: Estimate) -> TotalsBySet:
    """For each of its netting sets. The shares of trades that are run off take a short run."""
    job, run_off = netting_set.job, netting_set.netted.run_off
    spot_im, by_figure = netting_set.spot_im_by_set, found.profile.by_figure
    mva = {
        name: float(
            found.weights @ (total(netting_set.of_set(name, by_figure)) + 0 * found.weights)
        )
        for name in spot_im
    }
    if not job.margin.members:
        mva = dict.fromkeys(spot_im, found.mva)
    shares = _shares(netting_set, found.numerics) if run_off and run_off.trades else None
    known = dict.fromkeys(run_off.trades if run_off else ())
    by_set = {name or None: one.ids for name, one in job.supplied.items()}

    def of(name: str | None) -> SetTotals:
        whole = spot_im[name], mva[name]
        if not (theirs := [one for one in known if one in by_set.get(name, ())]):
            return SetTotals(*whole, None)
        today, later = [_share(netting_set.of_set(name, one)) for one in shares or ()] or (1.0, 1.0)
        parts = today * whole[0], later * whole[1]
        return SetTotals(*whole, run_off_figures(theirs, *parts, *whole))

    return {name: of(name) for name in spot_im}


def _share(figures: Figures) -> float:
    return float(np.sum(safe_ratio(figures[RUN_OFF], total(figures))))


def _shares(netting_set: NettingSet, numerics: Numerics) -> tuple[Figures, Figures] | None:
    """`RunOffShare` today, and its MVA. None if there is no modelled trade to share with."""
    job, grid = netting_set.job, netting_set.grid
    if not job.trades:
        return None
    book = replace(netting_set.book.in_simm(), has_growths=True)
    supplied = take(book.supplied_on(TimeGrid.of(np.zeros(1))), 0)
    risk = netting_set.todays.total._replace(supplied=supplied)
    today = RunOffShare(before_threshold(job)).figures([risk])
    if numerics.method == "mc":
        numerics = replace(numerics, paths=min(numerics.paths or _PATHS, _PATHS))
    else:
        numerics = replace(numerics, tolerance=_TOLERANCE)
    if grid.is_cell.any():  # the reported dates then have no weight
        grid = grid.reporting(np.zeros(1))
    found = Estimator(netting_set, book, RunOffShare(margin_of(job))).on_grid(grid, numerics)
    return today, {name: found.weights @ one for name, one in found.profile.by_figure.items()}
