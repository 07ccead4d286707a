"""What a network is to learn: a job's DIM as a function of the state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from margincast.arrays import Array, Float
from margincast.engine.compile import CompiledBook, compile_book
from margincast.engine.estimate import Question
from margincast.engine.integration import time_grid
from margincast.engine.measures import margin_of
from margincast.engine.netting_set import CompiledNettingSet, NettingSet, compile_netting_set
from margincast.engine.tables import book_of
from margincast.job import Job
from margincast.measures.margin import Margin
from margincast.measures.time_grid import SUM, TimeGrid
from margincast.methods.numerics import Numerics
from margincast.runtime.progress import no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.surrogate.coordinates import Input
from margincast.surrogate.cost import has_dear_paths
from margincast.surrogate.days import mva_of
from margincast.surrogate.domain import Domain
from margincast.surrogate.fingerprints import book_fingerprint, digest_of_arrays
from margincast.surrogate.posing import common_times, jobs_of, series_lengths, variation_of
from margincast.surrogate.variation import Variation

_MANY_CELLS = 1000


@dataclass(frozen=True)
class Problem:
    """Equal problems have equal fingerprints, so a pickled copy reuses compiled kernels.

    The network has an output for each date of the grid, the cells of MVA's integral included.
    """

    fingerprint: str
    domain: Domain = field(compare=False)
    variation: Variation = field(compare=False)
    members: tuple[CompiledNettingSet, ...] = field(compare=False)  # all on the same grid
    weights: Float[Array, " date"] = field(compare=False)  # of MVA
    is_scattered: bool = field(compare=False)  # whether its labels are too dear for every date

    @property
    def grid(self) -> TimeGrid:
        return self.members[0].compiled.grid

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

    def book_in(self, member: int, market: Float[Array, " coordinate"]) -> CompiledBook:
        return self.variation.book_at(self.members[member].compiled, market)

    def book_at(self, member: int, state: Float[Array, " input"]) -> CompiledBook:
        return self.book_in(member, self.markets_at(state))

    def markets_at(self, states: Float[Array, "*state input"]) -> Float[Array, "*state coordinate"]:
        return self.variation.coordinates.at(states)

    def mva_of(self, dim: Float[Array, "state date"], states: Array) -> Float[Array, " state"]:
        return mva_of(dim, self.grid, self.weights, self.domain.days_in(states))

    def margin(self, member: int) -> Margin:
        return margin_of(self.members[member].job)

    def mva_at_centre(self, dim: Float[Array, "profile date"]) -> Float[Array, " profile"]:
        return self.mva_of(dim, self.domain.from_unit(np.full((len(dim), 1), 0.5)))

    def converged(self, state: Array, numerics: Numerics) -> tuple[Float[Array, " date"], float]:
        """DIM in this state as `dim` computes it on this grid, and the error of its MVA."""
        with ONE_BLAS_THREAD:
            found = [
                _question(member, self.book_at(number, state)).on_grid(self.grid, numerics)
                for number, member in enumerate(self.members)
            ]
        return sum(one.profile.mean for one in found), sum(one.mva_error for one in found)


def _question(member: CompiledNettingSet, compiled: CompiledBook) -> Question:
    """The netting set's margin, in the market that `compiled` has."""
    netting_set = NettingSet(member.job, compiled, compiled.grid, member.obstacle)
    return Question(netting_set, book_of(member.job, compiled), margin_of(member.job))


def pose_for_network(job: Job, domain: Domain, inputs: tuple[Input, ...]) -> Problem:
    """The sum of the netting sets' DIM."""
    # A label's kernel serves this book alone, so padding would only slow it.
    members = [compile_netting_set(one, padding=None) for one in jobs_of(job)]
    is_scattered = has_dear_paths(members)
    netted = [member.compiled.book for member in members]
    variation = variation_of(job, netted, domain, inputs)
    grid = _common_grid(job, members, is_scattered)
    members = [_for_every_market(member, grid, variation, domain) for member in members]
    weights = grid.weights(job.funding)
    books = [
        (one.compiled.market, one.compiled.terms, one.compiled.dates, repr(one.compiled.shape))
        for one in members
    ]
    margins = [
        (one.job.margin.parameters.sha256, one.job.margin.parameters.mpor, margin_of(one.job))
        for one in members
    ]
    varied = inputs, variation.coordinates.base, domain.ranges, domain.names
    fingerprint = digest_of_arrays((books, margins, book_fingerprint(job), varied, weights))
    return Problem(fingerprint, domain, variation, tuple(members), weights, is_scattered)


def _common_grid(job: Job, members: Sequence[CompiledNettingSet], is_scattered: bool) -> TimeGrid:
    """The longest set's dates. Its cells are as fine as `dim` makes them in today's market.

    For scattered labels that is too dear to find out, and they are simply many.
    """
    reported = common_times(job, [member.compiled.grid.reported_times for member in members])
    if job.grid.integration == SUM:
        return TimeGrid.of(reported)
    books = [member.compiled.book for member in members]
    on_level = partial(time_grid, job, books, reported, max(book.last_payment for book in books))
    if is_scattered:
        finer = (on_level(level) for level in (3, 2, 1))
        return next((grid for grid in finer if grid.is_cell.sum() <= _MANY_CELLS), on_level(0))
    return on_level(max(map(_level_today, members)))


def _level_today(member: CompiledNettingSet) -> int:
    with ONE_BLAS_THREAD:
        question = _question(member, member.compiled)
        return question.integrated(Numerics().settled(member.obstacle), no_progress, None).level


def _for_every_market(
    member: CompiledNettingSet, grid: TimeGrid, variation: Variation, domain: Domain
) -> CompiledNettingSet:
    """On this grid, with series long enough for all the domain."""
    book, currencies = member.compiled.book, member.compiled.shape.currencies
    compiled = compile_book(member.job, book, grid, currencies)
    shape = compiled.shape.with_series_lengths(
        series_lengths(compiled, grid.times, variation, domain)
    )
    return replace(member, compiled=replace(compiled, shape=shape))
