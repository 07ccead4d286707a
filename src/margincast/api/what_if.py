"""`margincast.what_if`, the prepared book that answers it quickly, and its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl
from rich.console import Group

from margincast.analytics.sets.answers import WhatIfFigures
from margincast.analytics.what_if.desk import Desk
from margincast.api.answer import Presented
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import whole
from margincast.api.load import remember_curves
from margincast.errors import noted_warnings
from margincast.inputs.run import Run
from margincast.methods.numerics import MethodName, Numerics, SamplerName
from margincast.report.desk_text import what_if_summary
from margincast.run_file.agreements import with_new_members
from margincast.run_file.candidates import (
    check_candidates,
    moved_trades,
    read_candidates,
    with_candidates,
)
from margincast.run_file.load import build_readable_sets
from margincast.run_file.source import Opened, RunSource, read_keys, read_spec
from margincast.runtime.progress import no_progress
from margincast.stored.incomplete import failure_records

_SET_COLUMNS = ("id", "mva_before", "mva_after", "incremental_mva", "error", "spread_bp", "method")
_CVA_COLUMNS = ("cva_before", "incremental_cva", "cva_error")


class WhatIf(WhatIfFigures, Presented):
    """`incremental_mva` with its `error` and `spread_bp`, and the change in each netting set.

    With `[credit]` it also has `incremental_cva`. `failures` has the cause for each netting set
    that failed, though the trades do not touch it. `mva_before` and `mva_after` are then None.
    """

    _command = "what-if"

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        document = super().to_dict()
        document["failed_netting_sets"] = failure_records(document.pop("failures"))
        return document

    def to_frame(self) -> pl.DataFrame:
        """A row for each netting set that the trades could go to, cheapest first."""
        sets, columns = self.netting_sets, list(_SET_COLUMNS)
        if any(one.incremental_cva is not None for one in sets):
            columns += _CVA_COLUMNS
        return pl.DataFrame({name: [getattr(one, name) for one in sets] for name in columns})

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        rows = [
            pl.DataFrame(
                {
                    "netting_set": one.id or "",
                    "time": one.times,
                    "incremental_dim": one.incremental_dim,
                    "error": one.dim_error,
                }
            )
            for one in self.netting_sets
        ]
        return {**super()._tables(), "what-if-dim.csv": pl.concat(rows)}

    def _headline(self) -> Mapping[str, float]:
        (own,) = self.netting_sets
        return {"MVA before": own.mva_before, "Incremental MVA": own.incremental_mva}

    def _summary(self) -> Group:
        return what_if_summary(self)

    def __repr__(self) -> str:
        return (
            f"WhatIf(incremental_mva={self.incremental_mva:.6g} ± {self.error:.2g} {self.currency})"
        )


class PreparedBook:
    """A book kept ready for questions. `prepare` makes one.

    No question changes it, and it reads none of the run's files again.
    """

    def __init__(
        self,
        run: RunSource,
        numerics: Numerics,
        cluster: str | None,
        checkpoint: Folder | None,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._spec, self._inputs = read_spec(run)
        self._job, unread = build_readable_sets(self._spec, self._inputs)
        with (
            execution_of(self._job, numerics, cluster, checkpoint) as execution,
            noted_warnings() as self._warnings,
        ):
            self._desk = Desk.of(self._job, unread, numerics, progress or no_progress, execution)

    def _get_ready(self) -> None:
        """Reads every curve that a question may need, and builds what makes quotes quick."""
        remember_curves(self._spec, self._inputs)
        self._desk.warn_of_failures()
        self._desk.get_ready()

    def what_if(
        self,
        add: Any = None,
        unwind: str | Sequence[str] = (),
        move: Mapping[str, str] | None = None,
    ) -> WhatIf:
        """The change in DIM and MVA from adding some trades and unwinding others.

        Args:
            add: A trade or its terms as a mapping, a list of them, a DataFrame, or a file: a table,
                ORE's portfolio XML, or TOML with `[[trades]]`. If the book has several netting
                sets and the trades name none, the sets are ranked by what the trades would cost.
            unwind: Ids of trades in the book. An added trade may take the id of one of these.
            move: For ids of trades in the book, the netting set that each would go to.

        Raises:
            NettingSetError: If only some of the netting sets that the question touches fail.
        """
        ids = [unwind] if isinstance(unwind, str) else [str(name) for name in unwind]
        with noted_warnings(list(self._warnings)) as said:
            added, hashes, parties = read_candidates(add, self._spec, self._inputs)
            moves = {str(name).strip(): str(to).strip() for name, to in (move or {}).items()}
            added, ids = added | moved_trades(self._job, moves), [*ids, *moves]
            check_candidates(self._job, added, set(ids), self._inputs)
            job = with_candidates(self._job, added, self._spec, self._inputs)
            job = replace(job, hashes={**job.hashes, **hashes})
            job = with_new_members(job, parties, self._spec)
            figures = self._desk.what_if(job, list(added.values()), ids)
        return whole(figures, lambda one: WhatIf._of(one, said))


def prepare(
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
) -> PreparedBook:
    """Do once all that quotes on this book share. The arguments are those of `dim`."""
    numerics = Numerics(method, tolerance, paths, seed, sampler)
    if not isinstance(run, Opened):  # `load` would refuse the whole run for one bad trade
        spec, inputs = read_keys(run, Run)
        run = Opened(spec, replace(inputs, memory={}))
    book = PreparedBook(run, numerics, cluster, checkpoint, progress)
    book._get_ready()
    return book


def what_if(
    run: RunSource,
    add: Any = None,
    unwind: str | Sequence[str] = (),
    move: Mapping[str, str] | None = None,
    *,
    method: MethodName = "auto",
    tolerance: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    sampler: SamplerName | None = None,
    cluster: str | None = None,
    checkpoint: Folder | None = None,
    progress: Callable[[float], None] | None = None,
) -> WhatIf:
    """One question, as `PreparedBook.what_if` takes it. The other arguments are those of `dim`."""
    numerics = Numerics(method, tolerance, paths, seed, sampler)
    return PreparedBook(run, numerics, cluster, checkpoint, progress).what_if(add, unwind, move)
