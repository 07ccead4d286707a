"""What adding or unwinding trades does to one netting set's DIM and MVA.

Before and after share their dates and their nodes or paths, so most of the error cancels.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from margincast.analytics.sets.figures import TotalsBySet
from margincast.analytics.sets.run_off_share import set_totals
from margincast.analytics.sets.summary import SetSummary, set_summaries
from margincast.analytics.what_if.baseline import Baseline
from margincast.analytics.what_if.change import QUOTE_TOLERANCE, ChangeEstimator
from margincast.basics.arrays import Array, Float
from margincast.errors import InputError
from margincast.integration.grid import TimeGrid
from margincast.measures.base import total
from margincast.measures.margin import UNWEIGHTED
from margincast.methods.estimate import estimate
from margincast.methods.numerics import Numerics
from margincast.netting.claims import net_book
from margincast.netting.currencies import quadrature_obstacle, simulated_currencies
from margincast.netting.dates import continued_times
from margincast.netting.job import Job
from margincast.netting.limits import warn_of_short_curves
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.trades.base import Trade


@dataclass(frozen=True)
class Cost:
    """DIM on the reported dates and MVA, with their errors: of a netting set, or of a change."""

    times: Float[Array, " date"]
    dim: Float[Array, " date"]
    error: Float[Array, " date"]
    mva: float
    mva_error: float
    numerics: Numerics  # settled
    # Of a netting set: its margin today and run-off, and the cells that its integral came to.
    totals: TotalsBySet | None = None
    edges: Float[Array, " edge"] | None = None


def own_cost(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    numerics: Numerics,
    is_asked: bool = False,
) -> Cost:
    """Of a netting set as it stands. Unless that `is_asked` for itself, a later question may use
    the settings that this one does not, so they get no warning.
    """
    netting_set = net_netting_set(job, numerics.method)
    numerics = numerics.for_book(netting_set.netted.has_options)
    numerics = numerics if is_asked else numerics.only_for(netting_set.obstacle)
    found = estimate(netting_set, numerics, progress, execution)
    grid, profile = found.grid, found.profile
    dim = total(margin_of(job).by_netting_set(profile.by_figure))
    by_date = dim[grid.reported], profile.error[grid.reported]
    own = set_totals(netting_set, found)
    figures = grid.reported_times, *by_date, found.mva, found.mva_error
    return Cost(*figures, found.numerics, own, grid.edges)


@dataclass
class PreparedSet:
    """A netting set with its own cost found, and whatever it keeps for questions."""

    job: Job
    before: Cost
    numerics: Numerics  # as the user gave them

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline(self.job, TimeGrid.of(self.before.times, self.before.edges))

    @cached_property
    def summaries(self) -> list[SetSummary]:
        assert self.before.totals
        return set_summaries(self.job, {k: one.spot_im for k, one in self.before.totals.items()})

    def get_ready(self) -> None:
        """Keeps the book's risk for quotes, unless the user chose the paths that each must run."""
        if self.before.numerics.method == "quadrature" or not self.numerics.paths:
            # A model too volatile for the longest par instruments is left to each question.
            with suppress(InputError), ONE_BLAS_THREAD:
                self.baseline.keep(self.before.numerics)

    def change(self, job: Job, added: Sequence[Trade], unwind: Collection[str]) -> Cost:
        """`job` is this set's, with a market for every currency and a place for every trade."""
        before, book = self.before, self.baseline.netted
        unwound = [trade for trade in self.job.trades if trade.id in unwind]
        if not added and not book.run_off and len(unwound) == len(self.job.trades):
            return replace(before, dim=-before.dim, mva=-before.mva)
        moves = net_book(job, added, unwound, never_empty=True)
        if book.run_off and not book.run_off.supplied.ids.isdisjoint(unwind):
            moves = replace(moves, run_off=book.run_off.without(unwind))
        warn_of_short_curves(job, moves)
        currencies = simulated_currencies(job, (book, moves), self.numerics.method)
        asked = self.numerics.for_book(book.has_options or moves.has_options)
        obstacle = quadrature_obstacle(job, (book, moves), currencies)
        if (obstacle or asked.method == "mc") and before.numerics.method == "quadrature":
            asked = replace(asked, tolerance=None)  # it served the set's own cost
        numerics = asked.to_tolerance(obstacle)
        if self.baseline.kept_for == ("mc", currencies) and asked.tolerance is None:
            numerics = replace(numerics, tolerance=QUOTE_TOLERANCE)
        times = continued_times(job, before.times, moves.last_payment)
        question = ChangeEstimator(
            self.baseline, job, moves, currencies, numerics, times, before.mva, before.mva_error
        )
        with ONE_BLAS_THREAD:
            grid, profile, mva, error, paths = question.answer()
        dim, errors = (
            np.pad(row[grid.reported], (0, len(times) - len(grid.reported)))
            for row in (({UNWEIGHTED: profile.mean} | profile.by_figure)[UNWEIGHTED], profile.error)
        )
        return Cost(times, dim, errors, mva, error, replace(numerics, paths=paths))


def annuity(job: Job, trades: Sequence[Trade]) -> float:
    """Today's value, in the run's currency, of a rate of 1 a year on each of these trades.

    That is on a swap's fixed leg, a basis swap's paid leg, or an option's underlying.
    """
    book = net_book(job, trades)
    total = 0.0
    for one in book.positions:
        counts = [claim.has_annuity for claim in one.pricer.claims]
        annuities = np.abs(one.pricer.annuities(one.rates_in(book.rates)))
        total += float(annuities @ counts) * job.fx_spot(one.layout.currencies[0])
    return total
