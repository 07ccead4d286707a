"""Labels from the engine, in shards. A shard's labels depend on its own fields alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks, take
from margincast.errors import InputError
from margincast.measures.base import total
from margincast.methods.estimate import Estimator
from margincast.methods.numerics import Numerics
from margincast.network.cost import is_large, is_plain
from margincast.network.problem import Problem
from margincast.paths.normals import Sampler
from margincast.paths.simulation import Draws, Simulation

QUADRATURE, MANY_PATHS, SINGLE_PATH = "quadrature", "mc", "single-path"
PATHS_A_LABEL = 256  # of MANY_PATHS, in antithetic pairs
_DATES = 32  # that share their paths, at most
# Quadrature then keeps its first rule, which is within 1e-6 of the peak where margin has no kink.
_LABEL_TOLERANCE = 1e-2
_SHARD, _PLAIN_SHARD, _LARGE_PLAIN_SHARD = 16, 8192, 64  # states


@dataclass(frozen=True)
class Labeller:
    """Gives DIM on every date of a problem's grid, or an unbiased estimate of it, in any state."""

    problem: Problem
    kind: str

    @property
    def is_mapped(self) -> bool:
        """Whether JAX maps the formulas over the states, rather than the engine taking each."""
        return self.kind == SINGLE_PATH and is_plain(self.problem.members)

    @property
    def shard(self) -> int:
        """The states in one piece of work. For MANY_PATHS they share their paths."""
        if self.is_mapped:
            return _LARGE_PLAIN_SHARD if is_large(self.problem.members) else _PLAIN_SHARD
        return _SHARD

    def points(self, count: int, seed: int, stream: int) -> Float[Array, "label input"]:
        """In the unit cube."""
        from scipy.stats.qmc import LatinHypercube, Sobol  # too slow to load for bad input

        inputs, generator = len(self.problem.domain.names), np.random.default_rng([seed, stream])
        if self.kind == SINGLE_PATH:
            return LatinHypercube(inputs, rng=generator).random(count)
        even = Sobol(inputs, rng=generator).random_base2((count - 1).bit_length())[:count]
        if self.kind == MANY_PATHS:
            return even
        # A fit to clean labels is weakest at the faces, so they get more of the states.
        return 0.25 * even + 0.75 * np.sin(np.pi / 2 * even) ** 2


def labeller(problem: Problem, single_path: bool) -> Labeller:
    cleanest = MANY_PATHS if problem.simulates else QUADRATURE
    return Labeller(problem, SINGLE_PATH if single_path else cleanest)


class Shard(NamedTuple):
    markets: Float[Array, "label coordinate"]
    seed: int
    key: tuple[int, int]  # of its random numbers: a stream, and its own number in that


def shard_labels(source: Labeller, shard: Shard) -> list[Array]:
    """The labels [label, date], alone in a list as a checkpoint keeps them."""
    problem, (markets, seed, key) = source.problem, shard
    if source.is_mapped:
        from margincast.network.single_paths import single_path_labels

        labels = single_path_labels(problem, markets, np.random.default_rng([seed, *key]))
    elif source.kind == QUADRATURE:
        numerics = Numerics(QUADRATURE, _LABEL_TOLERANCE)
        labels = np.array([problem.converged(market, numerics)[0] for market in markets])
    elif source.kind == MANY_PATHS:
        draws = Draws.of(Sampler(seed, sobol=True, groups=1), key, range(PATHS_A_LABEL))
        labels = np.array([_on_every_date(problem, one, draws).mean(axis=1) for one in markets])
    else:
        sampler = Sampler(seed, sobol=False, groups=1)
        each = (Draws.of(sampler, (*key, row), range(2)) for row in range(len(markets)))
        labels = np.array(
            [_on_every_date(problem, *one)[:, 0] for one in zip(markets, each, strict=True)]
        )
    return [finite_labels(labels).astype(np.float32)]


def finite_labels(labels: Array) -> Array:
    if not np.isfinite(labels).all():
        raise InputError("domain: the margin overflows in some states: narrow the ranges")
    return labels


def _on_every_date(problem: Problem, market: Array, draws: Draws) -> Float[Array, "date path"]:
    return sum(
        margins_in_stretches(question, np.arange(len(problem.times)), _DATES, draws)
        for question in problem.questions(market)
    )


def margins_in_stretches(
    question: Estimator, dates: Int[Array, " date"], most: int, draws: Draws
) -> Float[Array, "date path"]:
    """The discounted margin on these of its grid's dates. At `most` so many share their paths."""
    book, found = question.book, list[Array]()
    for some in chunks(dates, book.dates_a_stretch(most)):
        tables = book.on(take(question.netting_set.grid, some))
        states = Simulation(book, [tables]).states(draws._replace(key=(*draws.key, len(found))))
        # A score far from the money overflows harmlessly, and the caller checks what is left.
        with np.errstate(over="ignore", invalid="ignore"):
            figures = question.measure.figures([tables.risk(states)])
        found.append(total(tables.in_shape(figures, states.discounts.shape)) * states.discounts)
    return np.concatenate(found)
