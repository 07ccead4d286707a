"""What a network is to learn: a job's DIM as a function of the state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from margincast.arrays import Array, Float
from margincast.engine.compile import CompiledBook, compile_book
from margincast.engine.integration import time_grid
from margincast.engine.measures import margin_of
from margincast.engine.netting_set import CompiledNettingSet, compile_netting_set
from margincast.engine.solve import Solved, solve, solve_on_grid
from margincast.job import Job
from margincast.measures.margin import Margin
from margincast.measures.time_grid import SUM, TimeGrid
from margincast.methods.numerics import Numerics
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

    def solved(self, state: Array, numerics: Sequence[Numerics]) -> list[Solved]:
        """Each netting set in this state, as `dim` computes it on this grid."""
        return [
            solve_on_grid(member.job, self.book_at(number, state), own)
            for number, (member, own) in enumerate(zip(self.members, numerics, strict=True))
        ]

    def converged(self, state: Array, numerics: Numerics) -> tuple[Float[Array, " date"], float]:
        """DIM in this state, and the error of its MVA."""
        solved = self.solved(state, [numerics] * len(self.members))
        return sum(one.profile.mean for one in solved), sum(one.mva_error for one in solved)


def pose_for_network(job: Job, domain: Domain, inputs: tuple[Input, ...]) -> Problem:
    # A label's kernel serves this book alone, so padding would only slow it.
    members = [compile_netting_set(one, padding=None) for one in jobs_of(job)]
    numerics = None if has_dear_paths(members) else [Numerics()] * len(members)
    return pose(job, members, domain, inputs, numerics)


def pose(
    job: Job,
    members: Sequence[CompiledNettingSet],
    domain: Domain,
    inputs: tuple[Input, ...],
    numerics: Sequence[Numerics] | None,
) -> Problem:
    """The sum of the netting sets' DIM. Their `numerics` size the grid, or None for scattering."""
    netted = [member.compiled.book for member in members]
    variation = variation_of(job, netted, domain, inputs)
    grid = _common_grid(job, members, numerics)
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
    return Problem(fingerprint, domain, variation, tuple(members), weights, numerics is None)


def _common_grid(
    job: Job, members: Sequence[CompiledNettingSet], numerics: Sequence[Numerics] | None
) -> TimeGrid:
    """The longest set's dates. Its cells are as fine as `dim` makes them in today's market.

    With no `numerics`, that is too dear to find out, and they are simply many.
    """
    reported = common_times(job, [member.compiled.grid.reported_times for member in members])
    if job.grid.integration == SUM:
        return TimeGrid.of(reported)
    books = [member.compiled.book for member in members]
    on_level = partial(time_grid, job, books, reported, max(book.last_payment for book in books))
    if numerics is None:
        finer = (on_level(level) for level in (3, 2, 1))
        return next((grid for grid in finer if grid.is_cell.sum() <= _MANY_CELLS), on_level(0))
    return on_level(max(solve(*pair).level for pair in zip(members, numerics, strict=True)))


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
