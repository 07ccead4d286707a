"""Quadrature's nodes, as a scenario for the kernel.

The rule is the trapezoid in x(t), which is spectrally accurate where margin is smooth and degrades
gently at its kinks. Given x(t), what the running coupons have locked in is still random. Each node
therefore also carries one antithetic pair of that residual, from a low-discrepancy sequence.

So the states have two axes. The first has the residual at its mean, at the node's own draw and at
that draw's mirror image. The second runs over the nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from margincast.arrays import Array, Float, transposed
from margincast.kernel import Book, BookByDate, PreparedRates, evaluate
from margincast.measures.base import Measure
from margincast.methods.quadrature.estimate import RuleSums, summed_by_rule
from margincast.methods.quadrature.residual import (
    Directions,
    Residual,
    direction_count,
    residual_law,
)
from margincast.methods.quadrature.rule import BLOCK, Nodes, scores_at
from margincast.pricers.state import COUPONS_A_TILE, Exercise, RunningCoupons
from margincast.runtime.tiles import sum_where_live
from margincast.runtime.trees import parts_of


def directions_of(books: object) -> int:
    """How many normals the residuals of all these books' running coupons need."""
    return max(sum(map(direction_count, parts_of(books, RunningCoupons))), 1)


@dataclass(frozen=True)
class NodeScenario:
    """One block of nodes on one date. It is both a `Scenario` and its one currency's state."""

    currency: str
    rates: PreparedRates
    scores: Float[Array, " node"]  # x, in standard deviations from its centre
    noise: Float[Array, "direction node"]
    todays_usd_rate: Array
    laws: tuple[tuple[RunningCoupons, Residual], ...] = ()
    directions: Directions | None = None  # that those laws have set

    @property
    def weights(self) -> Float[Array, " node"]:
        """The normal density, but for its constant."""
        return jnp.exp(-(self.scores**2) / 2)

    @property
    def time(self) -> Array:
        return self.rates.time

    @property
    def offset(self) -> Float[Array, "1 node"]:
        return self.rates.horizon.scale * self.scores[None]

    def covering(self, books: object, measure: Measure) -> "NodeScenario":
        """With the law of these books' running coupons too, jointly with those that it has."""
        laws, directions = self.laws, self.directions
        for coupons in parts_of(books, RunningCoupons):
            weights = measure.delta_weights(self.currency)
            law, directions = residual_law(coupons, self.rates, weights, directions)
            laws += ((coupons, law),)
        return replace(self, laws=laws, directions=directions)

    def rates_state(self, currency: str, rates: PreparedRates) -> "NodeScenario":
        return self

    def fx_rate(self, currency: str, time: Array) -> None:
        return None

    def usd_rate(self, time: Array) -> Array:
        return self.todays_usd_rate

    def coupon_figures(self, coupons: RunningCoupons, held: Array = 1.0) -> Array:
        law = next(law for known, law in self.laws if known is coupons)
        # How far each layer of the states goes along its node's draw of the residual.
        draws = np.array([0.0, 1.0, -1.0])[:, None]
        # A log growth is linear in these four, so one product gives it in every state.
        ones, noise = jnp.ones((1, len(draws), BLOCK)), self.noise[: len(law.loadings), None]
        drivers = jnp.concatenate([ones, ones * abs(draws), ones * self.scores, draws * noise])
        slope = law.slope - coupons.terms.decay * self.rates.horizon.scale
        drift = -jnp.sum(law.loadings**2, axis=0) / 2  # so that the draws keep the mean
        on_drivers = jnp.vstack([law.log_mean, drift, slope, law.loadings])

        def of(some: tuple[Array, Array]) -> Array:
            figures, loadings = some
            growths = jnp.exp(jnp.tensordot(transposed(loadings), drivers, axes=1))
            return jnp.tensordot(figures, held * growths, axes=1)

        every = coupons.terms.figures, on_drivers
        if jnp.ndim(held):
            return of(every)
        return sum_where_live(of, every, coupons.is_running, COUPONS_A_TILE)

    def coupon_growths(self, coupons: RunningCoupons) -> Array:
        raise NotImplementedError("a pricer that calls coupon_growths must set reads_path")

    def fx_rate_at(self, time: Array) -> Array:
        return np.float64(1.0)  # its one currency is the run's

    def exercised(self, rights: Exercise) -> Array:
        raise NotImplementedError("a pricer that calls exercised must set reads_path")


def node_scenario(
    books: Sequence[BookByDate], measure: Measure, block: Nodes, usd_rate: Array
) -> NodeScenario:
    """For books on one date, all in the same one currency."""
    ((currency, rates),) = books[0].rates.items()
    longest = jnp.stack([book.rates[currency].longest_decay for book in books]).max()
    scores = scores_at(block.position, longest, rates.horizon.scale)
    bare = NodeScenario(currency, rates, scores, block.noise, usd_rate)
    return bare.covering(books, measure)


def rule_sums(measure: Measure, books: Sequence[Book], scenario: NodeScenario) -> RuleSums:
    """The kernel on one date, at one block of nodes."""
    found = evaluate(measure, books, scenario)
    figures = {name: jnp.broadcast_to(figure, (3, BLOCK)) for name, figure in found.items()}
    return summed_by_rule(figures, scenario.weights)
