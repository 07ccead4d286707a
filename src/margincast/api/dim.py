"""`margincast.dim` and its result."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict, Unpack, overload

import polars as pl

from margincast.analytics.dim import forecast_all
from margincast.analytics.sets.figures import DimFigures
from margincast.analytics.sets.totals import Incomplete
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import NettingSetError as NettingSetError
from margincast.api.incomplete import whole
from margincast.errors import InputError, each_once, noted_warnings
from margincast.formats.atomic import check_target, write_files
from margincast.formats.csv_out import csv_bytes
from margincast.inputs.run import BOTH
from margincast.methods.numerics import MethodName, Numerics, SamplerName
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import build_readable_sets
from margincast.run_file.source import RunSource, read_spec
from margincast.runtime.execution import Execution
from margincast.runtime.progress import no_progress, part_of
from margincast.stored.dim_result import gaps_frame, read_figures, to_document, to_frame

if TYPE_CHECKING:
    from rich.console import Group

    from margincast.api.states import StatesResult


class DimResult(DimFigures):
    """Today's margin (`spot_im`), its expected profile (`times`, `dim`, `error`) and `mva`."""

    _command: ClassVar[str] = "dim"
    _json_file: ClassVar[str] = "result.json"
    _further_files: ClassVar[tuple[str, ...]] = ("dim.png", "gaps.csv")

    @classmethod
    def _of(cls, figures: DimFigures) -> Self:
        sets = {name: cls._of(one) for name, one in figures.netting_sets.items()}
        values: dict[str, Any] = {**vars(figures), "netting_sets": sets}
        values["collected"] = figures.collected and cls._of(figures.collected)
        return cls(**values)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `save` wrote, by this or any earlier release: the folder or its JSON file.

        Raises:
            NettingSetError: If that is what was saved.
        """
        path = Path(path)
        return whole(read_figures(path / cls._json_file if path.is_dir() else path), cls._of)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return to_document(self)

    def to_frame(self) -> pl.DataFrame:
        """A row for each date; with netting sets, for each set and date."""
        return to_frame(self)

    def gaps_frame(self) -> pl.DataFrame:
        """A row for each trade and risk factor of `gaps`, the largest first."""
        return gaps_frame(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, dim.csv, dim.png and any gaps.csv: all of them or none."""
        from margincast.report.charts import dim_chart, png_bytes

        contents = {
            self._json_file: _json_bytes(self.to_dict()),
            "dim.csv": csv_bytes(self.to_frame()),
            "dim.png": png_bytes(dim_chart(self)),
        }
        if self.gaps or Path(folder, "gaps.csv").exists():  # an earlier run's must not stay
            contents["gaps.csv"] = csv_bytes(self.gaps_frame())
        write_files({Path(folder, name): content for name, content in contents.items()})

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        return {"dim.csv": self.to_frame()} | ({"gaps.csv": self.gaps_frame()} if self.gaps else {})

    def _headline(self) -> Mapping[str, float]:
        return {"Margin today": self.spot_im, "MVA": self.mva}

    def _summary(self) -> "Group":
        from margincast.report.dim_text import dim_summary

        return dim_summary(self)

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view

        return notebook_view(self._summary())

    def __repr__(self) -> str:
        return (
            f"DimResult(mva={self.mva:.6g} ± {self.mva_error:.2g} {self.currency}, "
            f"spot_im={self.spot_im:.6g}, method='{self.method}', {len(self.times)} dates)"
        )


def _json_bytes(document: Mapping[str, Any]) -> bytes:
    # Indenting takes Python's slow encoder, and nobody reads a file of many sets by eye.
    return json.dumps(document, indent=None if "netting_sets" in document else 1).encode()


class _Options(TypedDict, total=False):
    method: MethodName
    tolerance: float | None
    paths: int | None
    seed: int | None
    sampler: SamplerName | None
    cluster: str | None
    checkpoint: Folder | None
    report: str | os.PathLike[str] | None
    progress: Callable[[float], None] | None


@overload
def dim(run: RunSource, *, states: None = None, **options: Unpack[_Options]) -> DimResult: ...
@overload
def dim(run: RunSource, *, states: Any, **options: Unpack[_Options]) -> "StatesResult": ...
def dim(
    run: RunSource,
    *,
    method: MethodName = "auto",
    tolerance: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    sampler: SamplerName | None = None,
    cluster: str | None = None,
    checkpoint: Folder | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
    states: Any = None,
) -> "DimResult | StatesResult":
    """Today's SIMM margin of a book, its expected future profile, and MVA.

    Args:
        run: A run file, a mapping with the same keys, a `Run` or a `LoadedRun`.
        method: `auto` takes quadrature where it applies, and otherwise Monte Carlo.
        tolerance: For Monte Carlo, the error of MVA as a share of it: 1e-3 by default. For
            quadrature, each date's error as a share of the profile's peak: 1e-4 by default.
        paths: For Monte Carlo, a fixed number on each date in place of a tolerance. It is
            rounded up to a multiple of 64.
        seed: For Monte Carlo. The default is 0.
        sampler: For Monte Carlo. The default is `sobol`.
        cluster: "local", or a Dask scheduler's address. The figures are the same without it.
        checkpoint: A folder that keeps finished work. The same call then resumes from it.
        report: An HTML page to write, with quantile bands and the largest contributors.
        progress: Called with the fraction of the work that is done.
        states: Market states, in any form that `predict` takes. The result is then a
            `StatesResult`, with DIM and MVA in each of them.

    Raises:
        InputError: For any bad input, naming its place and cause.
        NettingSetError: An InputError for some netting sets only. It holds the others' results.
    """
    numerics = Numerics(method, tolerance, paths, seed, sampler)
    if states is not None:
        from margincast.api.states import dim_in_states

        if report is not None:
            raise InputError("report: is a page for one market, so it does not go with states")
        return dim_in_states(run, states, numerics, cluster, checkpoint, progress or no_progress)
    with noted_warnings() as said:
        spec, inputs = read_spec(run)
        job, unread = build_readable_sets(spec, inputs)
        ready = None if job.netting_set else net_netting_set(job.by_group()[None], numerics.method)
    if report is not None:
        check_target(Path(report), job.files)
    progress, share = progress or no_progress, 1.0 if report is None else 0.25
    with execution_of(job, numerics, cluster, checkpoint) as execution:
        first_part = part_of(progress, 0.0, share)
        with noted_warnings(said):
            found = forecast_all(job, numerics, first_part, execution, unread, ready)
            if spec.simm.side == BOTH and isinstance(found, DimFigures):
                other = _to_collect(run, numerics, execution.within("collected"))
                found = replace(found, collected=other) if isinstance(other, DimFigures) else other

        def present(figures: DimFigures) -> DimResult:
            return DimResult._of(replace(figures, notes=each_once(figures.notes, said)))

        result = whole(found, present)
        if report is not None:
            from margincast.analytics.breakdown import breakdown
            from margincast.report.dim_page import dim_page

            parts = breakdown(job, result, numerics, part_of(progress, share, 1.0), execution)
            if isinstance(parts, Incomplete):
                return whole(parts, present)
            write_files({Path(report): dim_page(job, result, parts).encode()})
    return result


def _to_collect(
    run: RunSource, numerics: Numerics, execution: Execution
) -> DimFigures | Incomplete:
    """The other side, on the same paths. A supplied CRIF has other rows for it."""
    spec, inputs = read_spec(run)
    spec = spec.model_copy(update={"simm": spec.simm.model_copy(update={"side": "collect"})})
    job, unread = build_readable_sets(spec, inputs)
    return forecast_all(job, numerics, no_progress, execution, unread, None)
