"""The risk of every netting set and of every candidate, stored once in the same states.

Risk is linear in a trade's size. So any plan's risk in those states is a sum of these, and only
SIMM need be found again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from margincast.analytics.optimise.candidates import Candidate
from margincast.analytics.what_if.baseline import tabulated
from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks, take
from margincast.errors import check_limit
from margincast.integration.grid import SUM, TimeGrid
from margincast.market.tenors import TENORS
from margincast.measures.house import House
from margincast.netting.claims import net_book
from margincast.netting.clearing import can_be_cleared
from margincast.netting.currencies import simulated_currencies
from margincast.netting.dates import reported_times
from margincast.netting.job import Job
from margincast.netting.limits import check_limits
from margincast.netting.reconcile import with_run_off
from margincast.paths.normals import GROUPS, Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.pricing.book import Book
from margincast.runtime.memo import Memo
from margincast.runtime.processes import on_all_cores
from margincast.simm.risk import Risk, RiskKey

_STORED = 80  # the first part of these paths' keys, which no other paths have
_CELLS, _DATES, _LANES = 128, 32, 16  # in all, of a stretch, and of paths
_MOST_SUMMED_DATES = 400  # with more, the paper's sum is as good as the integral
_STATES = 200_000  # for all the netting sets together
_MOST_PATHS = 2048
MAX_STORED_NUMBERS = 250_000_000


class UnitRisks(NamedTuple):
    """Of the candidates that have one kind of risk, each for a notional worth 1."""

    candidates: Int[Array, " candidate"]
    blocks: Float[Array, "candidate label date path"]


Units = dict[RiskKey, UnitRisks]


class Stored(NamedTuple):
    """On one stretch of dates."""

    dates: Int[Array, " date"]  # their places in the grid
    discounts: Float[Array, "date path"]
    held: list[Risk]  # of each group
    units: dict[bool, Units]  # as SIMM takes them, and under True as a clearing house does


@dataclass(frozen=True)
class StoredRisk:
    groups: Sequence[str]  # their names. A netting set that shares no threshold is one.
    jobs: Sequence[Job]  # of each
    weights: Sequence[Float[Array, " date"]]  # for each, the cost of a unit of margin on each date
    times: Float[Array, " date"]
    stretches: Sequence[Stored]


def store_risk(
    whole: Job,
    groups: Mapping[str, Job],
    candidates: Sequence[Candidate],
    sampler: Sampler,
    only_today: bool,
) -> StoredRisk:
    """`whole` is the run's job. For margin `only_today`, that is taken to be funded for a year."""
    jobs = list(groups.values())
    netted = [with_run_off(one, net_book(one, one.trades, never_empty=True)) for one in jobs]
    terms = {bool(one.margin.house): one.margin.house for one in jobs}
    dealt = {
        (is_house, at): (job, net_book(job, [one.trade]))
        for is_house, house in terms.items()
        for job in [_under(whole, house)]
        for at, one in enumerate(candidates)
        if not is_house or can_be_cleared(one.trade)
    }
    every = [*zip(jobs, netted, strict=True), *dealt.values()]
    currencies = simulated_currencies(whole, [book for _, book in every], "mc")
    grid = _dates(whole, max(book.last_payment for _, book in every), only_today)
    for job, book in every:
        check_limits(job, book, grid)
    books = [tabulated(job, book, currencies) for job, book in every]
    sets = sum(len(one.netting_sets) or 1 for one in jobs)
    paths = 1 << int(np.log2(np.clip(_STATES / sets / len(grid.times), 2 * GROUPS, _MOST_PATHS)))
    paths = 2 * GROUPS if only_today else paths
    numbers = len(TENORS) * sum(len(one.curves) + len(one.parts) for one in books)
    remedy = "name fewer netting sets to deal, or give fewer candidates"
    check_limit(numbers * paths * len(grid.times), MAX_STORED_NUMBERS, "stored risks", remedy)

    def on(dates: Array) -> Stored:
        memo, own = Memo(), take(grid, dates)
        tables = [book.on(own, memo) for book in books]
        draws = Draws.of(sampler, (_STORED, int(dates[0])), range(paths), min(_LANES, len(dates)))
        states = Simulation(books[0], tables).states(draws)
        # A score far from the money overflows harmlessly, and the caller checks what is left.
        with np.errstate(over="ignore", invalid="ignore"):
            risks = [one.risk(states) for one in tables]
        by_candidate = dict(zip(dealt, risks[len(jobs) :], strict=True))
        shape = states.discounts.shape
        units = {kind: _units(by_candidate, kind, candidates, shape) for kind in terms}
        return Stored(dates, states.discounts, risks[: len(jobs)], units)

    stretches = list(on_all_cores(on, chunks(np.arange(len(grid.times)), _dates_a_stretch(books))))
    weights = [
        one.cost.cost_until(np.ones(1)) if only_today else grid.weights(one.cost) for one in jobs
    ]
    return StoredRisk(list(groups), jobs, weights, grid.times, stretches)


def _under(whole: Job, house: House | None) -> Job:
    """A house reads derivatives by the zero rates. Which currencies it takes is settled later."""
    plain = whole.on_plain_terms
    house = house and house._replace(moves=dict.fromkeys(whole.rates))
    return replace(plain, margin=replace(plain.margin, house=house))


def _dates(job: Job, horizon: float, only_today: bool) -> TimeGrid:
    """The cells widen with time. A plan's cost is flat near its best, so they can be coarse."""
    if only_today:
        return TimeGrid.of(np.zeros(1))
    if (
        job.grid.integration == SUM
        and len(times := reported_times(job, horizon)) <= _MOST_SUMMED_DATES
    ):
        return TimeGrid.of(times)
    return TimeGrid.of(np.zeros(0), horizon * np.linspace(0.0, 1.0, _CELLS + 1) ** 2)


def _dates_a_stretch(books: Sequence[Book]) -> int:
    """The tables of all the books are in memory together."""
    together = replace(books[0], parts=[part for book in books for part in book.parts])
    return together.dates_a_stretch(_DATES)


def _units(
    risks: dict[tuple[bool, int], Risk],
    is_house: bool,
    candidates: Sequence[Candidate],
    shape: tuple[int, ...],
) -> Units:
    found: dict[RiskKey, dict[int, Array]] = {}
    for (kind, at), risk in risks.items():
        for key, block in risk.sensitivities.items():
            if kind == is_house and block.any():
                unit = np.broadcast_to(block, (len(block), *shape)) / candidates[at].worth
                found.setdefault(key, {})[at] = unit
    return {
        key: UnitRisks(np.array([*own]), np.array([*own.values()])) for key, own in found.items()
    }
