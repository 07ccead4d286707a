"""`margincast.greeks` and its result."""

from collections.abc import Callable, Mapping

import polars as pl
from rich.console import Group

from margincast.analytics.greeks.derivatives import greeks_of_job
from margincast.analytics.sets.answers import Greek, GreeksFigures
from margincast.api.answer import Presented
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import whole
from margincast.errors import noted_warnings
from margincast.methods.numerics import MethodName, Numerics, SamplerName
from margincast.report.desk_text import greeks_summary
from margincast.run_file.load import build_readable_sets
from margincast.run_file.requotes import requoted_markets
from margincast.run_file.source import RunSource, read_spec
from margincast.runtime.progress import no_progress


class Greeks(GreeksFigures, Presented):
    """`greeks` holds, for each market input, the change in `mva` for a stated small bump."""

    _command = "greeks"

    def to_frame(self) -> pl.DataFrame:
        """A row for each input."""
        kinds = pl.String, pl.String, pl.String, pl.Float64, pl.Float64
        return pl.DataFrame(self.greeks, dict(zip(Greek._fields, kinds, strict=True)), orient="row")

    def _headline(self) -> Mapping[str, float]:
        return {"MVA": self.mva}

    def _summary(self) -> Group:
        return greeks_summary(self)

    def __repr__(self) -> str:
        return f"Greeks(mva={self.mva:.6g} {self.currency}, {len(self.greeks)} inputs)"


def greeks(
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
) -> Greeks:
    """MVA's sensitivities to quotes, curves, models, FX and funding. The arguments are `dim`'s."""
    numerics = Numerics(method, tolerance, paths, seed, sampler)
    spec, inputs = read_spec(run)
    inputs.memory = {} if inputs.memory is None else inputs.memory
    job, unread = build_readable_sets(spec, inputs)
    with execution_of(job, numerics, cluster, checkpoint) as execution, noted_warnings() as said:
        quotes = requoted_markets(spec, inputs, job)
        figures = greeks_of_job(job, unread, quotes, numerics, progress or no_progress, execution)
    return whole(figures, lambda one: Greeks._of(one, said))
