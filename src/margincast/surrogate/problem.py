"""What a network is to learn: a job's DIM as a function of the state."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from margincast.arrays import Array, Float
from margincast.engine.compile import CompiledBook, compile_book, last_time, needed_length
from margincast.engine.integration import time_grid
from margincast.engine.measures import margin_of
from margincast.engine.netting_set import CompiledNettingSet, compile_netting_set
from margincast.engine.solve import Solved, solve, solve_on_grid
from margincast.errors import InputError, warn
from margincast.job import Job
from margincast.measures.margin import Margin
from margincast.measures.time_grid import SUM, TimeGrid
from margincast.methods.numerics import Numerics
from margincast.pricers.base import Padding
from margincast.surrogate.coordinates import Input
from margincast.surrogate.cost import has_dear_paths
from margincast.surrogate.days import mva_of
from margincast.surrogate.domain import Domain
from margincast.surrogate.fingerprints import book_fingerprint, digest_of_arrays
from margincast.surrogate.variation import Variation, check_no_decision

# The inputs that set how far bond prices move, and so the length of a series.
_SPREADING = ("a", "sigma", "theta", "x0")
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
    members = netting_sets_of(job, padding=None)
    numerics = None if has_dear_paths(members) else [Numerics()] * len(members)
    return pose(job, members, domain, inputs, numerics)


def netting_sets_of(
    job: Job, padding: Padding | None, method: str = "auto"
) -> list[CompiledNettingSet]:
    jobs = list(job.by_netting_set().values()) or [job]
    if bare := [one for one in jobs if not one.trades]:
        raise InputError(
            f"{bare[0].place}: has no modelled trade, so no state moves its margin: use dim "
            "with no states"
        )
    if job.supplied:
        warn(
            f"{job.name}: the supplied CRIF is today's market's, and is taken to run off in the "
            "same way in every state"
        )
    return [compile_netting_set(one, method, padding=padding) for one in jobs]


def pose(
    job: Job,
    members: Sequence[CompiledNettingSet],
    domain: Domain,
    inputs: tuple[Input, ...],
    numerics: Sequence[Numerics] | None,
) -> Problem:
    """The sum of the netting sets' DIM. Their `numerics` size the grid, or None for scattering."""
    netted = [member.compiled.book for member in members]
    variation = Variation.of(job, netted, inputs)
    if (last_day := domain.days_in(domain.high)) is not None:
        check_no_decision(job, netted, last_day)
    grid = _common_grid(job, members, numerics)
    corners = variation.coordinates.at(np.array(list(_corners(domain, inputs))))
    try:
        members = [_for_every_market(member, grid, variation, corners) for member in members]
    except InputError as error:
        raise InputError(f"{job.name}: domain: at one of its corners, {error}") from None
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
    every = [member.compiled.grid.reported_times for member in members]
    reported = max(every, key=lambda times: times[-1])
    if len(reported) == 1:
        raise InputError(f"{job.name}: every trade has matured, so no state has any margin")
    if job.grid.integration == SUM:
        if not all(np.array_equal(times, reported[: len(times)]) for times in every):
            warn(
                "with grid.steps, dim sums each netting set's MVA on a grid of its own, while "
                "states have the longest set's grid alone: use grid.every to make the two agree"
            )
        return TimeGrid.of(reported)
    books = [member.compiled.book for member in members]
    on_level = partial(time_grid, job, books, reported, max(book.last_payment for book in books))
    if numerics is None:
        finer = (on_level(level) for level in (3, 2, 1))
        return next((grid for grid in finer if grid.is_cell.sum() <= _MANY_CELLS), on_level(0))
    return on_level(max(solve(*pair).level for pair in zip(members, numerics, strict=True)))


def _for_every_market(
    member: CompiledNettingSet,
    grid: TimeGrid,
    variation: Variation,
    markets: Float[Array, "market coordinate"],
) -> CompiledNettingSet:
    """On this grid, with series long enough for each of the markets."""
    book, currencies = member.compiled.book, member.compiled.shape.currencies
    compiled = compile_book(member.job, book, grid, currencies)
    extremes = [variation.book_at(compiled, market).book.rates for market in markets]
    lengths = {
        name: needed_length(
            [one[name] for one in extremes], grid.times, last_time(book, name), style
        )
        for name, style in compiled.shape.styles
    }
    shape = compiled.shape.with_series_lengths(lengths)
    return replace(member, compiled=replace(compiled, shape=shape))


def _corners(domain: Domain, inputs: tuple[Input, ...]) -> Iterator[Array]:
    """Every currency takes each corner of its own parameters, all at the same time."""
    own = [one.quantity.key for one in inputs]
    keys = sorted(set(own) & set(_SPREADING))
    for sides in itertools.product((0.0, 1.0), repeat=len(keys)):
        side = dict(zip(keys, sides, strict=True))
        yield domain.from_unit(np.array([side.get(key, 0.5) for key in own]))
