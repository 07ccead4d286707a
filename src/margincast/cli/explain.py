"""`margincast explain`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.answer import answer
from margincast.cli.console import JsonFlag
from margincast.cli.options import (
    Checkpoint,
    Cluster,
    DimPaths,
    DimTolerance,
    Method,
    Report,
    Sampler,
    Seed,
)


def explain(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The earlier run file.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The later run file.")],
    method: Method = "auto",
    tolerance: DimTolerance = None,
    paths: DimPaths = None,
    seed: Seed = None,
    sampler: Sampler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, CSV and a waterfall here.")
    ] = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    report: Report = None,
    as_json: JsonFlag = False,
) -> None:
    """Why MVA moved from one run to another, in steps that add up."""
    numerics = {"tolerance": tolerance, "paths": paths, "seed": seed, "sampler": sampler}
    further = {"cluster": cluster, "checkpoint": checkpoint, "report": report}
    answer("explain", out, as_json, old, new, method=method, **numerics, **further)
