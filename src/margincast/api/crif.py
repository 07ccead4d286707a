"""`margincast.crif`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from rich.text import Text

from margincast.analytics.sets.loop import SET_FAULTS, each_netting_set
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import NettingSetError, naming_too, whole
from margincast.basics.finite import require_finite
from margincast.errors import InputError, warn
from margincast.formats.atomic import check_target, write_files
from margincast.formats.crif.write import crif_frame, with_settings, with_supplied_rows
from margincast.formats.csv_out import csv_bytes
from margincast.methods.numerics import Numerics
from margincast.netting.job import Job
from margincast.netting.netting_set import net_netting_set
from margincast.netting.scope import is_in_scope
from margincast.report.numbers import counted
from margincast.run_file.load import build_readable_sets
from margincast.run_file.source import RunSource, read_spec
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress, no_progress
from margincast.stored.incomplete import incomplete_document

_AMOUNTS = ("Amount", "AmountUSD")  # the other columns are text


class _IncompleteCrifError(NettingSetError):
    """Each result is a table. Together they stay a standard CRIF, with no row for a failure."""

    _consequence = "the CRIF lacks them"

    def to_dict(self) -> dict[str, Any]:
        counts = {name: counts_of(frame) for name, frame in self.results.items()}
        return incomplete_document("crif", counts, self.failures)

    def to_frame(self) -> pl.DataFrame:
        frames: list[pl.DataFrame] = list(self.results.values())
        return pl.concat(frames)

    def save(self, file: str | os.PathLike[str]) -> None:
        _write(self.to_frame(), Path(file))

    def _summary(self) -> Text:
        counts = counts_of(self.to_frame())
        return Text(
            f"Wrote {counts['rows']:,} sensitivities of {counted(counts['trades'], 'trade')}. "
            f"The CRIF is not whole: it has {len(self.results):,} of "
            f"{len(self.results) + len(self.failures):,} netting sets."
        )


def crif(
    run: RunSource,
    *,
    out: str | os.PathLike[str] | None = None,
    cluster: str | None = None,
    checkpoint: Folder | None = None,
) -> pl.DataFrame:
    """Today's sensitivities of a book, by trade, as a CRIF. Each netting set is a portfolio.

    Its SIMM is the run's margin today. So it leaves out the trades that are out of scope and, where
    a CRIF is supplied, has that one's rows for the trades that are in it.

    Args:
        run: As for `dim`.
        out: A file to write too: comma-separated or, for a name ending in .tsv, tab-separated.
        cluster: As for `dim`.
        checkpoint: As for `dim`.

    Raises:
        NettingSetError: With each other set's rows, if only some fail. `out` is then not written.
    """
    return crif_with_notes(run, out, cluster, checkpoint)[0]


def crif_with_notes(
    run: RunSource,
    out: str | os.PathLike[str] | None,
    cluster: str | None,
    checkpoint: Folder | None,
) -> tuple[pl.DataFrame, list[str]]:
    """As `crif`, with what the run has to say of its inputs."""
    spec, inputs = read_spec(run)
    job, unread = build_readable_sets(spec, inputs)
    if not job.trades:
        with naming_too(unread):
            raise InputError(f"{job.name}: no trade is modelled, so its CRIF is the supplied one")
    if job.margin.sensitivities != "par":
        warn(f'{job.name}: the CRIF holds zero-rate deltas; ISDA asks for sensitivities = "par"')
    if out is not None:
        check_target(Path(out), job.files)

    def finished(own: Job, modelled: pl.DataFrame) -> pl.DataFrame:
        rows = with_supplied_rows(modelled, own, inputs.supplied) if inputs.supplied else modelled
        return with_settings(rows, own)

    frame = None
    if not unread and cluster is None and checkpoint is None and job.netting_set:
        # One pass serves all the sets. If it fails, taking each alone finds which are at fault.
        with suppress(*SET_FAULTS):
            frame = finished(job, _modelled_rows(job))
    if frame is None:
        with execution_of(job, Numerics(), cluster, checkpoint) as execution:
            own = execution.within("crif")
            found = each_netting_set(job, _columns, Numerics(), no_progress, own, failed=unread)
        joined = found.joined(job, lambda own, sets: finished(own, _in_order_of_trades(own, sets)))
        frame = whole(joined, lambda rows: rows, _IncompleteCrifError)
    if out is not None:
        _write(frame, Path(out))
    return frame, list(job.notes)


def counts_of(frame: pl.DataFrame) -> dict[str, int]:
    return {"rows": frame.height, "trades": frame["TradeID"].drop_nulls().n_unique()}


def _modelled_rows(job: Job) -> pl.DataFrame:
    """Of the trades that are in scope, and have no rows in a supplied CRIF."""
    supplied = {name: one.ids for name, one in job.supplied.items()}
    trades = tuple(
        trade
        for trade in job.trades
        if is_in_scope(trade)
        and trade.netting_set not in job.agreements.houses
        and trade.id not in supplied.get(trade.netting_set, ())
    )
    job = replace(job, trades=trades, supplied={}, margin=replace(job.margin, members=()))
    if not trades:
        return crif_frame(job, {})
    by_trade = net_netting_set(job, only_times=np.zeros(1)).todays.by_trade.sensitivities
    require_finite({"a sensitivity today": by_trade}, job.name, None)
    return crif_frame(job, by_trade)


def _columns(job: Job, progress: Progress, execution: Execution) -> dict[str, Any]:
    """One set's rows, in a form that a checkpoint can keep."""
    rows = _modelled_rows(job)
    return {one.name: one.to_numpy() if one.name in _AMOUNTS else one.to_list() for one in rows}


def _in_order_of_trades(job: Job, sets: Mapping[str | None, dict[str, Any]]) -> pl.DataFrame:
    rows = pl.concat(
        pl.DataFrame(one, {name: pl.Float64 if name in _AMOUNTS else pl.String for name in one})
        for one in sets.values()
    )
    ids = pl.DataFrame({"TradeID": [trade.id for trade in job.trades]}, {"TradeID": pl.String})
    return ids.join(rows, on="TradeID", maintain_order="left_right")


def _write(frame: pl.DataFrame, file: Path) -> None:
    write_files({file: csv_bytes(frame, "\t" if file.suffix.lower() == ".tsv" else ",")})
