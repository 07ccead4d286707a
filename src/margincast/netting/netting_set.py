"""One netting set, netted and checked, and its book in a market."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError, warn
from margincast.integration.grid import TimeGrid
from margincast.measures.group import of_set
from margincast.models.market import Market
from margincast.netting.claims import book_in, net_book
from margincast.netting.currencies import quadrature_obstacle, simulated_currencies
from margincast.netting.dates import reported_times, time_grid
from margincast.netting.job import Job
from margincast.netting.limits import check_limits, warn_of_short_curves
from margincast.netting.margin import before_threshold
from margincast.netting.reconcile import check_crossing, with_run_off
from margincast.pricing.book import Book
from margincast.pricing.positions import NettedBook
from margincast.pricing.today import TodaysRisk, todays_risk
from margincast.runtime.cluster.recording import recorded_warnings


@dataclass(frozen=True)
class NettingSet:
    """One netting set, or a group that shares a threshold, which is valued as one book.

    Nothing costly is formed until its `book` is asked for."""

    job: Job  # with this set's trades alone
    netted: NettedBook
    market: Market  # today's, or that of some other state
    currencies: tuple[str, ...]  # of the market, the run's own first
    grid: TimeGrid  # the reported dates, and the cells that MVA's integral starts with
    obstacle: str | None  # why quadrature does not apply, if it does not

    @cached_property
    def book(self) -> Book:
        """With all its positions, counted by SIMM or not."""
        return book_in(self.job, self.netted, self.currencies, self.market)

    @cached_property
    def todays(self) -> TodaysRisk:
        return todays_risk(self.book, [trade.id for trade in self.netted.trades])

    @cached_property
    def spot_im_by_type(self) -> dict[str, float]:
        """Its margin today, before any threshold."""
        figures = before_threshold(self.job).figures([self.todays.total])
        return {name: np.ravel(one).item() for name, one in figures.items()}

    @property
    def spot_im(self) -> float:
        return sum(self.spot_im_by_type.values())

    @property
    def names(self) -> list[str | None]:
        """Of its netting sets: several, if it is a group."""
        return list(self.job.netting_sets) or [None]

    def of_set(self, name: str | None, figures: dict[str, Any]) -> dict[str, Any]:
        """One netting set's part of some figures of margin, by type."""
        return of_set(name or "", figures) if self.job.margin.members else figures

    def cost_of(self, name: str | None) -> float:
        """The weight that this netting set's margin has in those figures."""
        return next((one.cost for one in self.job.margin.members if one.name == name), 1.0)

    @property
    def spot_im_by_set(self) -> dict[str | None, float]:
        return {one: sum(self.of_set(one, self.spot_im_by_type).values()) for one in self.names}


def net_netting_set(job: Job, method: str = "auto", only_times: Array | None = None) -> NettingSet:
    """Nets the trades of a job that has one netting set, and lays out its dates.

    `only_times`, which start at 0, replace the job's own dates, and leave no cells.
    """
    book = with_run_off(job, net_book(job, job.trades))
    if book.last_payment <= 0:
        cause = "no row of the CRIF counts" if book.run_off else "every trade has matured"
        warn(f"{cause}, so there is no margin")
    reported = reported_times(job, book.last_payment) if only_times is None else only_times
    currencies = simulated_currencies(job, [book], method)
    warn_of_short_curves(job, book)
    grid = time_grid(job, [book], reported, book.last_payment if only_times is None else 0.0)
    check_limits(job, book, grid)
    obstacle = quadrature_obstacle(job, [book], currencies)
    netting_set = NettingSet(job, book, job.market(currencies), currencies, grid, obstacle)
    if book.run_off and job.margin.threshold and only_times is None:
        check_crossing(job, book.run_off, netting_set.spot_im_by_type)
    return netting_set


def on_common_steps(job: Job) -> Job:
    """Where netting sets share a threshold or feed a house, `steps` divide the whole run's life."""
    if not (job.grid.steps and (job.agreements.groups or job.agreements.houses)):
        return job
    ends = [0.0]
    for own in job.by_group().values():
        with suppress(InputError), recorded_warnings():  # such a group fails when it is run
            ends.append(with_run_off(own, net_book(own, own.trades)).last_payment)
    return replace(job, grid=replace(job.grid, horizon=max(ends)))
