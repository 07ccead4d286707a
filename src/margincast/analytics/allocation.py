"""Euler allocation of today's margin, DIM and MVA to trades, in the very run that finds DIM.

`measures.euler` gives margin's slope by each sensitivity in each state. Those slopes go back
through the par conversion to each pricer's figures, and through its tables to the quantities that
it holds. A trade's share of a quantity is its part of the net amount.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from margincast.analytics.sets.answers import AllocationFigures, Share
from margincast.analytics.sets.by_set import from_today
from margincast.analytics.sets.figures import run_off_figures
from margincast.analytics.sets.loop import each_netting_set, with_forks
from margincast.analytics.sets.record import record
from margincast.analytics.sets.summary import book_summary
from margincast.analytics.sets.totals import Incomplete
from margincast.basics.arrays import Array, Float, Int, safe_ratio
from margincast.basics.trees import in_precision, mapped, take
from margincast.integration.grid import TimeGrid
from margincast.market.tenors import TENORS
from margincast.measures.euler import slopes_of
from margincast.measures.margin import Margin
from margincast.methods.estimate import estimate
from margincast.methods.numerics import Numerics
from margincast.netting.job import Job
from margincast.netting.margin import before_threshold, margin_of
from margincast.netting.netting_set import NettingSet, net_netting_set
from margincast.pricing.book import BookTables
from margincast.pricing.positions import Position
from margincast.pricing.pricers.base import PricerLayout
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import Scenario
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress
from margincast.runtime.reverse import differentiated
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.simm.risk import IR_DELTA, Parts, Risk, SuppliedRisk
from margincast.supplied.run_off import RunOff
from margincast.supplied.slopes import crif_shares


@dataclass(frozen=True)
class SetShares:
    """Of one netting set. Its trades are in the job's order, and then the CRIF's."""

    mva: float
    numerics: Numerics  # settled
    trades: list[Share]
    times: Float[Array, " date"]
    dim_by_tenor: Float[Array, "tenor date"]  # the shares of the interest-rate deltas


def allocate_job(
    job: Job,
    unread: Mapping[str, str],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> AllocationFigures | Incomplete:
    """Each trade's share of margin and MVA, over all the netting sets.

    `unread` has the cause for each set that could not be read, which makes the result incomplete.
    """
    work, execution = partial(set_shares, numerics=numerics), execution.within("allocate")
    with ONE_BLAS_THREAD:
        own = with_forks(job, execution)
        found = each_netting_set(job, work, numerics, progress, own, failed=unread)
    return found.joined(job, _joint_allocation)


def trade_shares(job: Job, found: dict[str | None, SetShares]) -> list[Share]:
    """In the job's order, and then those that only a supplied CRIF has."""
    every = [share for one in found.values() for share in one.trades]
    places = {(trade.netting_set, trade.id): at for at, trade in enumerate(job.trades)}
    return sorted(every, key=lambda share: places.get((share.netting_set, share.id), len(places)))


def _joint_allocation(job: Job, found: dict[str | None, SetShares]) -> AllocationFigures:
    trades = trade_shares(job, found)
    mva, spot_im = sum(one.mva for one in found.values()), sum(one.spot_im for one in trades)
    run_off = None
    if own := [share for share in trades if share.is_run_off]:
        theirs = sum(share.spot_im for share in own), sum(share.mva for share in own)
        run_off = run_off_figures([share.id for share in own], *theirs, spot_im, mva)
    by_set: dict[str | None, float] = {}
    for share in (share for one in found.values() for share in one.trades):
        by_set[share.netting_set] = by_set.get(share.netting_set, 0.0) + share.spot_im
    return AllocationFigures(
        currency=job.currency,
        record=record(job, [one.numerics for one in found.values()]),
        run_off=run_off,
        book=book_summary(job, by_set),
        mva=mva,
        spot_im=spot_im,
        trades=trades,
    )


def set_shares(
    job: Job, progress: Progress, execution: Execution, *, numerics: Numerics
) -> SetShares:
    """One netting set's shares, from the same dates and paths that give its MVA."""
    netting_set = net_netting_set(job, numerics.method)
    owners, run_off = Owners.of(netting_set), netting_set.netted.run_off
    found = estimate(netting_set, numerics, progress, execution, attribution=owners)
    profile, reported = from_today(netting_set, found.profile), found.grid.reported
    by_trade, by_tenor = np.split(profile.shares, [len(owners.ids)], axis=1)
    dim, spot_im = _without_rounding(by_trade, profile.mean), _todays_shares(netting_set, owners)
    times, known_by_crif = found.grid.reported_times, set(run_off.trades if run_off else ())
    rows = zip(
        owners.ids, (found.weights @ dim).tolist(), spot_im.tolist(), dim[reported].T, strict=True
    )
    trades = [
        Share(
            name, owner, mva, today, times, own / netting_set.cost_of(owner), name in known_by_crif
        )
        for (owner, name), mva, today, own in rows
    ]
    return SetShares(found.mva, found.numerics, trades, times, by_tenor[reported].T)


def _without_rounding(shares: Float[Array, "date trade"], dim: Float[Array, " date"]) -> Array:
    """Single precision leaves their sum off DIM by about 1e-7 of their sizes. Each takes its part
    of that gap, so that they add up in a spreadsheet too.
    """
    sizes = abs(shares)
    return shares + sizes * safe_ratio(dim - shares.sum(axis=1), sizes.sum(axis=1))[:, None]


def _todays_shares(netting_set: NettingSet, owners: "Owners") -> Float[Array, " trade"]:
    """Of the margin before any threshold."""
    today, grid = netting_set.todays, TimeGrid.of(np.zeros(1))
    risk = today.total._replace(
        supplied=take(owners.with_growth(netting_set.book.supplied_on(grid), grid), 0)
    )
    slopes = slopes_of(before_threshold(netting_set.job), risk, np.ones(1))
    shares = owners.of_crif(grid, take(slopes.supplied, None))[0]
    for key, block in today.by_trade.sensitivities.items():
        shares[: block.shape[1]] += slopes.modelled[key][:, 0] @ block
    return shares


@dataclass(frozen=True)
class Owners:
    """Who holds a netting set's risk. It is an `Attribution`, whose columns are the trades and then
    SIMM's tenors.
    """

    margin: Margin
    ids: list[tuple[str | None, str]]  # each trade's, after its netting set
    holdings: dict[PricerLayout, csr_array]  # [trade, quantity]: its part of the net amount
    run_off: RunOff | None
    places: Int[Array, " crif_trade"]  # of the CRIF's trades among the `ids`
    currencies: tuple[str, ...]  # in which modelled risk may net with the CRIF's

    @classmethod
    def of(cls, netting_set: NettingSet) -> "Owners":
        job, book = netting_set.job, netting_set.netted
        in_crif = [(name, trade) for name, one in job.supplied.items() for trade in one.crif.trades]
        ids = dict.fromkeys([*((trade.netting_set, trade.id) for trade in job.trades), *in_crif])
        numbers = {name: number for number, name in enumerate(ids)}
        return cls(
            margin_of(job),
            list(ids),
            {one.layout: _holdings(one, len(ids)) for one in book.positions},
            book.run_off,
            np.array([numbers[name] for name in in_crif], int),
            netting_set.book.netting_currencies,
        )

    def accounts(self, tables: BookTables) -> "_Accounts":
        return _Accounts(self, tables)

    def with_growth(self, supplied: SuppliedRisk | None, grid: TimeGrid) -> SuppliedRisk | None:
        if not (supplied and self.run_off):
            return None
        return supplied._replace(growths=(self.run_off.growth(grid, self.currencies),))

    def of_crif(self, grid: TimeGrid, by_parts: Parts) -> Float[Array, "date trade"]:
        """The shares that come from these slopes by the supplied risk."""
        shares = np.zeros((len(self.ids), len(grid.times)))
        if self.run_off:
            found = crif_shares(self.run_off, grid, self.currencies, by_parts)
            np.add.at(shares, self.places, found)
        return shares.T


def _holdings(position: Position, trades: int) -> csr_array:
    ownership = position.holdings.ownership
    parts = safe_ratio(position.amounts, position.traced_quantities[ownership.quantity])
    cells = position.trade_of_claim[ownership.claim], ownership.quantity
    return csr_array((parts, cells), shape=(trades, position.holdings.size))


class _Accounts:
    """The shares on one stretch of dates, added up over its blocks of states."""

    def __init__(self, owners: Owners, tables: BookTables) -> None:
        supplied, dates = owners.with_growth(tables.supplied, tables.grid), len(tables.grid.times)
        self._owners, self._tables = owners, replace(tables, supplied=supplied)
        self._holdings = [owners.holdings[layout] for layout in tables.layouts]
        self._ledgers = [Ledger(dates, one.shape[1]) for one in self._holdings]
        self._by_tenor = np.zeros((dates, len(TENORS)))
        self._by_parts: Parts = mapped(np.zeros_like, supplied.parts) if supplied else {}

    def risk(self, scenario: Scenario, weights: Float[Array, "... date state"]) -> Risk:
        tables = self._tables
        figures, risks = tables.pricer_figures(scenario), []

        def sensitivities(own: list[object]) -> object:
            risks.append(tables.risk_of(own, scenario))
            return risks[0].sensitivities

        blocks, back = differentiated(sensitivities, figures)
        risk = risks[0]._replace(value=np.float64(0.0), sensitivities=blocks)  # margin reads none
        slopes = slopes_of(self._owners.margin, risk, weights, tables.rounding)
        self._by_parts = mapped(
            lambda total, slope: total + slope.reshape(total.T.shape).T,
            self._by_parts,
            slopes.supplied,
        )
        by_block = mapped(_summed_like, slopes.modelled, blocks)
        for key in (key for key in blocks if key.risk_type == IR_DELTA):
            shares = np.einsum("t...s,t...s->...t", by_block[key], blocks[key])
            self._by_tenor += shares.reshape(-1, *self._by_tenor.shape).sum(axis=0)
        tables.add_shares(self._ledgers, scenario, in_precision(back(by_block), tables.precision))
        return risk

    def closed(self) -> Float[Array, "date column"]:
        shares, supplied = (
            self._owners.of_crif(self._tables.grid, self._by_parts),
            self._tables.supplied,
        )
        for holdings, ledger in zip(self._holdings, self._ledgers, strict=True):
            shares += (holdings @ ledger.closed().T).T
        for name, growth in (supplied.growths[0] if supplied else {}).items():
            for key in (key for key in growth.sensitivities if key.risk_type == IR_DELTA):
                self._by_tenor += (
                    self._by_parts[name].sensitivities[key] * growth.sensitivities[key]
                )
        return np.hstack([shares, self._by_tenor])


def _summed_like(slope: Array, block: Array) -> Array:
    """Over the states in which the block is the same, and in its precision."""
    if slope.ndim > block.ndim:
        slope = slope.sum(axis=1)
    same = tuple(axis for axis, size in enumerate(block.shape) if size < slope.shape[axis])
    return (slope.sum(axis=same, keepdims=True) if same else slope).astype(block.dtype)
