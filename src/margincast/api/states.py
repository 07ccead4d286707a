"""`margincast.dim` in each of many states, and its result."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import polars as pl

from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import naming_too, whole
from margincast.api.sets_in_states import Profiles, State, pose_good_sets
from margincast.api.state_figures import StateFigures
from margincast.basics.arrays import Array
from margincast.errors import each_once, noted_warnings
from margincast.formats.atomic import write_files
from margincast.formats.csv_out import csv_bytes
from margincast.methods.numerics import Numerics
from margincast.run_file.load import build_readable_sets, with_all_read
from margincast.run_file.source import RunSource, digest_of, read_spec
from margincast.run_file.state_inputs import calibrations, of_market, read_run_states
from margincast.run_file.states import SIMM_VERSION, StateTable
from margincast.runtime.progress import Progress
from margincast.states.fingerprints import book_fingerprint
from margincast.version import __version__

if TYPE_CHECKING:
    from rich.console import Group


@dataclass(frozen=True, eq=False, repr=False)
class StatesResult(StateFigures):
    """The engine's `dim` [state, date] and `mva` [state], with their `error` and `mva_error`."""

    error: Array
    mva_error: Array
    currency: str
    notes: tuple[str, ...]
    provenance: dict[str, Any]  # the method and its settings, versions and input hashes
    mva_by_netting_set: dict[str, Array] = field(default_factory=dict)  # each [state]
    # For each group that has a threshold: its `id`, and `above` and `crossed` [state, date].
    groups: list[dict[str, Any]] = field(default_factory=list)

    _command: ClassVar[str] = "states"
    _json_file: ClassVar[str] = "states.json"
    _further_files: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """The document that `dim --states --json` prints. It has all of `predict`'s keys."""
        return {
            "format": "margincast-states",
            "format_version": 1,
            **self._figures(),
            "error": self.error.tolist(),
            "mva_error": self.mva_error.tolist(),
            "netting_sets": [
                {"id": name, "mva": one.tolist()} for name, one in self.mva_by_netting_set.items()
            ],
            "groups": [
                one | {key: one[key].tolist() for key in ("above", "crossed")}
                for one in self.groups
            ],
            "currency": self.currency,
            "rmse": None,
            "worst_mva_error": None,
            "notes": list(self.notes),
            **self.provenance,
        }

    def to_frame(self) -> pl.DataFrame:
        """A row for each state: its inputs, MVA and its error, and DIM at each time."""
        by_set = {f"mva {name}": one for name, one in self.mva_by_netting_set.items()}
        return self._frame({"mva_error": self.mva_error, **(by_set if len(by_set) > 1 else {})})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write states.json and dim-by-state.csv: both or neither."""
        contents = {name: csv_bytes(frame) for name, frame in self._tables().items()}
        contents[self._json_file] = json.dumps(self.to_dict()).encode()
        write_files({Path(folder, name): content for name, content in contents.items()})

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        return {"dim-by-state.csv": self.to_frame()}

    def _headline(self) -> Mapping[str, float]:
        return {"Lowest MVA": float(self.mva.min()), "Highest MVA": float(self.mva.max())}

    def _summary(self) -> "Group":
        from margincast.report.states_text import engine_summary

        return engine_summary(self, self.mva_error, self.currency, self.provenance, self.notes)

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view

        return notebook_view(self._summary())


def dim_in_states(
    run: RunSource,
    source: Any,
    numerics: Numerics,
    cluster: str | None,
    checkpoint: Folder | None,
    progress: Progress,
) -> StatesResult:
    """Every state has the same dates and the same normals."""
    with noted_warnings() as said:
        spec, files = read_spec(run)
        job, unread = build_readable_sets(spec, files)
        with naming_too(unread):
            states, box, inputs = read_run_states(source, spec, job, files)
            rows = zip(
                of_market(states).values, calibrations(states, job.margin.parameters), strict=True
            )
        job = with_all_read(job, files)
        digest = states.sha256 or digest_of([states.names, states.values, *states.versions])
        job = replace(job, hashes={**job.hashes, "states": digest})
        posed = pose_good_sets(job, unread, box, inputs, numerics)
        with execution_of(job, numerics, cluster, checkpoint) as execution:
            found = posed.in_states([State(*row) for row in rows], progress, execution)
    return whole(found, partial(_result, states, tuple(each_once(job.notes, said))))


def _result(states: StateTable, notes: tuple[str, ...], found: Profiles) -> StatesResult:
    job, columns = found.job, dict(zip(states.names, states.values.T, strict=True))
    if states.versions:
        columns[SIMM_VERSION] = np.array(states.versions)[columns[SIMM_VERSION].astype(int)]
    return StatesResult(
        found.times,
        found.dim,
        found.mva,
        columns,
        np.zeros(len(found.dim), dtype=bool),
        found.error,
        found.mva_error,
        job.currency,
        notes,
        {
            **asdict(found.numerics),
            "book_fingerprint": book_fingerprint(job),
            "integration": job.grid.integration,
            "version": __version__,
            "simm_version": job.margin.parameters.version,
            "input_hashes": dict(job.hashes),
        },
        found.mva_by_set,
        [{"id": k, "above": one[:, 0], "crossed": one[:, 1]} for k, one in found.chances.items()],
    )
