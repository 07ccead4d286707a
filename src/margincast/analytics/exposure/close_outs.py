"""Takes some books through a close-out from each of some dates."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.finite import require_finite
from margincast.basics.trees import concatenate, take
from margincast.errors import InputError, problems_error
from margincast.integration.events import SAME_TIME, Events, joined_events
from margincast.integration.grid import TimeGrid
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.steps import TIME_TOLERANCE
from margincast.measures.exposure import CloseOut
from margincast.methods.close_out.peaks import CLOSE_OUT_GROUPS
from margincast.methods.close_out.runner import CloseOutDates, CloseOutProfile, CloseOutRunner
from margincast.methods.numerics import Numerics, sampler_of
from margincast.methods.precision import margined_book
from margincast.netting.claims import book_in, net_book
from margincast.netting.currencies import simulated_currencies
from margincast.netting.job import Job
from margincast.netting.limits import check_limits
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.paths.law import GaussianLaw
from margincast.paths.whole import law_of
from margincast.pricing.book import Book
from margincast.pricing.positions import NettedBook
from margincast.runtime.execution import Execution
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress
from margincast.runtime.threads import ONE_BLAS_THREAD

_READINGS, _FEW_READINGS = 64, 8  # of a piece, at most
_PIECES = 4  # at least, so that a few dates with many paths are spread over the cores too
_MOST_PAID = 1e4  # times today's margin, in single precision
_STATES_A_PIECE = 1 << 20  # whose exposures are all kept, for the quantiles


class NoExposureError(InputError):
    """Paths cannot give the value of one of the trades."""


@dataclass
class CloseOuts:
    """A netting set's book and, for a quote, the added trades less the unwound ones."""

    job: Job
    books: Sequence[NettedBook]
    precision: type = np.float64  # of the figures on paths
    member: str | None = None  # the netting set's name, if the job is a group's

    def __post_init__(self) -> None:
        obstacles = {
            book.trades[trade].id: obstacle
            for book in self.books
            for position in book.positions
            for claim, trade in zip(position.pricer.claims, position.trade_of_claim, strict=True)
            if (obstacle := claim.exposure_obstacle)
        }
        remedy = "Leave it out to get the rest's"
        if problems := [
            f"{self.job.places[name]}: {cause}. {remedy}" for name, cause in obstacles.items()
        ]:
            raise NoExposureError(str(problems_error(problems)))

    @property
    def horizon(self) -> float:
        return max(book.last_payment for book in self.books)

    @property
    def length(self) -> float:
        """Of a close-out, in years."""
        return self.job.close_out.days / DAYS_A_YEAR

    @property
    def path_cost(self) -> float:
        """As a `Book`'s."""
        return sum(book.path_cost for book in self._tabulated)

    @cached_property
    def currencies(self) -> tuple[str, ...]:
        return simulated_currencies(self.job, [*self.books, *self._others], "mc")

    def profiles(
        self,
        times: Float[Array, " date"],
        numerics: Numerics,
        progress: Progress,
        execution: Execution,
        levels: tuple[float, ...] = (),
    ) -> list[CloseOutProfile]:
        """Of the book, and then of it with any quote's trades.

        `times` are in order, and `levels` are those of any quantiles.
        """
        assert numerics.paths and numerics.seed is not None
        job, terms, checkpoint = self.job, self.job.close_out, execution.checkpoint
        for book in self.books:
            check_limits(job, book, TimeGrid.of(times))
        member = (self.member or "") * bool(job.margin.members)
        agreement = CloseOut(margin_of(job), terms.vm_threshold + terms.minimum_transfer, member)
        others = [book_in(job, one, self.currencies).in_simm() for one in self._others]
        runner = CloseOutRunner(
            self._tabulated,
            agreement,
            sampler_of(numerics, CLOSE_OUT_GROUPS),
            numerics.paths,
            levels,
            [replace(one, precision=self.precision) for one in others],
        )
        pieces = list(self._pieces(times, numerics.paths))
        kept = [checkpoint.recall(f"dates-{piece.number}") for piece in pieces]
        left = [piece for piece in pieces if kept[piece.number] is None]
        spread = execution.workers or on_all_cores
        with ONE_BLAS_THREAD, closing(one for one in spread(runner.run, left)) as results:
            for done, (piece, by_book) in enumerate(zip(left, results, strict=True), start=1):
                kept[piece.number] = [tuple(one) for one in by_book]
                checkpoint.keep(f"dates-{piece.number}", kept[piece.number])
                progress(done / len(left))
        found = [CloseOutProfile(*one) for one in concatenate(kept)]
        for one in found:
            means = {name: groups.mean(axis=1) for name, groups in one.by_group.items()}
            require_finite({"times": times, **means}, job.place, job.valuation_date)
        return found

    @cached_property
    def _others(self) -> list[NettedBook]:
        """The rest of its group, whose margin decides how much of its own is exchanged."""
        trades = [one for one in self.job.trades if self.member and one.netting_set != self.member]
        return [net_book(self.job, trades)] if trades else []

    @cached_property
    def _tabulated(self) -> list[Book]:
        books = (book_in(self.job, book, self.currencies).held() for book in self.books)
        return [replace(book, precision=self.precision) for book in books]

    @cached_property
    def _dues(self) -> tuple[Array, Array]:
        """A moment before each payment that a close-out would leave unpaid, and its own time."""
        if self.job.close_out.flows == "paid":
            return np.zeros(0), np.zeros(0)
        return moments_around(joined_events(payments_of(self.job, one) for one in self.books).time)

    def _pieces(self, times: Array, paths: int) -> Iterator[CloseOutDates]:
        """A flow that is left unpaid is the fall in the book's value at its due time. Today's
        collateral is today's value, so today has no close-out.
        """
        (before, after), ends = self._dues, times + self.length * (times > 0)
        first, last = (np.searchsorted(after, at + TIME_TOLERANCE) for at in (times, ends))
        so_far = np.append(0, np.cumsum(1 + 2 * (last - first)))  # readings
        most = min(book.dates_a_stretch(_READINGS) for book in self._tabulated)
        most = min(most, max(_STATES_A_PIECE // paths, _FEW_READINGS), -(-so_far[-1] // _PIECES))
        if not isinstance(law_of(self._tabulated[0].market), GaussianLaw):
            most = _FEW_READINGS  # each has paths of its own, all of whose steps are taken again
        start = 0
        for number in count():
            if start == len(times):
                return
            stop = max(np.searchsorted(so_far, so_far[start] + most, "right") - 1, start + 1)
            dates = np.arange(start, stop)
            due = np.concatenate([np.arange(first[date], last[date]) for date in dates])
            owner = np.repeat(dates, (last - first)[dates])
            readings = np.concatenate(
                [ends[dates], np.maximum(before[due], times[owner]), after[due]]
            )
            signs = np.repeat([1.0, 1.0, -1.0], [len(dates), len(due), len(due)])
            every = readings, np.concatenate([dates, owner, owner]) - start, signs
            yield CloseOutDates(
                number, times[dates], ends[dates], *take(every, np.argsort(readings, kind="stable"))
            )
            start = int(stop)


def precision_for(netting_set: NettingSet, numerics: Numerics) -> type:
    """As for its margin, unless the payments that SIMM exempts are so large that their rounding
    would show beside that margin.
    """
    precision = margined_book(netting_set, numerics).precision
    paid = abs(payments_of(netting_set.job, netting_set.netted).size).sum()
    is_modelled = not netting_set.job.supplied
    return precision if is_modelled and paid < _MOST_PAID * netting_set.spot_im else np.float64


def payments_of(job: Job, book: NettedBook) -> Events:
    """Of every claim, exempt or not, in the run's currency. They are not netted."""
    parts = []
    for one in book.positions:
        own = one.pricer.payments(one.quantities, one.rates_in(book.rates))
        parts.append(own.scaled(job.fx_spot(one.layout.currencies[0])))
    payments = joined_events(parts)
    return payments.where((payments.size != 0) & (payments.time > TIME_TOLERANCE))


def moments_around(times: Float[Array, " payment"]) -> tuple[Array, Array]:
    """A moment before each distinct time, and that time itself."""
    times = np.unique(times)
    is_first = np.diff(times, prepend=-np.inf) > 2 * SAME_TIME
    return times[is_first] - SAME_TIME, times[np.roll(is_first, -1)]
