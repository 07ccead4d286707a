"""One netting set, checked and compiled on its first grid. Like `compile`, this loads no JAX."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from margincast.arrays import Array
from margincast.engine.book import STANDARD_PADDING, NettedBook, net_book
from margincast.engine.compile import (
    CompiledBook,
    checked_styles,
    compile_book,
    warn_of_short_curves,
)
from margincast.engine.currencies import quadrature_obstacle, simulated_currencies
from margincast.engine.integration import time_grid
from margincast.engine.measures import before_threshold
from margincast.engine.reconcile import with_run_off
from margincast.engine.today import Today, todays_figures
from margincast.errors import InputError, warn
from margincast.job import Job
from margincast.market.steps import TIME_TOLERANCE
from margincast.measures.time_grid import TimeGrid
from margincast.pricers.base import Padding

_MOST_ADDED_STEPS = 1000


@dataclass(frozen=True)
class CompiledNettingSet:
    job: Job
    compiled: CompiledBook
    obstacle: str | None  # why quadrature does not apply, if it does not


@dataclass(frozen=True)
class NettingSet:
    """Netted and checked, with nothing laid out for any date but today."""

    job: Job
    today: CompiledBook
    grid: TimeGrid  # the reported dates, and the cells that MVA's integral starts with
    obstacle: str | None  # why quadrature does not apply, if it does not

    @cached_property
    def todays(self) -> Today:
        """Its figures are margin before any threshold."""
        return todays_figures(self.today, before_threshold(self.job))


def net_netting_set(job: Job, method: str = "auto", only_times: Array | None = None) -> NettingSet:
    """`only_times`, which start at 0, replace the job's own dates, and leave no cells."""
    book, grid, currencies = _netted(job, method, only_times, padding=None)
    checked_styles(job, book, grid)
    today = compile_book(job, book, TimeGrid.of(np.zeros(1)), currencies)
    return NettingSet(job, today, grid, quadrature_obstacle(job, [book], currencies))


def compile_netting_set(
    job: Job,
    method: str = "auto",
    only_times: Array | None = None,
    padding: Padding | None = STANDARD_PADDING,
) -> CompiledNettingSet:
    """As `net_netting_set`, laid out on all its dates for the compiled kernels."""
    book, grid, currencies = _netted(job, method, only_times, padding)
    compiled = compile_book(job, book, grid, currencies)
    return CompiledNettingSet(job, compiled, quadrature_obstacle(job, [book], currencies))


def _netted(
    job: Job, method: str, only_times: Array | None, padding: Padding | None
) -> tuple[NettedBook, TimeGrid, tuple[str, ...]]:
    book = with_run_off(job, net_book(job, job.trades, padding=padding))
    if book.last_payment <= 0:
        cause = "no row of the CRIF counts" if book.run_off else "every trade has matured"
        warn(f"{cause}, so there is no margin")
    reported = reported_times(job, book.last_payment) if only_times is None else only_times
    currencies = simulated_currencies(job, [book], method)
    warn_of_short_curves(job, book)
    grid = time_grid(job, [book], reported, book.last_payment if only_times is None else 0.0)
    return book, grid, currencies


def reported_times(job: Job, last_payment: float) -> Array:
    try:
        return job.grid.times(last_payment, job.valuation_date)
    except InputError as error:
        raise InputError(f"{job.name}: {error}") from None


def continued_times(job: Job, own: Array, horizon: float) -> Array:
    """A book's `own` reported times, continued to `horizon` for the sake of new trades.

    With `steps` they keep their spacing. To spread them over a longer life would change the book's
    own sum, and charge the new trades for that.
    """
    if job.grid.every or len(own) == 1:
        return max(own, reported_times(job, horizon), key=len)
    step = max(own[1], (horizon - own[-1]) / _MOST_ADDED_STEPS)
    count = max(math.ceil((horizon - own[-1] - TIME_TOLERANCE) / step), 0)
    return np.append(own, own[-1] + step * np.arange(1, count + 1))
