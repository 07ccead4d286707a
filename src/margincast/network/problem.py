"""What a network is to learn: a job's DIM as a function of the state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import chunks
from margincast.errors import InputError
from margincast.integration.grid import SUM, TimeGrid
from margincast.methods.estimate import Estimator
from margincast.methods.numerics import Numerics
from margincast.methods.precision import margined_book
from margincast.netting.dates import time_grid
from margincast.netting.job import Job
from margincast.netting.limits import check_limits
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.network.cost import has_costly_paths
from margincast.pricing.book import Book
from margincast.runtime.progress import no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.states.coordinates import Input
from margincast.states.days import mva_of
from margincast.states.domain import Domain
from margincast.states.fingerprints import book_fingerprint, digest_of_arrays
from margincast.states.posing import check_corners, common_times, variation_of, with_states
from margincast.states.variation import Variation

_MANY_CELLS = 1000
_DATES = 256  # of a stretch, at most. The states keep the cores busy, and long stretches cost less.


@dataclass(frozen=True)
class Problem:
    """The network has an output for each date of the grid, the cells of MVA's integral included.

    Equal problems have equal fingerprints, by which a checkpoint and a worker know them.
    """

    fingerprint: str
    domain: Domain = field(compare=False)
    variation: Variation = field(compare=False)
    members: tuple[NettingSet, ...] = field(compare=False)  # all on the same grid
    weights: Float[Array, " date"] = field(compare=False)  # of MVA
    is_scattered: bool = field(compare=False)  # whether its labels are too costly for every date

    @property
    def grid(self) -> TimeGrid:
        return self.members[0].grid

    @property
    def times(self) -> Float[Array, " date"]:
        return self.grid.times

    @property
    def simulates(self) -> bool:
        return any(member.obstacle for member in self.members)

    @property
    def centre(self) -> Float[Array, " coordinate"]:
        """The market at the domain's centre."""
        return self.markets_at((self.domain.low + self.domain.high) / 2)

    def markets_at(self, states: Float[Array, "*state input"]) -> Float[Array, "*state coordinate"]:
        return self.variation.coordinates.at(states)

    def mva_of(self, dim: Float[Array, "state date"], states: Array) -> Float[Array, " state"]:
        return mva_of(dim, self.grid, self.weights, self.domain.days_in(states))

    def mva_at_centre(self, dim: Float[Array, "profile date"]) -> Float[Array, " profile"]:
        return self.mva_of(dim, self.domain.from_unit(np.full((len(dim), 1), 0.5)))

    def questions(self, market: Float[Array, " coordinate"]) -> Iterator[Estimator]:
        """Each netting set's margin in that market, in the precision that it has today."""
        for member, today in zip(self.members, self._todays_books, strict=True):
            moved = self.variation.moved(member, market)
            book = replace(moved.book.in_simm(), precision=today.precision, rounding=today.rounding)
            yield Estimator(moved, book, margin_of(member.job))

    def converged(
        self, market: Float[Array, " coordinate"], numerics: Numerics
    ) -> tuple[Float[Array, " date"], float]:
        """DIM in this market as `dim` computes it on this grid, and the error of its MVA."""
        dates, found = np.arange(len(self.times)), []
        for one in self.questions(market):
            stretches = chunks(dates, one.book.dates_a_stretch(_DATES))
            found.append(one.on_grid(self.grid, numerics, stretches=stretches))
        return sum(one.profile.mean for one in found), sum(one.mva_error for one in found)

    @cached_property
    def _todays_books(self) -> list[Book]:
        return [margined_book(member, Numerics()) for member in self.members]


def pose_for_network(job: Job, domain: Domain, inputs: tuple[Input, ...]) -> Problem:
    """The sum of the netting sets' DIM."""
    terms = job.agreements
    if any(one[:2] != terms.usual[:2] for one in terms.by_netting_set.values()):
        raise InputError(
            f"{job.name}: csa.netting_sets: a network gives only the sum of the sets' DIM, so they "
            "need one haircut and one funding spread: train on each agreement's trades alone"
        )
    members = [with_states(one) for one in job.by_group().values()]
    is_scattered = has_costly_paths(members)
    variation = variation_of(job, [member.netted for member in members], domain, inputs)
    grid = _common_grid(job, members, is_scattered)
    for member in members:
        check_limits(member.job, member.netted, grid)
        check_corners(member, grid.times, variation, domain)
    fingerprint = digest_of_arrays((dict(job.hashes), book_fingerprint(job), grid))
    on_grid = tuple(replace(member, grid=grid) for member in members)
    return Problem(fingerprint, domain, variation, on_grid, grid.weights(job.cost), is_scattered)


def _common_grid(job: Job, members: Sequence[NettingSet], is_scattered: bool) -> TimeGrid:
    """The longest set's dates. Its cells are as fine as `dim` makes them in today's market.

    For scattered labels that is too costly to find out, and they are simply many.
    """
    reported = common_times(job, [member.grid.reported_times for member in members])
    if job.grid.integration == SUM:
        return TimeGrid.of(reported)
    books = [member.netted for member in members]
    on_level = partial(time_grid, job, books, reported, max(book.last_payment for book in books))
    if is_scattered:
        finer = (on_level(level) for level in (3, 2, 1))
        return next((grid for grid in finer if grid.is_cell.sum() <= _MANY_CELLS), on_level(0))
    return on_level(max(map(_level_today, members)))


def _level_today(member: NettingSet) -> int:
    question = Estimator(member, member.book.in_simm(), margin_of(member.job))
    with ONE_BLAS_THREAD:
        return question.integrated(Numerics().settled(member.obstacle), no_progress, None).level
