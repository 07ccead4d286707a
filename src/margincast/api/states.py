"""`margincast.dim` in each of many states, and its result."""

import json
import os
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from margincast.api.execution import Folder, execution_of
from margincast.api.state_figures import StateFigures, check_figures
from margincast.arrays import Array
from margincast.errors import each_once, noted_warnings
from margincast.io.atomic import write_files
from margincast.io.csv_out import csv_bytes
from margincast.io.run.load import build_job, with_all_read
from margincast.io.run.source import RunSource, digest_of, read_spec
from margincast.io.run.state_inputs import read_run_states
from margincast.methods.numerics import Numerics
from margincast.runtime.progress import Progress
from margincast.runtime.threads import in_parallel
from margincast.surrogate.days import without_past
from margincast.surrogate.fingerprints import book_fingerprint
from margincast.version import __version__

if TYPE_CHECKING:
    from margincast.surrogate.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class StatesResult(StateFigures):
    """The engine's `dim` [state, date] and `mva` [state], with their `error` and `mva_error`."""

    error: Array
    mva_error: Array
    currency: str
    notes: tuple[str, ...]
    provenance: dict[str, Any]  # the method and its settings, versions and input hashes

    def to_dict(self) -> dict[str, Any]:
        """The document that `dim --states --json` prints. It has all of `predict`'s keys."""
        return {
            "format": "margincast-states",
            "format_version": 1,
            **self._figures(),
            "error": self.error.tolist(),
            "mva_error": self.mva_error.tolist(),
            "currency": self.currency,
            "rmse": None,
            "worst_mva_error": None,
            "notes": list(self.notes),
            **self.provenance,
        }

    def to_frame(self) -> pl.DataFrame:
        """A row for each state: its inputs, MVA and its error, and DIM at each time."""
        return self._frame({"mva_error": self.mva_error})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write states.json and dim-by-state.csv: both or neither."""
        write_files(
            {
                Path(folder, "states.json"): json.dumps(self.to_dict()).encode(),
                Path(folder, "dim-by-state.csv"): csv_bytes(self.to_frame()),
            }
        )

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view
        from margincast.report.states_text import engine_summary

        parts = self.mva_error, self.currency, self.provenance, self.notes
        return notebook_view(engine_summary(self, *parts))


def dim_in_states(
    run: RunSource,
    source: Any,
    numerics: Numerics,
    cluster: str | None,
    checkpoint: Folder | None,
    progress: Progress,
) -> StatesResult:
    """Every state has one grid, one compiled kernel and the same normals."""
    with noted_warnings() as said:
        spec, files = read_spec(run)
        job = build_job(spec, files)
        states, box, inputs = read_run_states(source, spec, job, files)
        job = with_all_read(job, files)
        digest = states.sha256 or digest_of([states.names, states.values])
        job = replace(job, hashes={**job.hashes, "states": digest})
        # JAX takes a second to load, which bad input should not have to wait for.
        from margincast.engine.book import STANDARD_PADDING
        from margincast.surrogate.dataset import Workshop
        from margincast.surrogate.problem import netting_sets_of, pose

        members = netting_sets_of(job, STANDARD_PADDING, numerics.method)
        wanted = [numerics.for_book(one.compiled.book.has_options) for one in members]
        settled = [
            (own.only_for(one.obstacle) if members[1:] else own).settled(one.obstacle)
            for own, one in zip(wanted, members, strict=True)
        ]
        problem = pose(job, members, box, inputs, settled)
        check_figures(2 * len(states.values) * len(problem.times))
        with execution_of(job, numerics, cluster, checkpoint) as execution:
            shop = Workshop(
                execution.workers or in_parallel, execution.checkpoint, np.inf, progress
            )
            rows = shop.results("state", partial(_in_state, problem, settled), list(states.values))
            dim, error, mva_error = map(np.array, zip(*rows, strict=True))
    reported, days = problem.grid.reported, box.days_in(states.values)
    times, chosen = problem.times[reported], min(settled, key=lambda one: one.method != "mc")
    return StatesResult(
        times,
        without_past(dim[:, reported], times, days),
        problem.mva_of(dim, states.values),
        dict(zip(states.names, states.values.T, strict=True)),
        np.zeros(len(dim), dtype=bool),
        without_past(error[:, reported], times, days),
        mva_error.ravel(),
        job.currency,
        tuple(each_once(job.notes, said)),
        {
            **asdict(chosen),
            "book_fingerprint": book_fingerprint(job),
            "integration": job.grid.integration,
            "version": __version__,
            "simm_version": job.margin.parameters.version,
            "input_hashes": dict(job.hashes),
        },
    )


def _in_state(problem: "Problem", numerics: list[Numerics], state: Array) -> list[Array]:
    """Netting sets share their seed, so their errors are added in full."""
    solved = problem.solved(state, numerics)
    parts = [(one.profile.mean, one.profile.error, np.array([one.mva_error])) for one in solved]
    return [sum(column) for column in zip(*parts, strict=True)]
