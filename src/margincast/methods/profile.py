"""What a method finds: a mean on each date, with its error."""

from dataclasses import dataclass

from margincast.basics.arrays import Array, Float, Int

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  # of the quantiles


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
