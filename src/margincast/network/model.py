"""A trained network with all that is known of it. Needs NumPy alone."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.integration.grid import EXACT, SUM, TimeGrid
from margincast.network.anchor import Anchor
from margincast.network.layers import Network
from margincast.states.domain import Domain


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


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    network: Network
    domain: Domain
    grid: TimeGrid  # the network has an output for each of its dates
    mva_weights: Array  # on those dates, with the run's own funding
    validation: Validation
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

    @property
    def worst_mva_error(self) -> float:
        """Relative, over the fresh states."""
        return float(np.abs(self.validation.relative_mva_errors).max())
