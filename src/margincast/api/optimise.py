"""`margincast.optimise` and its result."""

import hashlib
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import polars as pl
from rich.console import Group

from margincast.analytics.optimise.check import Check
from margincast.analytics.optimise.results import PlanFigures
from margincast.analytics.optimise.search import propose
from margincast.analytics.what_if.desk import Desk
from margincast.api.answer import Presented
from margincast.api.execution import Folder, execution_of
from margincast.errors import InputError, failure_lines, noted_warnings, raise_problems
from margincast.formats.trades.write import trade_row, trade_table
from margincast.methods.numerics import MethodName, Numerics, SamplerName
from margincast.paths.normals import Sampler
from margincast.report.plan_text import plan_summary
from margincast.run_file.candidates import read_candidates, with_candidates
from margincast.run_file.load import build_readable_sets
from margincast.run_file.plan_inputs import PlanOptions, read_plan_inputs
from margincast.run_file.source import RunSource, read_spec
from margincast.runtime.progress import no_progress, part_of


class Plan(PlanFigures, Presented):
    """The `trades` that take the run from `mva_before` to `mva_after`, and any `splits`."""

    _command = "optimise"

    def to_frame(self) -> pl.DataFrame:
        """The trades as a table of text, which `what_if` takes as `add`."""
        return trade_table([one.terms for one in self.trades])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write optimise.json and trades.csv. Only an earlier plan's trades.csv is replaced."""
        check_folder(folder, self.record["input_hashes"].values())
        super().save(folder)

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        return {"trades.csv": self.to_frame()}

    def _summary(self) -> Group:
        return plan_summary(self)

    def __repr__(self) -> str:
        return (
            f"Plan({len(self.trades):,} trades, saving={self.saving:.6g} ± {self.error:.2g} "
            f"of {self.mva_before:.6g} {self.currency})"
        )


def check_folder(folder: str | os.PathLike[str], inputs: Collection[str] = ()) -> None:
    """A book's own table often has the name of a plan's. `inputs` are the hashes of the run's."""
    table = Path(folder, "trades.csv")
    if table.is_file() and (
        not Path(folder, "optimise.json").is_file()
        or hashlib.sha256(table.read_bytes()).hexdigest() in inputs
    ):
        raise InputError(f"{table}: is not an earlier plan, and would be lost: use another folder")


def optimise(
    run: RunSource,
    *,
    candidates: Any = None,
    sets: Sequence[str] | None = None,
    max_notional: float | str | Mapping[str, float | str] | None = None,
    cost_bp: float = 0.0,
    max_trades: int | None = None,
    split: str | Sequence[str] = (),
    minimise: Literal["mva", "today"] = "mva",
    method: MethodName = "auto",
    tolerance: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    sampler: SamplerName | None = None,
    cluster: str | None = None,
    checkpoint: Folder | None = None,
    progress: Callable[[float], None] | None = None,
) -> Plan:
    """New trades between the run's netting sets that minimise MVA, and leave its risk as it is.

    Args:
        run: A run with at least two netting sets or clearing accounts.
        candidates: The trades that may be dealt, in any form that `what_if` takes as `add`. By
            default they are par swaps at SIMM's tenors, and NDFs.
        sets: The netting sets and accounts that will deal. By default all do.
        max_notional: Of each trade, in the run's currency. A mapping has one for each candidate's
            id, and under "*" for the others.
        cost_bp: Of dealing each trade: a running spread if it has an annuity, as a swap does, and
            otherwise a share of its notional.
        max_trades: The most that the plan may have, each side counted. With 0 it only splits.
        split: The groups for whose thresholds to find the best fixed shares.
        minimise: With "today" the plan minimises today's margin alone, for comparison. The other
            arguments are those of `dim`, and serve the check on fresh paths.

    Raises:
        InputError: For any bad input, a netting set that fails, or limits that allow no plan.
    """
    numerics, progress = Numerics(method, tolerance, paths, seed, sampler), progress or no_progress
    options = PlanOptions(
        sets=sets,
        max_notional=max_notional,
        cost_bp=cost_bp,
        max_trades=max_trades,
        split=split,
        minimise=minimise,
    )
    with noted_warnings() as said:
        spec, inputs = read_spec(run)
        job, unread = build_readable_sets(spec, inputs)
        raise_problems(failure_lines(unread))
        wider, dealt, limits = read_plan_inputs(options, candidates, job, spec, inputs)
        with execution_of(job, numerics, cluster, checkpoint) as execution:
            fitting = Sampler(int(seed or 0), sampler != "pseudo")
            proposal = propose(wider, dealt, limits, fitting, part_of(progress, 0.0, 0.5))
            desk = Desk.of(job, {}, numerics, part_of(progress, 0.5, 0.7), execution)
            raise_problems(failure_lines(desk.failures))
            # The check reads the plan from its table, and so is of just what the user will get.
            rows = [trade_row(one.trade) for one in proposal.trades]
            trades = read_candidates(trade_table(rows), spec, inputs)[0] if rows else {}
            job = replace(with_candidates(job, trades, spec, inputs), hashes=wider.hashes)
            given = list(trades.values()), rows, minimise == "mva", part_of(progress, 0.7, 1.0)
            figures = Check(job, desk, execution.within("plan")).figures(proposal, *given)
    progress(1.0)
    return Plan._of(figures, said)
