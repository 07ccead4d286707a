"""How much of a netting set's margin rests on trades that are run off rather than modelled."""

from dataclasses import replace

from margincast.engine.compile import CompiledBook
from margincast.engine.figures import RunOffFigures, Standing, run_off_figures
from margincast.engine.measures import before_threshold, margin_of
from margincast.engine.prepare import with_supplied
from margincast.engine.solve import Solved, method_of
from margincast.engine.today import todays_figures
from margincast.measures.base import Figures
from margincast.measures.euler import RunOffShare
from margincast.risk import Risk
from margincast.runtime.execution import IN_PROCESS
from margincast.runtime.kernels import call, jit
from margincast.runtime.progress import no_progress

# A share is wanted to about a tenth of a percent, so it need not cost as much as MVA itself.
_MOST_PATHS, _TOLERANCE = 1024, 1e-2


def margin_today(solved: Solved) -> float:
    """Before the threshold."""
    return sum(todays_figures(solved.compiled, before_threshold(solved.job)).figures.values())


def standing(solved: Solved) -> Standing:
    spot_im = margin_today(solved)
    return Standing(spot_im, solved.mva, run_off_share(solved, spot_im))


def run_off_share(solved: Solved, spot_im: float) -> RunOffFigures | None:
    """Their Euler shares of today's margin and of MVA. None if there are no such trades."""
    book = solved.compiled.book
    if book.run_off is None or not book.run_off.trades:
        return None
    of_today, of_mva = spot_im, solved.mva
    if book.positions:
        own, margin = (
            solved.compiled.with_growths(of_run_off_too=True),
            before_threshold(solved.job),
        )
        shares = call(_figures, RunOffShare(margin), todays_figures(own, margin).total)
        of_today, of_mva = shares["run off"].item(), solved.mva * _share_of_mva(solved, own)
    return run_off_figures(book.run_off.trades, of_today, of_mva, spot_im, solved.mva)


@jit()
def _figures(measure: RunOffShare, risk: Risk) -> Figures:
    return measure.figures([risk])


def _share_of_mva(solved: Solved, with_growths: CompiledBook) -> float:
    books = (with_supplied(solved.integrand.books[0], with_growths.dates.supplied),)
    integrand = replace(solved.integrand, measure=RunOffShare(margin_of(solved.job)), books=books)
    numerics = solved.numerics
    if numerics.paths:
        numerics = replace(numerics, paths=min(numerics.paths, _MOST_PATHS))
    else:
        numerics = replace(numerics, tolerance=_TOLERANCE)
    method = method_of(numerics, with_growths)
    profile = method.expect(integrand, solved.weights, no_progress, IN_PROCESS)
    whole = float(solved.weights @ profile.mean)
    return float(solved.weights @ profile.by_figure["run off"]) / whole if whole else 0.0
