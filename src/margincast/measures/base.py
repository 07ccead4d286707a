"""What a method asks of a measure."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.tenors import TENORS
from margincast.simm.risk import Risk

Figures = dict[str, Float[Array, "*#state"]]
BEFORE_THRESHOLD = "before the threshold"
# Over a threshold, errors are not held to a share of a figure below this share of the whole margin.
SLIGHT = 0.02


class Measure(ABC):
    """Turns risks into figures in each state. A method then takes their discounted means."""

    # Whether Monte Carlo also finds its quantiles. It must then never be negative.
    has_quantiles: ClassVar[bool] = False

    @abstractmethod
    def figures(self, risks: Sequence[Risk]) -> Figures:
        """Named figures in the run's currency. Quadrature and Monte Carlo report their sum too.

        There is a risk for each book that the question names, such as a netting set and some
        trades to add to it. Each is on its own date, so a measure can look back in time too.
        """

    def with_gross(self, risks: Sequence[Risk]) -> Figures:
        """The `figures` and, for a measure that is 0 below a `threshold`, under `BEFORE_THRESHOLD`
        what is held against that. Paths that all stay below it still show how near they came.
        """
        return self.figures(risks)

    @property
    def least_size(self) -> float:
        """An error need be no smaller than the tolerance of this much, whatever the measure is."""
        return 0.0

    def by_netting_set(self, figures: Figures) -> Figures:
        """What its `figures` come to in each netting set of a group, or else their sum under ""."""
        return {"": total(figures)}

    def delta_weights(self, currency: str) -> Float[Array, " tenor"]:
        """Roughly how much each tenor's delta matters. Quadrature spends its nodes accordingly."""
        return np.ones(len(TENORS))


def total(figures: Figures) -> Float[Array, "*#state"]:
    return sum(figures.values())
