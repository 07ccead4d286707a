"""One date's paths, and their close-outs by importance sampling.

Net of 99% margin, a loss takes a move of three or four standard deviations, which few plain paths
would show. But given a path, the move of each driver over the window is a standard normal. So on
each path the book is first revalued with each driver moved by 1, which gives the direction in which
it gains fastest, and by how much: σ.

The close-out is then drawn three times: as it comes, and shifted along that direction to where the
book would cross each party's cover. With z a draw's coordinate in that direction, and m the shifts,

    weight = 1 / Σ_m exp(m z - m² / 2).

That is exact for any direction and shifts, so the probes' linear picture can add noise but no bias.
Each draw is a full revaluation, with the coupons that reset and the options that expire meanwhile.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp

from margincast.arrays import Array, Float, safe_ratio, safe_sqrt
from margincast.kernel import BookByDate
from margincast.measures.exposure import (
    CASES,
    INITIAL_MARGIN,
    CloseOut,
    Cover,
    Uncollateralised,
    figure_names,
)
from margincast.methods.close_out.windows import Steps, WindowBooks
from margincast.methods.monte_carlo.paths import MarketPaths, simulate
from margincast.methods.monte_carlo.sampling import Draw, antithetic
from margincast.models.base import Ability
from margincast.models.market import Market
from margincast.runtime.kernels import jit

# Of independent paths. Fewer groups have more points each, and so a smaller error.
GROUPS = 16
WEIGHT = "weight"  # the figure that is 1 on every path
BREACHES = "collected", "posted"  # 1 where the loss is beyond that initial margin; not discounted
_DRAWS = 3
_LARGEST_SHIFT = 5.0  # standard deviations
# Sobol points cover the first driver's tails badly, and exposure grows there. So its level is drawn
# this much wider, and weighted back, which makes every figure vanish at both ends.
_WIDENING = 1.6


class Sample(NamedTuple):
    """Of our exposure in one case, not discounted. Its columns run over the groups first."""

    exposure: Float[Array, "*date draw"]
    weight: Float[Array, "*date draw"]


class BlockFigures(NamedTuple):
    sums: dict[str, Float[Array, "*date group"]]
    samples: dict[str, Sample]  # by case


@jit("currencies")
def run_block(
    market: Market,
    measure: CloseOut,
    books: WindowBooks,
    steps: Steps,
    draw: Draw,
    currencies: tuple[str, ...],
) -> BlockFigures:
    """For some dates, along the first axis of `books` and `steps`."""

    def on_date(given: tuple[WindowBooks, Steps]) -> BlockFigures:
        return _on_date(market, measure, *given, draw, currencies)

    found: BlockFigures = jax.lax.map(on_date, (books, steps))
    return found


def _on_date(
    market: Market,
    measure: CloseOut,
    books: WindowBooks,
    steps: Steps,
    draw: Draw,
    currencies: tuple[str, ...],
) -> BlockFigures:
    normals, weights = _widened(draw, steps.bridge)
    drivers, pattern = 2 * len(currencies) - 1, steps.bridge[:, 1]
    moves = jnp.einsum("s,dsp->dp", pattern, normals[:drivers])
    # The paths start with no move over the window. Each probe or draw then adds its own.
    normals = normals.at[:drivers].add(-pattern[:, None] * moves[:, None])
    paths, paths_with = _movable_paths(market, currencies, steps, normals)

    def closed_out(other_moves: Array) -> tuple[Array, Array]:
        moved = paths_with(other_moves)
        return _worth(books, moved), moved.discounts(books.later.time[:1])[0]

    start = books.start.risk(paths)
    start = start._replace(value=start.value + jnp.zeros_like(weights))
    values, discounts, chances = _close_outs(closed_out, moves, measure.cover(start))
    later = measure.figures([start, start._replace(value=values)])
    now, chances = Uncollateralised().figures([start]), chances * weights
    discount = paths.discounts(books.start.time[None])[0]

    weighted = {name: figure * discount * weights for name, figure in now.items()}
    weighted |= {name: figure * discounts * chances for name, figure in later.items()}
    for name, beyond in zip(BREACHES, figure_names(INITIAL_MARGIN), strict=True):
        weighted[name] = (later[beyond] > _rounding(start.value)) * chances
    weighted[WEIGHT] = weights
    samples = {}
    for case in CASES:
        ours = figure_names(case)[0]
        own = (now[ours], weights) if ours in now else (later[ours], chances)
        samples[case] = Sample(*map(jnp.ravel, own))
    sums = {name: one.reshape(-1, GROUPS).sum(axis=0) for name, one in weighted.items()}
    return BlockFigures(sums, samples)


def _rounding(value: Array) -> Array:
    """A loss that is none: two valuations of one book can differ by this."""
    return 1e-10 * jnp.abs(value)


def _widened(draw: Draw, bridge: Array) -> tuple[Float[Array, "shock step path"], Array]:
    """The normals, and the paths' weights. Pseudo-random ones are left plain."""
    normals, pattern = antithetic(draw, bridge), bridge[:, 0]
    if draw.moves is None:
        return normals, draw.weights
    scale, level = jnp.where(pattern.any(), _WIDENING, 1.0), pattern @ normals[0]
    weights = draw.weights * scale * jnp.exp((1 - scale**2) * level**2 / 2)
    return normals.at[0].add((scale - 1) * pattern[:, None] * level), weights


def _movable_paths(
    market: Market, currencies: tuple[str, ...], steps: Steps, normals: Array
) -> tuple[MarketPaths, Callable[[Float[Array, "driver path"]], MarketPaths]]:
    """The paths of these normals, and a function that adds each driver's move over the window.

    In a Gaussian model x, ∫x and ln FX are linear in the normals, so one path for each driver
    shows what a move adds. That spares simulating the past again for every move.
    """

    def simulated(moves: Array, others: Array = normals) -> MarketPaths:
        moved = others.at[: len(moves)].add(steps.bridge[:, 1, None] * moves[:, None])
        return simulate(market, currencies, steps.times, moved)

    still, drivers = simulate(market, currencies, steps.times, normals), 2 * len(currencies) - 1
    if Ability.GAUSSIAN_LAW not in market.rates[0].model.dynamics.abilities:
        return still, simulated
    # The last of these paths has no move.
    units = simulated(jnp.eye(drivers, drivers + 1), jnp.zeros((*normals.shape[:2], drivers + 1)))

    def shifted(moves: Array) -> MarketPaths:
        def effect(unit: Array) -> Array:
            return sum((unit[..., n, None] - unit[..., -1:]) * moves[n] for n in range(drivers))

        rates = jax.tree.map(lambda own, unit: own + effect(unit), still.rates, units.rates)
        return replace(still, rates=rates, log_fx=still.log_fx + effect(units.log_fx))

    return still, shifted


def _worth(books: WindowBooks, paths: MarketPaths) -> Float[Array, " path"]:
    def add(total: Array, reading: tuple[BookByDate, Array]) -> tuple[Array, None]:
        book, sign = reading
        more = jax.lax.cond(sign != 0, lambda: total + sign * book.risk(paths).value, lambda: total)
        return more, None

    nothing = jnp.zeros(paths.log_fx.shape[-1])
    return jax.lax.scan(add, nothing, (books.later, books.signs))[0]


def _close_outs(
    closed_out: Callable[[Array], tuple[Array, Array]],
    moves: Float[Array, "driver path"],
    cover: Cover,
) -> tuple[Array, Array, Array]:
    """The book's worth, the discount factor and the weight [draw, path] of each close-out."""
    drivers, paths = moves.shape
    probes = jnp.eye(1 + drivers, drivers, -1)[..., None] * jnp.ones(paths)

    # The probes and the draws are one loop, so that the pricers are compiled only once for them.
    def revalue(number: Array, found: tuple[Array, Array]) -> tuple[Array, ...]:
        every = jnp.concatenate([probes, _draws(found[0][: 1 + drivers], moves, cover)[0]])
        results = zip(found, closed_out(every[number]), strict=True)
        return tuple(so_far.at[number].set(result) for so_far, result in results)

    empty = jnp.zeros((1 + drivers + _DRAWS, paths))
    values, discounts = jax.lax.fori_loop(0, len(empty), revalue, (empty, empty))
    return values[-_DRAWS:], discounts[-_DRAWS:], _draws(values[:-_DRAWS], moves, cover)[1]


def _draws(
    probed: Float[Array, "probe path"], moves: Float[Array, "driver path"], cover: Cover
) -> tuple[Float[Array, "draw driver path"], Float[Array, "draw path"]]:
    """The drivers' moves and their weights, from the worth with no move and with each one alone."""
    centre, slopes = probed[0], probed[1:] - probed[0]
    deviation = safe_sqrt(jnp.sum(slopes**2, axis=0))
    up, down = (
        jnp.clip(safe_ratio(distance, deviation), 0.0, _LARGEST_SHIFT)
        for distance in (cover.upper - centre, centre - cover.lower)
    )
    shifts, first = jnp.stack([0.0 * up, up, -down]), jnp.eye(len(moves), 1)
    shifted = moves + shifts[:, None] * first
    # A reflection keeps the moves' law, and turns the first driver's into the direction of gain.
    # With no such direction the reflection is the first driver's own, which does no harm.
    normal = first - safe_ratio(slopes, deviation)
    along = safe_ratio(jnp.sum(normal * shifted, axis=1), jnp.sum(normal**2, axis=0))
    densities = jnp.exp(shifts[:, None] * (shifted[:, 0] - shifts[:, None] / 2))
    return shifted - 2 * along[:, None] * normal, 1 / densities.sum(axis=0)
