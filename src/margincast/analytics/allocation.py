"""Euler allocation of today's margin, DIM and MVA to trades, in one reverse pass of the kernel.

`measures.euler` has the rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from margincast.analytics.through_run_off import ThroughRunOff
from margincast.arrays import Array, Float
from margincast.engine.book import Position
from margincast.engine.compile import CompiledBook
from margincast.engine.measures import before_threshold, margin_of
from margincast.engine.prepare import tabulate_book, with_supplied
from margincast.engine.solve import Solved
from margincast.engine.today import todays_figures
from margincast.kernel import BookByDate
from margincast.market.tenors import TENORS
from margincast.measures.base import total
from margincast.measures.euler import MarginalMargin
from margincast.methods.base import Differentiation
from margincast.pricers.base import Pricer, Style
from margincast.pricers.dates import PricingDate
from margincast.risk import Parts, Risk
from margincast.runtime.kernels import call, jit, on_device
from margincast.runtime.padding import DATES_A_CALL, map_in_chunks
from margincast.runtime.progress import Progress
from margincast.runtime.trees import concatenate, inner_product, take


@dataclass(frozen=True)
class Shares:
    """Of one netting set, on its reported dates. Trades are in the job's order, then the CRIF's."""

    ids: list[str]
    is_run_off: list[bool]
    times: Float[Array, " date"]
    spot_im: Float[Array, " trade"]  # before any CSA threshold
    dim: Float[Array, "trade date"]
    mva: Float[Array, " trade"]
    dim_by_tenor: Float[Array, "tenor date"]  # the shares of the interest-rate deltas


def _linear_parts(books: tuple[BookByDate, ...]) -> tuple[list[Any], Parts | None]:
    (book,) = books
    pairs = zip(book.layout.pricers, book.claims, strict=True)
    claims = [layout.pricer.linear_part(own) if layout.in_simm else None for layout, own in pairs]
    return claims, book.supplied.parts if book.supplied else None


def _tenor_scales(by_measure: MarginalMargin) -> Array:
    return by_measure.tenor_scales


_BY_SIZES = Differentiation(_linear_parts, _tenor_scales)


def shares(solved: Solved, progress: Progress) -> Shares:
    compiled, grid = solved.compiled.with_growths(), solved.compiled.grid
    marginal, count = MarginalMargin(margin_of(solved.job), np.ones(len(TENORS))), len(grid.times)
    books = (with_supplied(solved.integrand.books[0], compiled.dates.supplied),)
    integrand, parts = replace(solved.integrand, measure=marginal, books=books), []
    for dates, (whole,) in solved.method.differentiate(
        integrand, np.ones(count), solved.profile, _BY_SIZES
    ):
        parts.append(whole)
        progress(0.8 * (dates[-1] + 1) / count)
    found = take(concatenate(parts), slice(count))
    without_par = compiled.dates._replace(par_flows=dict.fromkeys(compiled.book.curves, ()))
    tables, dates = tabulate_book(compiled, without_par)
    (by_claims, by_supplied), dim = found.by_books, np.zeros((len(solved.job.trades), count))
    for number, position in enumerate(compiled.book.positions):
        if not position.layout.in_simm:
            continue
        currencies = position.layout.currencies
        by_date = (
            tuple(dates.pricing[c] for c in currencies),
            dates.slots[number],
            by_claims[number],
        )
        style = compiled.shape.style_of(currencies[0])
        dim += _position_shares(position, tables.tables[number], by_date, style, len(dim))
    ids, (spot_im, by_todays) = (
        [one.id for one in solved.job.trades],
        _todays_shares(compiled, replace(marginal, margin=before_threshold(solved.job))),
    )
    run_off = compiled.book.run_off
    if run_off:
        # Today's margin is one more date, in the last column.
        of_crif = ThroughRunOff(solved.job, compiled).shares(
            np.append(np.arange(count), 0), concatenate([by_supplied, take(by_todays, None)])
        )
        places = {name: at for at, name in enumerate(dict.fromkeys([*ids, *run_off.crif.trades]))}
        joint = np.zeros((len(places), count + 1))
        joint[: len(ids)] = np.column_stack([dim, spot_im])
        np.add.at(joint, np.array([places[name] for name in run_off.crif.trades], int), of_crif)
        ids, dim, spot_im = list(places), joint[:, :-1], joint[:, -1]
    progress(1.0)
    known_by_crif = set(run_off.trades if run_off else ())
    return Shares(
        ids=ids,
        is_run_off=[name in known_by_crif for name in ids],
        times=grid.reported_times,
        spot_im=spot_im,
        dim=dim[:, grid.reported],
        mva=dim @ solved.weights,
        dim_by_tenor=found.by_measure.T[:, grid.reported],
    )


def _position_shares(
    position: Position, tables: Any, by_date: tuple[Any, Any, Any], style: Style, trades: int
) -> Float[Array, "trade date"]:
    """Each trade's holdings, times DIM's derivative by each quantity."""
    ownership, pricer = position.holdings.ownership, position.layout.pricer
    cells = position.trade_of_claim[ownership.claim], ownership.quantity
    holdings = csr_array((position.amounts, cells), shape=(trades, position.holdings.size))
    shared = on_device((tables, position.quantities))

    def work(dates: Array) -> Array:
        by_quantity = call(_by_quantity, *shared, take(by_date, dates), pricer, style)
        return (holdings @ by_quantity.T).T

    return map_in_chunks(work, len(by_date[0][0].time), DATES_A_CALL).T


@jit("pricer", "style")
def _by_quantity(
    tables: Any,
    quantities: Float[Array, " quantity"],
    by_date: tuple[Sequence[PricingDate], Any, Any],
    pricer: type[Pricer[Any]],
    style: Style,
) -> Float[Array, "date quantity"]:
    """Carries the derivatives by what the pricer prepared back to its quantities."""

    def weighted(held: Array, date: tuple[Sequence[PricingDate], Any, Any]) -> Array:
        pricing, slots, by_prepared = date
        prepared = pricer.prepare(tables, held, pricing, slots, style)
        return inner_product(by_prepared, pricer.linear_part(prepared))

    return jax.lax.map(partial(jax.grad(weighted), quantities), by_date)


def _todays_shares(
    compiled: CompiledBook, marginal: MarginalMargin
) -> tuple[Float[Array, " trade"], Parts | None]:
    """Of the modelled trades' own risk; and today's margin's derivative by the supplied risk."""
    today = todays_figures(compiled, marginal.margin)
    slopes, blocks = call(_slopes, today.total, marginal), today.by_trade.sensitivities
    shares = (slopes.sensitivities[key][:, 0] @ blocks[key] for key in blocks)
    return sum(shares, 0.0 * today.by_trade.value), slopes.supplied and slopes.supplied.parts


@jit()
@jax.grad
def _slopes(risk: Risk, marginal: MarginalMargin) -> Array:
    return jnp.sum(total(marginal.figures([risk])))
