"""A profile by quadrature: P(0,t) E^t[measure] under the t-forward measure.

With one Gaussian state that is an integral over x(t), and over the residual of the running coupons.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from margincast.arrays import Array, Float
from margincast.kernel import BookByDate, evaluate
from margincast.measures.base import Measure, total
from margincast.methods.base import Derivatives, Differentiation, Integrand, Profile, as_floats
from margincast.methods.quadrature.estimate import RuleSums, converged, profile_of
from margincast.methods.quadrature.nodes import directions_of, node_scenario, rule_sums
from margincast.methods.quadrature.residual import direction_count
from margincast.methods.quadrature.rule import BLOCK, Nodes, nodes
from margincast.models.market import Market
from margincast.models.moves import MarketMove, moved_market
from margincast.pricers.state import RunningCoupons
from margincast.runtime.execution import Execution
from margincast.runtime.kernels import call, jit
from margincast.runtime.padding import chunks_of, is_first, map_in_chunks, standard_size
from margincast.runtime.progress import Progress, no_progress
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import concatenate, parts_of, scaled, take

_BLOCKS_A_CALL = 32
_COVARIANCES_AT_ONCE = 1 << 19  # of running coupons, over the blocks that are summed together
_LEAST_SLOTS = 16

Books = tuple[BookByDate, ...]


@dataclass(frozen=True)
class Quadrature:
    tolerance: float  # as a share of the peak of the largest figure

    def expect(
        self, integrand: Integrand, weights: Array, progress: Progress, execution: Execution
    ) -> Profile:
        sums_on = partial(_sums, integrand, trim=execution.memo is not None)
        return converged(sums_on, discount_factors(integrand), weights, self.tolerance, progress)

    def rehearse(self, integrand: Integrand, execution: Execution) -> None:
        if execution.memo is None:  # else each date's kernel depends on its running coupons
            _sums(integrand, np.zeros(1, dtype=int), 1, no_progress, trim=False)

    def profile(
        self, by_figure: dict[str, Array], error: Array, weights: Array, blocks: Array
    ) -> Profile:
        return profile_of(by_figure, error, weights, blocks, self.tolerance)

    def differentiate(
        self,
        integrand: Integrand,
        weights: Array,
        profile: Profile,
        wanted: Differentiation,
        move: MarketMove | None = None,
        needed: Array | None = None,
    ) -> Iterator[tuple[Array, list[Derivatives]]]:
        """All the dates at once, in one batch."""
        dates = np.arange(len(weights)) if needed is None else np.flatnonzero(needed)
        blocks = profile.blocks if needed is None else profile.blocks * needed
        node_weights, derivatives = take(_summed_derivatives(integrand, blocks, wanted), dates)
        scale = (weights * discount_factors(integrand))[dates] / node_weights
        by_books, by_measure, by_usd_rate = scaled(derivatives, scale)
        by_move = None
        if move is not None:
            given = integrand.market, integrand.times, weights * profile.mean, by_usd_rate.sum()
            by_move = call(through_market, move, *given)
        yield dates, [Derivatives(by_books, by_measure, by_move, profile.mean[dates])]


def block_sums(measure: Measure, books: Books, block: Nodes, usd_rate: Array) -> RuleSums:
    """On one date."""
    return rule_sums(measure, books, node_scenario(books, measure, block, usd_rate))


def discount_factors(integrand: Integrand) -> Float[Array, " date"]:
    return np.exp(integrand.market.rates[0].model.log_discount(integrand.times))


def _directions(integrand: Integrand) -> int:
    """They are the same on every date. A whole call's dates share the kernels that prepare them."""
    return directions_of(integrand.on(np.zeros(_BLOCKS_A_CALL, dtype=int)))


def _sums(
    integrand: Integrand, dates: Array, blocks: int, progress: Progress, trim: bool
) -> RuleSums:
    """On these dates, over a rule of so many blocks.

    `trim` gives dates with few running coupons a smaller kernel, which pays where many netting
    sets share it. It changes no figure.
    """
    rule = nodes(blocks, _directions(integrand))

    def work(items: Array) -> RuleSums:
        date, block = np.divmod(items, blocks)
        books = integrand.on(dates[date])
        given = _trimmed(books) if trim else books, take(rule, block)
        slots = sum(coupons.reset.shape[-1] for coupons in parts_of(given, RunningCoupons))
        together = _blocks_together(slots)
        parts = (take(given, slice(at, at + together)) for at in range(0, len(items), together))
        usd_rate = integrand.market.usd_rate
        return concatenate([call(_sum_blocks, integrand.measure, *one, usd_rate) for one in parts])

    by_block = map_in_chunks(work, len(dates) * blocks, _BLOCKS_A_CALL, progress)
    sums: RuleSums = jax.tree.map(lambda s: s.reshape(len(dates), blocks, -1).sum(axis=1), by_block)
    return sums


def _blocks_together(slots: int) -> int:
    """A power of two, so that it divides a chunk. Each block forms its coupons' covariances."""
    fitting = max(_COVARIANCES_AT_ONCE // max(slots, 1) ** 2, 1)
    return min(1 << (fitting.bit_length() - 1), _BLOCKS_A_CALL)


@jit()
def _sum_blocks(measure: Measure, books: Books, blocks: Nodes, usd_rate: Array) -> RuleSums:
    """Each of the books' dates has its own block."""
    return jax.vmap(lambda own, block: block_sums(measure, own, block, usd_rate))(books, blocks)


def _trimmed(books: Books) -> Books:
    """Without the last slots of running coupons, where those are empty on every date."""

    def trim(part: Any) -> Any:
        if not isinstance(part, RunningCoupons):
            return part
        used = np.flatnonzero(part.terms.value.any(axis=0)).max(initial=0) + 1
        size = standard_size(int(used), least=max(_LEAST_SLOTS, direction_count(part)))
        return jax.tree.map(lambda leaf: leaf[..., :size], part)

    trimmed: Books = jax.tree.map(
        trim, books, is_leaf=lambda part: isinstance(part, RunningCoupons)
    )
    return trimmed


def _summed_derivatives(
    integrand: Integrand, blocks: Array, wanted: Differentiation
) -> tuple[Array, Any]:
    """`_differentiate_blocks` on each date, added over as many blocks as that date took."""
    directions = _directions(integrand)

    def work(item: tuple[int, Array, Array]) -> tuple[Array, Any]:
        count, dates, chunk = item
        date, block = dates[chunk // count], chunk % count
        given = integrand.on(date), take(nodes(count, directions), block)
        usd_rate = integrand.market.usd_rate
        found = call(_differentiate_blocks, integrand.measure, *given, usd_rate, wanted)
        return take((date, found), slice(is_first(chunk).sum()))

    items = []
    for count in np.unique(blocks).tolist():
        dates = np.flatnonzero(blocks == count)
        items += [(count, dates, chunk) for chunk in chunks_of(len(dates) * count, _BLOCKS_A_CALL)]
    sums: Any = None
    for dates, found in in_parallel(work, items):
        sums = sums or jax.tree.map(lambda part: np.zeros((len(blocks), *part.shape[1:])), found)
        for whole, part in zip(jax.tree.leaves(sums), jax.tree.leaves(found), strict=True):
            # A date can have several rows here, which an indexed sum would count once.
            for date, row in zip(dates, part, strict=True):
                whole[date] += row
    return sums[0], sums[1:]


@jit("wanted")
def _differentiate_blocks(
    measure: Measure, books: Books, blocks: Nodes, usd_rate: Array, wanted: Differentiation
) -> tuple[Array, Any, Any, Array]:
    """For each block: the sum of its weights, and the derivatives of its weighted measure."""

    def weighted_sum(
        books: Books, measure: Measure, usd_rate: Array, block: Nodes
    ) -> tuple[Array, Array]:
        scenario = node_scenario(books, measure, block, usd_rate, with_mean=False)
        pair = jnp.broadcast_to(total(evaluate(measure, books, scenario)), (2, BLOCK))
        return scenario.weights @ pair.mean(axis=0), scenario.weights.sum()

    def of_block(given: tuple[Books, Nodes]) -> tuple[Array, Any, Any, Array]:
        gradient = jax.grad(weighted_sum, argnums=(0, 1, 2), has_aux=True, allow_int=True)
        (by_books, by_measure, by_usd_rate), weight = gradient(
            given[0], measure, usd_rate, given[1]
        )
        return (
            weight,
            wanted.of_books(as_floats(by_books)),
            wanted.of_measure(by_measure),
            by_usd_rate,
        )

    every: tuple[Array, Any, Any, Array] = jax.lax.map(of_block, (books, blocks))
    return every


@jit()
@jax.grad
def through_market(
    move: MarketMove, market: Market, times: Array, contributions: Array, by_usd_rate: Array
) -> Array:
    """The nodes see the market only through P(0,t) and the dollar's rate."""
    moved = moved_market(market, move)
    return contributions @ moved.rates[0].model.log_discount(times) + by_usd_rate * moved.usd_rate
