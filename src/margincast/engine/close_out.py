"""Takes some books through a close-out from each of some dates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from margincast.arrays import Array, Float
from margincast.engine.book import NettedBook
from margincast.engine.compile import compile_book
from margincast.engine.currencies import simulated_currencies
from margincast.engine.measures import margin_of
from margincast.engine.prepare import prepare_book
from margincast.errors import InputError, problems_error
from margincast.events import SAME_TIME, Events, joined_events
from margincast.finite import require_finite
from margincast.job import Job
from margincast.kernel import DatedBook
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.steps import TIME_TOLERANCE
from margincast.measures.exposure import CloseOut
from margincast.measures.time_grid import TimeGrid
from margincast.methods.close_out.method import CloseOutJob, CloseOutProfile
from margincast.methods.close_out.windows import Windows
from margincast.methods.numerics import Numerics
from margincast.runtime.execution import Execution
from margincast.runtime.padding import standard_size
from margincast.runtime.progress import Progress
from margincast.runtime.trees import take


class NoExposureError(InputError):
    """Paths cannot give the value of one of the trades."""


@dataclass
class CloseOuts:
    """One netting set's book or, for a question, its books before and after. They share paths.

    Its arrays are never smaller than on the first dates that it was asked for. So further dates
    mostly share the kernel that was compiled for those.
    """

    job: Job
    books: Sequence[NettedBook]
    _first_times: Float[Array, " date"] | None = field(default=None, init=False)
    _steps: int = field(default=1, init=False)

    def __post_init__(self) -> None:
        obstacles = {
            book.trades[trade].id: obstacle
            for book in self.books
            for position in book.positions
            for claim, trade in zip(position.pricer.claims, position.trade_of_claim, strict=True)
            if (obstacle := claim.exposure_obstacle)
        }
        remedy = "leave it out to get the rest's"
        if problems := [
            f"{self.job.places[name]}: {cause}: {remedy}" for name, cause in obstacles.items()
        ]:
            raise NoExposureError(str(problems_error(problems)))

    @property
    def horizon(self) -> float:
        return max(book.last_payment for book in self.books)

    @property
    def length(self) -> float:
        """Of a close-out, in years."""
        return self.job.close_out.days / DAYS_A_YEAR

    @cached_property
    def currencies(self) -> tuple[str, ...]:
        return simulated_currencies(self.job, self.books, "mc")

    def profiles(
        self,
        times: Float[Array, " date"],
        numerics: Numerics,
        progress: Progress,
        execution: Execution,
        levels: tuple[float, ...] = (),
    ) -> list[CloseOutProfile]:
        """Of each book. `times` are in order, and `levels` are those of any quantiles."""
        job, terms = self.job, self.job.close_out
        if self._first_times is None:
            self._first_times = times
        every = np.union1d(times, self._first_times)
        windows = [self._windows(book, every, np.searchsorted(every, times)) for book in self.books]
        unsecured = np.float64(terms.vm_threshold + terms.minimum_transfer)
        market, measure = job.market(self.currencies), CloseOut(margin_of(job), unsecured)
        work = CloseOutJob(measure, market, self.currencies, windows, levels)
        self._steps = max(self._steps, work.steps)
        found = work.profiles(numerics, self._steps, progress, execution)
        for one in found:
            means = {name: groups.mean(axis=1) for name, groups in one.by_group.items()}
            require_finite({"times": times, **means}, job.place, job.valuation_date)
        return found

    def _windows(self, book: NettedBook, times: Array, wanted: Array) -> Windows:
        """For the `wanted` places among the `times`."""
        readings, signs = self._readings(book, times)
        later, places = np.unique(readings, return_inverse=True)
        read, places = np.unique(places.reshape(readings.shape)[wanted], return_inverse=True)
        # Later dates need only values, and so no par instruments.
        for_values = replace(self.job, margin=replace(self.job.margin, sensitivities="zero"))
        return Windows(
            self._prepared(self.job, book, times, wanted),
            self._prepared(for_values, book, later, read),
            places.reshape(len(wanted), -1),
            signs[wanted],
        )

    def _readings(self, book: NettedBook, times: Array) -> tuple[Array, Array]:
        """Times and signs [date, reading] of the values that add up to the worth at a close-out.

        A flow that is left unpaid is the fall in the book's value at its due time. Today's
        collateral is today's value, so today has no close-out.
        """
        ends = (times + self.length * (times > 0))[:, None]
        if self.job.close_out.flows == "paid":
            return ends, np.ones_like(ends)
        before, after = moments_around(payments_of(self.job, book).time)
        first, last = (np.searchsorted(after, at + TIME_TOLERANCE) for at in (times[:, None], ends))
        due = first + np.arange(standard_size(int(np.max(last - first)), 1))
        is_due = due < last
        pairs = (np.where(is_due, np.append(one, 0)[due * is_due], ends) for one in (before, after))
        readings = np.maximum(np.hstack([ends, *pairs]), times[:, None])
        return readings, np.hstack([np.ones_like(ends), 1.0 * is_due, -1.0 * is_due])

    def _prepared(self, job: Job, book: NettedBook, times: Array, wanted: Array) -> DatedBook:
        compiled = compile_book(job, book, TimeGrid.of(times), self.currencies)
        shape = compiled.shape._replace(values_exempt=True)
        return prepare_book(replace(compiled, shape=shape, dates=take(compiled.dates, wanted)))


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
