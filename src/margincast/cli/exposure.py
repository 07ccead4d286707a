"""`margincast exposure`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.answer import answer
from margincast.cli.console import JsonFlag
from margincast.cli.options import Checkpoint, Cluster, Report, RunFile, Sampler, Seed


def exposure(
    run: RunFile,
    quantile: Annotated[
        list[float] | None,
        typer.Option(help="A level of PFE. May be repeated.", show_default="0.95 and 0.99"),
    ] = None,
    paths: Annotated[
        int | None, typer.Option(help="Monte Carlo paths.", show_default="1024")
    ] = None,
    seed: Seed = None,
    sampler: Sampler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, CSV and a chart here.")
    ] = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    report: Report = None,
    as_json: JsonFlag = False,
) -> None:
    """Exposure, CVA and DVA with no collateral, variation margin and initial margin."""
    numerics = {"quantiles": quantile or None, "paths": paths, "seed": seed, "sampler": sampler}
    answer(
        "exposure",
        out,
        as_json,
        run,
        cluster=cluster,
        checkpoint=checkpoint,
        report=report,
        **numerics,
    )
