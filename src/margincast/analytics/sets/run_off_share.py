"""How much of a netting set's margin rests on trades that are run off rather than modelled."""

from dataclasses import replace

import numpy as np

from margincast.analytics.sets.figures import RunOffFigures, SetTotals, run_off_figures
from margincast.basics.trees import take
from margincast.integration.grid import TimeGrid
from margincast.measures.run_off_share import RunOffShare
from margincast.methods.estimate import Estimator
from margincast.methods.numerics import Numerics
from margincast.netting.margin import before_threshold, margin_of
from margincast.netting.netting_set import NettingSet
from margincast.pricing.book import Book

# A share is wanted to about a tenth of a percent, so it need not cost as much as MVA itself.
_PATHS, _TOLERANCE = 1024, 1e-2


def set_totals(netting_set: NettingSet, numerics: Numerics, mva: float) -> SetTotals:
    """`numerics` are settled, and gave this `mva`."""
    spot_im = netting_set.spot_im
    return SetTotals(spot_im, mva, run_off_share(netting_set, numerics, spot_im, mva))


def run_off_share(
    netting_set: NettingSet, numerics: Numerics, spot_im: float, mva: float
) -> RunOffFigures | None:
    """Their Euler shares of today's margin and of MVA. None if there are no such trades."""
    job, netted = netting_set.job, netting_set.netted
    if netted.run_off is None or not netted.run_off.trades:
        return None
    of_today, of_mva = spot_im, mva
    if netted.positions:
        book = replace(netting_set.book.in_simm(), has_growths=True)
        supplied = take(book.supplied_on(TimeGrid.of(np.zeros(1))), 0)
        risk = netting_set.todays.total._replace(supplied=supplied)
        of_today = RunOffShare(before_threshold(job)).figures([risk])["run off"].item()
        of_mva = mva * _share_of_mva(netting_set, book, numerics)
    return run_off_figures(netted.run_off.trades, of_today, of_mva, spot_im, mva)


def _share_of_mva(netting_set: NettingSet, book: Book, numerics: Numerics) -> float:
    job, grid = netting_set.job, netting_set.grid
    if numerics.method == "mc":
        numerics = replace(numerics, paths=min(numerics.paths or _PATHS, _PATHS))
    else:
        numerics = replace(numerics, tolerance=_TOLERANCE)
    if grid.is_cell.any():  # the reported dates then have no weight
        grid = grid.reporting(np.zeros(1))
    found = Estimator(netting_set, book, RunOffShare(margin_of(job))).on_grid(grid, numerics)
    theirs = float(found.weights @ found.profile.by_figure["run off"])
    return theirs / found.mva if found.mva else 0.0
