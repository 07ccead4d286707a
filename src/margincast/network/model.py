"""A trained network with all that is known of it. Needs NumPy alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.integration.grid import EXACT, SUM, TimeGrid
from margincast.network.anchor import Anchor
from margincast.network.layers import Network
from margincast.states.domain import Domain

_ENOUGH_STATES = 64
# The worst of 64 normal errors is 2.6 times their deviation, and a network's have longer tails.
_WORST_OVER_RMS = 3.0


class Validation(NamedTuple):
    """States that neither training nor stopping saw."""

    states: Array  # [state, input]
    dim: Array  # [state, date], converged
    dim_errors: Array  # [state, date]: the network less that
    mva: Array  # [state], converged
    mva_errors: Array  # [state]: the network less that
    mva_uncertainty: Array  # [state]: the error estimate or standard error of the converged MVA

    @property
    def relative_mva_errors(self) -> Array:
        """[state]. Where MVA is below a thousandth of the largest, relative to that thousandth."""
        size = np.maximum(np.abs(self.mva), 1e-3 * np.abs(self.mva).max())
        return self.mva_errors / np.where(size > 0, size, 1.0)

    @property
    def seen_worst_mva_error(self) -> float:
        """Relative, in these states."""
        return float(np.abs(self.relative_mva_errors).max())

    @property
    def likely_worst_mva_error(self) -> float:
        """Relative, among at least 64 states. Fewer seldom hold a bad one, so for them it is
        estimated from their root mean square.

        That is less the engine's own noise, which is allowed no more than half of its square.
        """
        errors = self.relative_mva_errors
        seen, square = self.seen_worst_mva_error, float(np.mean(errors**2))
        if len(errors) >= _ENOUGH_STATES:
            return seen
        noise = self._replace(mva_errors=self.mva_uncertainty).relative_mva_errors
        return max(seen, _WORST_OVER_RMS * max(square - np.mean(noise**2), square / 2) ** 0.5)


class SetFunding(NamedTuple):
    """How one netting set's DIM becomes its MVA."""

    name: str | None
    group: str | None  # whose threshold it shares with other sets
    collateral: float  # that it posts for a unit of margin
    mva_weights: Array  # on each date of the grid, with the run's own funding


class SetNetwork(NamedTuple):
    """Of one netting set. Formats 1 to 3 have one alone, with no name, for the sum of all."""

    funding: SetFunding
    network: Network
    worst_mva_error: float


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    sets: tuple[SetNetwork, ...]
    domain: Domain
    grid: TimeGrid  # each network has an output for each of its dates
    validation: Validation  # of the sum over the netting sets
    worst_mva_error: float  # likewise, and relative
    learning_curve: dict[str, Array]  # steps, epochs, training_rmse, stopping_rmse, rate
    currency: str
    book_fingerprint: str
    provenance: dict[str, Any]  # how it was trained, and on which inputs
    anchor: Anchor | None = None  # its market; None in formats 1 and 2

    @property
    def times(self) -> Array:
        """The reported dates, in years."""
        return self.grid.reported_times

    @property
    def named_sets(self) -> list[SetNetwork]:
        return [one for one in self.sets if one.funding.name]

    @property
    def integration(self) -> str:
        """The rule for MVA that it was trained with, which it keeps."""
        return EXACT if self.grid.is_cell.any() else SUM

    def on_reported_dates(self, outputs: Array) -> Array:
        """From the network's outputs [..., date]."""
        return outputs if self.integration == SUM else outputs.take(self.grid.reported, axis=-1)

    @property
    def rmse(self) -> float:
        """Of DIM, over the fresh states and their dates."""
        return float(np.sqrt(np.mean(self.validation.dim_errors**2)))
