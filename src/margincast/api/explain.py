"""`margincast.explain` and its result."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl
from rich.console import Group

from margincast.analytics.explain.explain import explain_jobs
from margincast.analytics.explain.results import ExplanationFigures
from margincast.api.answer import Presented
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import whole
from margincast.errors import noted_warnings
from margincast.formats.atomic import check_target, write_files
from margincast.methods.numerics import MethodName, Numerics, SamplerName
from margincast.report.explain_text import explanation_summary
from margincast.run_file.source import RunSource
from margincast.run_file.two_runs import read_two_runs
from margincast.runtime.progress import no_progress

_CHART = "explain.png"


class Explanation(ExplanationFigures, Presented):
    """`mva_before`, `mva_after`, and the seven `steps` between them, which add up.

    Each step has a `name`, `mva`, `error` and `parts`. `netting_sets` has the same for each set.
    """

    _command = "explain"
    _further_files = (_CHART,)

    def to_frame(self) -> pl.DataFrame:
        """A row for each part of each step in each netting set. They add up to the move."""
        by_set = [(one.id, one.steps) for one in self.netting_sets] or [(None, self.steps)]
        rows = [
            (name, step.name, part.name, part.mva, part.error)
            for name, steps in by_set
            for step in steps
            for part in step.parts
        ]
        schema = dict.fromkeys(("netting_set", "step", "part"), pl.String)
        return pl.DataFrame(
            rows, schema | dict.fromkeys(("mva", "error"), pl.Float64), orient="row"
        )

    def _charts(self) -> Mapping[str, bytes]:
        from margincast.report.charts import png_bytes
        from margincast.report.explain_page import waterfall

        return {_CHART: png_bytes(waterfall(self))}

    def _headline(self) -> Mapping[str, float]:
        return {"MVA before": self.mva_before, "MVA after": self.mva_after}

    def _summary(self) -> Group:
        return explanation_summary(self)

    def __repr__(self) -> str:
        steps = "".join(f", {step.name}={step.mva:+.6g}" for step in self.steps if step.mva)
        return f"Explanation({self.mva_before:.6g} to {self.mva_after:.6g} {self.currency}{steps})"


def explain(
    old: RunSource,
    new: RunSource,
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
) -> Explanation:
    """Why MVA moved from one run to another: time, trades, curves, FX, volatility, funding, terms.

    Args:
        old: The earlier run, in any form that `dim` takes.
        new: A run in the same currency, of the same date or a later one.
        report: An HTML page to write, with a waterfall. The other arguments are those of `dim`.

    Raises:
        InputError: For any bad input, naming its place and cause.
        NettingSetError: An InputError for some netting sets only. It holds the others' results.
    """
    numerics = Numerics(method, tolerance, paths, seed, sampler)
    with noted_warnings() as said:
        before, after, stages, unread = read_two_runs(old, new)
    if report is not None:
        check_target(Path(report), before.files | after.files)
    hashes = {**after.hashes, **{f"old {name}": one for name, one in before.hashes.items()}}
    both = replace(after, trades=(*before.trades, *after.trades), hashes=hashes)
    with execution_of(both, numerics, cluster, checkpoint) as execution, noted_warnings(said):
        given = stages, unread, numerics, progress or no_progress, execution
        figures = explain_jobs(before, after, *given)
    result = whole(figures, lambda one: Explanation._of(one, said))
    if report is not None:
        from margincast.report.explain_page import explanation_page

        write_files({Path(report): explanation_page(after, result).encode()})
    return result
