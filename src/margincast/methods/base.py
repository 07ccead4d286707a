"""What the engine asks of a method, and what it gives one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.kernel import BookByDate, DatedBook
from margincast.measures.base import Measure
from margincast.models.market import Market
from margincast.models.moves import MarketMove
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress
from margincast.runtime.trees import Tree


@dataclass(frozen=True)
class Integrand:
    """A measure of some books, whose discounted mean is wanted on each of their dates."""

    measure: Measure
    books: tuple[DatedBook, ...]
    market: Market
    currencies: tuple[str, ...]  # of the market, the run's own first

    @property
    def times(self) -> Float[Array, " date"]:
        return self.books[0].time

    def on(self, dates: Int[Array, " some"]) -> tuple[BookByDate, ...]:
        return tuple(book.on(dates) for book in self.books)


@dataclass(frozen=True)
class Profile:
    """E[D(0,t) measure(t)] on each date, in the run's currency. For margin, this is DIM."""

    mean: Float[Array, " date"]
    error: Float[Array, " date"]  # quadrature's estimate, or a standard error
    by_figure: dict[str, Float[Array, " date"]]  # the parts that add up to the mean
    weighted_error: float  # of the same kind, for the mean's sum with the weights that were given
    quantiles: dict[float, Float[Array, " date"]] | None = None  # not discounted, by level
    blocks: Int[Array, " date"] | None = None  # of nodes: how far quadrature refined
    shares: Float[Array, "date column"] = None  # of the mean, if it had an `Attribution`


class Derivatives(NamedTuple):
    """Of weights · profile, by each thing that the profile depends on."""

    by_books: Any  # [date, ...]: shaped as the prepared books
    by_measure: Any  # [date, ...]: shaped as the measure
    # Through the states and the discounting alone, summed over the dates. The books' own part of
    # that comes from carrying `by_books` back through the pricers.
    by_move: MarketMove | None
    profile: Float[Array, " date"]  # which is the derivative by the weights


@dataclass(frozen=True)
class Differentiation:
    """Which derivatives are wanted. Only those that are kept get computed."""

    of_books: Callable[[tuple[BookByDate, ...]], Any]  # picks from the derivatives by the books
    of_measure: Callable[[Any], Any]
    # Margin jumps at an exercise boundary, which a derivative along fixed paths would miss. So
    # there the jump becomes a ramp, this many standard deviations of the state wide.
    exercise_ramp: float = 0.0


def as_floats(derivatives: Tree) -> Tree:
    """JAX gives a derivative by a flag or an index a type that no array can hold. Make it 0."""
    import jax

    def of(leaf: Array) -> Array:
        return np.zeros(leaf.shape) if leaf.dtype == jax.dtypes.float0 else leaf

    floats: Tree = jax.tree.map(of, derivatives)
    return floats


class Method(Protocol):
    def expect(
        self, integrand: Integrand, weights: Array, progress: Progress, execution: Execution
    ) -> Profile:
        """The profile. `weights` [date] are those of MVA."""

    def rehearse(self, integrand: Integrand, execution: Execution) -> None:
        """Calls the kernels of `expect` whose shapes follow from the books' shapes alone.

        The books hold zeros. See `runtime.rehearsal`.
        """

    def differentiate(
        self,
        integrand: Integrand,
        weights: Array,
        profile: Profile,
        wanted: Differentiation,
        move: MarketMove | None = None,
        needed: Array | None = None,
    ) -> Iterator[tuple[Array, list[Derivatives]]]:
        """By reverse-mode differentiation, in the very states that gave `profile`.

        Yields some dates at a time, with what they add. If the market's `move` is differentiated
        by too, that comes as several independent batches where the method has sampling error, so
        that their scatter gives it. The last date may be repeated, with no weight.

        If only the dates that `needed` [date] marks have any weight, the others may be left out.
        """
