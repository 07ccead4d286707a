"""Labels from the engine, in shards. A shard's labels depend on its own fields alone."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from margincast.arrays import Array
from margincast.engine.compile import BookDates
from margincast.engine.prepare import prepare_book
from margincast.errors import InputError
from margincast.measures.base import total
from margincast.methods.monte_carlo.paths import times_to_simulate
from margincast.methods.monte_carlo.sampling import Sampling, antithetic, bridge_basis
from margincast.methods.monte_carlo.simulation import STRETCH, stretch_times
from margincast.methods.quadrature.estimate import RuleSums
from margincast.models.cross_currency import normals_a_step
from margincast.runtime.kernels import call, jit, on_device
from margincast.runtime.padding import chunks_of
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import take
from margincast.surrogate.cost import is_large
from margincast.surrogate.label_kernels import along_one_path, mean_over_paths, quadrature_sums
from margincast.surrogate.problem import Problem

QUADRATURE, MANY_PATHS, SINGLE_PATH = "quadrature", "mc", "single-path"
QUADRATURE_CALL = 16
PATHS_A_LABEL = 256  # of MANY_PATHS, in antithetic pairs
_PAIRS = PATHS_A_LABEL // 2


class Scheme(NamedTuple):
    """How labels are made. The dates form groups, and each group has states of its own.

    Where labels are dear, short groups let the same work visit many more states, and the groups'
    errors average out in MVA.
    """

    kind: str
    group: int | None  # dates; None for all of them
    call: int  # states in one call of a kernel. For MANY_PATHS they share their paths.
    shard: int  # states
    centred: bool = False  # whether the domain's centre runs on the same paths, as a control


_SMALL_QUADRATURE = Scheme(QUADRATURE, None, QUADRATURE_CALL, 64)
_LARGE_QUADRATURE = Scheme(QUADRATURE, STRETCH, 8, 16)
_SMALL_SINGLE_PATH = Scheme(SINGLE_PATH, None, 256, 8192)
_LARGE_SINGLE_PATH = Scheme(SINGLE_PATH, None, 16, 64)
BY_STRETCH = Scheme(MANY_PATHS, STRETCH, 16, 16, centred=True)


@dataclass(frozen=True)
class Labeller:
    problem: Problem
    scheme: Scheme
    dates: Array  # [group, date]; the last group repeats its end to fill up
    steps: tuple[Array, ...]  # for each netting set, the simulated times [group, step]

    @property
    def kind(self) -> str:
        return self.scheme.kind

    def points(self, count: int, seed: int, stream: int) -> Array:
        """[label, group, input] in the unit cube."""
        from scipy.stats.qmc import LatinHypercube, Sobol  # too slow to load for bad input

        inputs, generator = len(self.problem.domain.names), np.random.default_rng([seed, stream])
        if self.kind == SINGLE_PATH:
            return LatinHypercube(inputs, rng=generator).random(count)[:, None]
        bits = (count - 1).bit_length()
        even = np.stack(
            [Sobol(inputs, rng=generator).random_base2(bits)[:count] for _ in self.dates], axis=1
        )
        if self.kind == MANY_PATHS:
            return even
        # A fit to clean labels is weakest at the faces, so they get more of the states.
        return 0.25 * even + 0.75 * np.sin(np.pi / 2 * even) ** 2


def scheme_for(problem: Problem, single_path: bool) -> Scheme:
    large = is_large(problem.members)
    if single_path:
        return _LARGE_SINGLE_PATH if large else _SMALL_SINGLE_PATH
    if not problem.simulates:
        return _LARGE_QUADRATURE if large else _SMALL_QUADRATURE
    return BY_STRETCH


def labeller(problem: Problem, single_path: bool) -> Labeller:
    scheme, count = scheme_for(problem, single_path), len(problem.times)
    dates = np.stack(chunks_of(count, scheme.group or count))
    if scheme.kind == QUADRATURE:
        return Labeller(problem, scheme, dates, ())
    # Which times a path must visit does not depend on the market.
    steps = []
    for compiled in (member.compiled for member in problem.members):
        given = compiled.market, [prepare_book(compiled).path_reads]
        steps.append(
            times_to_simulate(*given)[None] if single_path else stretch_times(*given, dates)
        )
    return Labeller(problem, scheme, dates, tuple(steps))


class Shard(NamedTuple):
    labeller: Labeller
    points: Array  # [label, group, input]
    seed: int
    stream: int
    number: int
    bumps: Array = 0.0  # [label, 1, coordinate], added to each state's market


def shard_labels(shard: Shard) -> Array:
    """[label, group, date]. A centred scheme adds the domain's centre as a last label."""
    source, points = shard.labeller, shard.points
    markets = source.problem.markets_at(source.problem.domain.from_unit(points)) + shard.bumps
    if source.scheme.centred:
        markets = np.concatenate([markets, 0.0 * markets[:1] + source.problem.centre])
    labels = np.zeros((len(markets), *source.dates.shape))
    for member in range(len(source.problem.members)):
        work = partial(_group_labels, shard, member, markets)
        labels += np.stack(list(in_parallel(work, range(len(source.dates)))), axis=1)
    return finite_labels(labels).astype(np.float32)


def finite_labels(labels: Array) -> Array:
    if not np.isfinite(labels).all():
        raise InputError("domain: the margin overflows in some states: narrow the ranges")
    return labels


def _group_labels(shard: Shard, member: int, all_markets: Array, group: int) -> Array:
    """[state, date] of one netting set, on one group's dates."""
    problem, scheme = shard.labeller.problem, shard.labeller.scheme
    compiled = problem.members[member].compiled
    markets, dates = (
        all_markets[:, group],
        on_device(take(compiled.dates, shard.labeller.dates[group])),
    )
    size = scheme.call + scheme.centred
    generator = np.random.default_rng([shard.seed, shard.stream, shard.number, member, group])
    shocks = normals_a_step(len(compiled.shape.currencies))

    def of(chunk: Array) -> Array:
        if scheme.kind == QUADRATURE:
            return by_quadrature(problem, member, markets[chunk], dates)[0]
        steps = shard.labeller.steps[member][group]
        if scheme.kind == SINGLE_PATH:
            normals = generator.standard_normal((size, shocks, len(steps), 1))
            return call(_single_paths, problem, member, markets[chunk], normals, dates, steps)
        # One group of Sobol points, with a random shift of its own, and their mirror images.
        sampling = Sampling(shocks, len(steps), 2 * _PAIRS, shard.seed, True, 1, _PAIRS)
        draw = sampling.draw(stream=int(generator.integers(1 << 62)), block=0)
        normals = antithetic(draw, bridge_basis(steps))
        return call(_many_paths, problem, member, markets[chunk], dates, steps, normals)

    return np.concatenate([of(chunk) for chunk in chunks_of(len(markets), size)])[: len(markets)]


def by_quadrature(
    problem: Problem, member: int, markets: Array, dates: BookDates
) -> tuple[Array, Array]:
    """DIM and its error [state, date], by the first rule that `dim` tries."""
    sums, discounts = call(_quadrature, problem, member, markets, dates)
    means, error = sums.estimate(blocks=1)
    return total(means) * discounts, error * discounts


@jit("problem", "member")
def _quadrature(
    problem: Problem, member: int, markets: Array, dates: BookDates
) -> tuple[RuleSums, Array]:
    def in_market(market: Array) -> tuple[RuleSums, Array]:
        return quadrature_sums(problem.book_in(member, market), problem.margin(member), dates)

    # One state after another: the nodes fill the vector lanes, and `vmap` only adds transposes.
    sums: tuple[RuleSums, Array] = jax.lax.map(in_market, markets)
    return sums


@jit("problem", "member")
def _many_paths(
    problem: Problem, member: int, markets: Array, dates: BookDates, steps: Array, normals: Array
) -> Array:
    def in_market(market: Array) -> Array:
        book = problem.book_in(member, market)
        return mean_over_paths(book, problem.margin(member), dates, steps, normals)

    return jax.lax.map(in_market, markets)


@jit("problem", "member")
def _single_paths(
    problem: Problem, member: int, markets: Array, normals: Array, dates: BookDates, steps: Array
) -> Array:
    def in_market(market: Array, own: Array) -> Array:
        book = problem.book_in(member, market)
        return along_one_path(book, problem.margin(member), dates, steps, own)

    return jax.vmap(in_market)(markets, normals)
