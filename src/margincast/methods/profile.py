"""What a method finds: a mean on each date, with its error."""

from dataclasses import dataclass
from typing import NamedTuple

from margincast.basics.arrays import Array, Float, Int

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  # of the quantiles


class Sampled(NamedTuple):
    """What a measure's paths show beyond their mean. Nothing is discounted."""

    quantiles: dict[str, Float[Array, "level date"]]  # as `Measure.by_netting_set` names them
    # On the first of the run's whole paths, in an order that every netting set has.
    exchanged: Float[Array, "date path"]
    gross: Float[Array, "date path"]  # before any threshold


@dataclass(frozen=True)
class Profile:
    """E[D(0,t) measure(t)] on each date, in the run's currency. For margin, this is DIM."""

    mean: Float[Array, " date"]
    error: Float[Array, " date"]  # quadrature's estimate, or a standard error
    by_figure: dict[str, Float[Array, " date"]]  # the parts that add up to the mean
    weighted_error: float  # of the same kind, for the mean's sum with the weights that were given
    sampled: Sampled | None = None  # on the reported dates alone
    blocks: Int[Array, " date"] | None = None  # of nodes: how far quadrature refined
    shares: Float[Array, "date column"] = None  # of the mean, if it had an `Attribution`
    # Each figure's mean in each independent group of paths, whose scatter is its standard error.
    figure_groups: dict[str, Float[Array, "date group"]] | None = None
