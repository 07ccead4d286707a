"""Labels from the engine: each netting set's DIM on some dates, in a few states that share paths.

Every label but the paper's single path is made here, by quadrature if the book allows it. A shard's
labels depend on its own fields alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks, take
from margincast.errors import InputError
from margincast.integration.grid import TimeGrid
from margincast.methods.estimate import Estimator
from margincast.methods.monte_carlo.bumps import Bumped, figures_again
from margincast.methods.monte_carlo.runner import paths_at_once
from margincast.methods.numerics import Numerics
from margincast.network.problem import Problem, by_set
from margincast.paths.normals import Key, Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.paths.states import MarketStates
from margincast.pricing.book import BookTables
from margincast.runtime.batches import Batches

STRETCH = 32  # dates that are valued together, at most
# Quadrature then keeps its first rule, which is within 1e-6 of the peak where margin has no kink.
_LABEL_TOLERANCE = 1e-2
# Dates that lie far apart need more of Sobol's dimensions than a stretch of `dim` does.
_SOBOL_VARIABLES = 256


class Shard(NamedTuple):
    markets: Float[Array, "state coordinate"]
    dates: Int[Array, " date"]  # of the problem's grid, in order
    seed: int
    key: Key  # of its random numbers
    paths: int  # on each date
    lanes: int = 1  # that the dates of a stretch are dealt to, each with paths of its own


class Labels(NamedTuple):
    dim: Float[Array, "state set date"]
    deviation: Float[Array, "state set date"]  # of one path's discounted margin


def shard_labels(problem: Problem, shard: Shard) -> Labels:
    """Unbiased, and the same as if each state had been a shard of its own with this key."""
    if problem.simulates or shard.paths == 1:
        each = [_simulated(problem, number, shard) for number in range(len(problem.members))]
        dim, squares = np.concatenate(each, axis=2).swapaxes(0, 1)
    else:
        numerics = Numerics("quadrature", _LABEL_TOLERANCE)
        dim = np.array(
            [problem.converged(one, numerics)[0][:, shard.dates] for one in shard.markets]
        )
        squares = dim**2
    return Labels(finite_labels(dim), np.sqrt(np.maximum(squares - dim**2, 0.0)))


def labels_of(
    problem: Problem, shards: list[Shard], name: str, batches: Batches, least: int = 1
) -> list[Labels]:
    """Of the shards that are reached in time, and of the first `least` in any case."""
    return [Labels(*one) for one in batches.results(name, partial(_kept, problem), shards, least)]


def _kept(problem: Problem, shard: Shard) -> list[Array]:
    return list(shard_labels(problem, shard))


def finite_labels(labels: Array) -> Array:
    if not np.isfinite(labels).all():
        raise InputError("domain: the margin overflows in some states: narrow the ranges")
    return labels


def _simulated(problem: Problem, member: int, shard: Shard) -> Float[Array, "state 2 set date"]:
    """The mean of one group's discounted margins, and that of their squares.

    A state that differs from the first in one currency's curves alone has the first one's paths and
    most of its pricers' figures, and so costs about a quarter as much.
    """
    first, *others = shard.markets
    question = problem.question(member, first)
    currencies = [problem.variation.only_curves_moved(first, market) for market in others]
    bumps = [
        Bumped(problem.question(member, market, (question, currency)).book, currency, False)
        for market, currency in zip(others, currencies, strict=True)
        if currency
    ]
    on_first_paths = iter(_moments(question, bumps, shard))
    found = [next(on_first_paths)]
    for market, currency in zip(others, currencies, strict=True):
        if currency:
            found.append(next(on_first_paths))
        else:
            found.append(_moments(problem.question(member, market), (), shard)[0])
    return np.array(found)


def _moments(
    question: Estimator, bumps: Sequence[Bumped], shard: Shard
) -> Float[Array, "state 2 set date"]:
    """In the question's own market, and then with each bump."""
    grid, found = question.netting_set.grid, list[Array]()
    for number, dates in enumerate(chunks(shard.dates, question.book.dates_a_stretch(STRETCH))):
        stretch, own = take(grid, dates), shard._replace(key=(*shard.key, number))
        if question.netting_set.netted.currencies:
            # A score far from the money overflows harmlessly, and the caller checks what is left.
            with np.errstate(over="ignore", invalid="ignore"):
                found.append(sum(_sums_by_block(question, bumps, stretch, own)) / shard.paths)
        else:
            every = [question, *(replace(question, book=one.book) for one in bumps)]
            dim = np.array([by_set(one, one.with_no_state(stretch).by_figure) for one in every])
            found.append(np.stack([dim, dim**2], axis=1))
    return np.concatenate(found, axis=-1)


def _sums_by_block(
    question: Estimator, bumps: Sequence[Bumped], stretch: TimeGrid, shard: Shard
) -> Iterator[Float[Array, "state 2 set date"]]:
    book, step = question.book, paths_at_once(question.book, stretch)
    tables, lanes = book.on(stretch), min(shard.lanes, len(stretch.times))
    simulation = Simulation(book, [tables])
    again = [one.book.again(tables, one.currency) for one in bumps]

    def sums(tables: BookTables, figures: list[object], states: MarketStates) -> Array:
        discounts = states.discounts
        margins = question.measure.figures([tables.risk_of(figures, states)])
        paths = by_set(question, tables.in_shape(margins, discounts.shape)) * discounts
        paths = paths[..., : shard.paths].astype(float)  # a single path is drawn with its mirror
        return np.array([paths.sum(axis=-1), (paths**2).sum(axis=-1)])

    sampler = Sampler(shard.seed, sobol=shard.paths > 1, groups=1)
    for start in range(0, shard.paths, step):
        block = range(start, min(start + step, max(shard.paths, 2)))
        draws = Draws.of(sampler, shard.key, block, lanes)._replace(
            sobol_variables=_SOBOL_VARIABLES
        )
        states = simulation.states(draws)
        found = [sums(tables, kept := tables.pricer_figures(states), states)]
        for bumped, own in zip(bumps, again, strict=True):
            drifted = simulation.drifted(states, bumped.book)
            found.append(sums(own, figures_again(bumped, own, drifted, kept), drifted))
        yield np.array(found)
