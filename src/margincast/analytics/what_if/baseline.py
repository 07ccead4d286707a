"""A netting set as it stands, laid out for questions about trades that would change it.

Its dates are cut into stretches once. A question values its own trades on those that it reaches,
and needs the book's risk there. A prepared book has kept that. Otherwise, and on any further date
that the question needs, the book is valued beside the trades.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.trees import chunks, take
from margincast.integration.grid import TimeGrid
from margincast.methods.monte_carlo.change import ChangeWork, KeptPaths
from margincast.methods.numerics import Numerics, sampler_of
from margincast.netting.claims import book_in, net_book
from margincast.netting.currencies import simulated_currencies
from margincast.netting.job import Job
from margincast.netting.margin import margin_of
from margincast.netting.reconcile import with_run_off
from margincast.paths.law import GaussianLaw
from margincast.paths.whole import law_of
from margincast.pricing.book import Book
from margincast.pricing.positions import NettedBook
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.memo import Memo

KEPT_PATHS = 128  # on each date
_DATES = 64  # of a stretch, at most
_MOST_KEPT_DATES = 3000


@dataclass
class Baseline:
    """What every quote on one netting set shares: its netted book, its dates, and any kept risk."""

    job: Job
    grid: TimeGrid  # on which its own MVA was found
    memo: Memo = field(default_factory=Memo)  # of the par conversions on its own stretches
    kept_for: tuple[str, tuple[str, ...]] | None = None  # the method and the currencies
    kept_paths: dict[int, KeptPaths] = field(default_factory=dict)  # by stretch
    _books: dict[tuple[str, ...], Book] = field(default_factory=dict)

    @cached_property
    def netted(self) -> NettedBook:
        with recorded_warnings():  # its own cost has raised them
            netted = net_book(self.job, self.job.trades, never_empty=True)
            return with_run_off(self.job, netted)

    def book(self, job: Job, currencies: tuple[str, ...]) -> Book:
        """In the market of these currencies, which `job` has."""
        if currencies not in self._books:
            self._books[currencies] = tabulated(job, self.netted, currencies)
        return self._books[currencies]

    def keep(self, numerics: Numerics) -> None:
        """What this settled method needs of the book on each stretch: its tables, or its risk."""
        with recorded_warnings():
            currencies = simulated_currencies(self.job, [self.netted], numerics.method)
        book = self.book(self.job, currencies)
        stretches = [take(self.grid, dates) for dates in stretches_of(book, self.grid)]
        # The steps of any other model depend on every time that is read, a later trade's too.
        if len(self.grid.times) > _MOST_KEPT_DATES or not isinstance(
            law_of(book.market), GaussianLaw
        ):
            return
        if numerics.method == "mc":
            keep = partial(KeptPaths.of, book, margin_of(self.job), sampler_of(numerics), self.memo)
            pieces = (ChangeWork(grid, n, range(KEPT_PATHS)) for n, grid in enumerate(stretches))
            with np.errstate(over="ignore", invalid="ignore"):
                self.kept_paths = dict(enumerate(map(keep, pieces)))
        else:
            self._books[currencies] = book.keeping(stretches, self.memo)
        self.kept_for = numerics.method, currencies


def tabulated(job: Job, netted: NettedBook, currencies: tuple[str, ...]) -> Book:
    """In double precision, as a small trade's cost is the difference of two large margins."""
    return replace(book_in(job, netted, currencies).in_simm(), shares_hedges=True)


def stretches_of(book: Book, grid: TimeGrid) -> Sequence[Array]:
    """The places of each one's dates."""
    return chunks(np.arange(len(grid.times)), book.dates_a_stretch(_DATES))
