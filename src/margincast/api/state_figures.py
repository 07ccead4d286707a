"""What the network and the engine both give for a table of states. Needs NumPy alone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.methods.profile import LEVELS

if TYPE_CHECKING:
    import polars as pl

MAX_FIGURES = 10**9  # in one result: 8 GB


def check_figures(count: int) -> None:
    if count > MAX_FIGURES:
        raise InputError(
            f"states: {count:,} figures are past the limit of {MAX_FIGURES:,}: split the states"
        )


@dataclass(frozen=True, eq=False, repr=False)
class StateFigures:
    """`dim` [state, date] at `times`, and `mva` [state]."""

    times: Array
    dim: Array
    mva: Array
    states: dict[str, Array]  # by input
    extrapolated: Array  # [state]: whether it is outside a network's domain

    @property
    def mva_quantiles(self) -> dict[float, float]:
        """Over the states, each with the same weight."""
        values = np.quantile(self.mva, LEVELS).tolist() if len(self.mva) else []
        return dict(zip(LEVELS, values, strict=False))

    def _figures(self) -> dict[str, Any]:
        arrays = {key: getattr(self, key) for key in ("times", "dim", "mva", "extrapolated")}
        return {
            **{key: array.tolist() for key, array in arrays.items()},
            "states": {name: column.tolist() for name, column in self.states.items()},
            "mva_quantiles": {str(level): value for level, value in self.mva_quantiles.items()},
        }

    def _frame(self, further: dict[str, Array]) -> "pl.DataFrame":
        import polars as pl

        dim = {f"dim_{time:.6f}": row for time, row in zip(self.times, self.dim.T, strict=True)}
        flags = {"extrapolated": self.extrapolated}
        return pl.DataFrame({**self.states, "mva": self.mva, **flags, **further, **dim})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.mva):,} states, {len(self.times)} dates)"
