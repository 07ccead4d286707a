"""What a network is to learn: a job's DIM as a function of the state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.basics.trees import chunks
from margincast.integration.grid import SUM, TimeGrid
from margincast.measures.base import Figures
from margincast.methods.estimate import Estimator
from margincast.methods.numerics import Numerics
from margincast.methods.precision import margined_book
from margincast.models.market import Market
from margincast.netting.claims import book_in
from margincast.netting.dates import time_grid
from margincast.netting.job import Job
from margincast.netting.limits import check_limits
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.network.cost import has_costly_paths
from margincast.network.funding import funding_of_sets
from margincast.network.model import SetFunding
from margincast.pricing.book import Book, Part
from margincast.pricing.positions import Position
from margincast.runtime.progress import no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.states.coordinates import Input
from margincast.states.days import weights_on
from margincast.states.domain import Domain
from margincast.states.fingerprints import book_fingerprint, digest_of_arrays
from margincast.states.posing import check_corners, common_times, variation_of, with_states
from margincast.states.variation import Variation

_MANY_CELLS = 1000
_DATES = 256  # of a stretch, at most. The states keep the cores busy, and long stretches cost less.


@dataclass(frozen=True)
class Problem:
    """Each netting set's network has an output for each date of the grid, its cells included.

    Equal problems have equal fingerprints, by which a checkpoint and a worker know them.
    """

    fingerprint: str
    domain: Domain = field(compare=False)
    variation: Variation = field(compare=False)
    members: tuple[NettingSet, ...] = field(compare=False)  # all on the same grid
    sets: tuple[SetFunding, ...] = field(compare=False)  # of each of the members in turn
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
    def middle(self) -> Float[Array, " input"]:
        """The state at the domain's centre."""
        return (self.domain.low + self.domain.high) / 2

    @property
    def centre(self) -> Float[Array, " coordinate"]:
        """The market at the domain's centre."""
        return self.markets_at(self.middle)

    def markets_at(self, states: Float[Array, "*state input"]) -> Float[Array, "*state coordinate"]:
        return self.variation.coordinates.at(states)

    def weights_in(self, state: Float[Array, " input"]) -> Float[Array, "set date"]:
        """Of MVA. They depend on the state if the valuation date is an input."""
        days = self.domain.days_in(state[None])
        return np.array([weights_on(self.grid, one.mva_weights, days) for one in self.sets])

    def question(
        self,
        member: int,
        market: Float[Array, " coordinate"],
        like: tuple[Estimator, str] | None = None,
    ) -> Estimator:
        """One member's margin in that market, in the precision that it has today.

        `like` is its question in a market that differs in that currency's curves alone.
        """
        moved, today = (
            self.variation.moved(self.members[member], market),
            self._todays_books[member],
        )
        kept = {one.layout: one for one in like[0].book.parts} if like else {}

        def part_of(position: Position, market: Market, currencies: Sequence[str]) -> Part:
            if like and like[1] not in position.layout.currencies and position.layout in kept:
                return kept[position.layout]
            return Part.of(position, market, currencies)

        book = book_in(moved.job, moved.netted, moved.currencies, moved.market, part_of).in_simm()
        book = replace(book, precision=today.precision, rounding=today.rounding)
        return Estimator(moved, book, margin_of(moved.job))

    def converged(
        self, market: Float[Array, " coordinate"], numerics: Numerics
    ) -> tuple[Float[Array, "set date"], Float[Array, " set"]]:
        """DIM in this market as `dim` computes it on this grid, and the error of its MVA.

        The netting sets of a group share its error in proportion to their margin.
        """
        dates, dim, errors = np.arange(len(self.times)), [], []
        for member in range(len(self.members)):
            one = self.question(member, market)
            stretches = chunks(dates, one.book.dates_a_stretch(_DATES))
            found = one.on_grid(self.grid, numerics, stretches=stretches)
            dim.append(own := by_set(one, found.profile.by_figure))
            errors.append(found.mva_error * safe_ratio(own.sum(axis=1), own.sum()))
        return np.concatenate(dim), np.concatenate(errors)

    @cached_property
    def _todays_books(self) -> list[Book]:
        return [margined_book(member, Numerics()) for member in self.members]


def by_set(question: Estimator, figures: Figures) -> Float[Array, " set *state"]:
    """What its measure's figures come to in each of its netting sets."""
    return np.array(list(question.measure.by_netting_set(figures).values()))


def pose_for_network(job: Job, domain: Domain, inputs: tuple[Input, ...]) -> Problem:
    members = [with_states(one) for one in job.by_group().values()]
    is_scattered = has_costly_paths(members)
    variation = variation_of(job, [member.netted for member in members], domain, inputs)
    grid = _common_grid(job, members, is_scattered)
    for member in members:
        check_limits(member.job, member.netted, grid)
        check_corners(member, grid.times, variation, domain)
    fingerprint = digest_of_arrays((dict(job.hashes), book_fingerprint(job), grid))
    on_grid = tuple(replace(member, grid=grid) for member in members)
    return Problem(
        fingerprint, domain, variation, on_grid, tuple(funding_of_sets(job, grid)), is_scattered
    )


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
