"""`margincast.allocate` and its result."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl
from rich.console import Group

from margincast.analytics.allocation import allocate_job
from margincast.analytics.sets.answers import AllocationFigures
from margincast.api.answer import Presented
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import whole
from margincast.errors import noted_warnings
from margincast.methods.numerics import MethodName, Numerics, SamplerName
from margincast.report.desk_text import allocation_summary
from margincast.run_file.load import load_readable_sets
from margincast.run_file.source import RunSource
from margincast.runtime.progress import no_progress


class Allocation(AllocationFigures, Presented):
    """`trades` holds each trade's share of `mva`, of `spot_im`, and of DIM by date."""

    _command = "allocation"

    def to_frame(self) -> pl.DataFrame:
        """A row for each trade."""
        columns: dict[str, Any] = {
            "id": pl.String,
            "netting_set": pl.String,
            "mva": pl.Float64,
            "spot_im": pl.Float64,
        }
        if self.run_off:
            columns["is_run_off"] = pl.Boolean
        return pl.DataFrame({n: [getattr(t, n) for t in self.trades] for n in columns}, columns)

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        trades = self.trades
        each = np.repeat(np.arange(len(trades)), [len(one.times) for one in trades])
        # A CRIF's ids need be unique only within a netting set.
        names = self.to_frame().select("id", *(["netting_set"] if self.run_off else []))[each]
        by_date = names.with_columns(
            time=np.concatenate([one.times for one in trades]),
            dim=np.concatenate([one.dim for one in trades]),
        )
        return {**super()._tables(), "allocation-dim.csv": by_date}

    def _headline(self) -> Mapping[str, float]:
        return {"Margin today": self.spot_im, "MVA": self.mva}

    def _summary(self) -> Group:
        return allocation_summary(self)

    def __repr__(self) -> str:
        return f"Allocation(mva={self.mva:.6g} {self.currency}, {len(self.trades)} trades)"


def allocate(
    run: RunSource,
    *,
    method: MethodName = "auto",
    tolerance: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    sampler: SamplerName | None = None,
    cluster: str | None = None,
    checkpoint: Folder | None = None,
    progress: Callable[[float], None] | None = None,
) -> Allocation:
    """Each trade's Euler share of today's margin, DIM and MVA. The arguments are those of `dim`."""
    numerics = Numerics(method, tolerance, paths, seed, sampler)
    job, unread = load_readable_sets(run)
    with execution_of(job, numerics, cluster, checkpoint) as execution, noted_warnings() as said:
        figures = allocate_job(job, unread, numerics, progress or no_progress, execution)
    return whole(figures, lambda one: Allocation._of(one, said))
