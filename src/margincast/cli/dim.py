"""`margincast dim`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.answer import answer
from margincast.cli.console import JsonFlag
from margincast.cli.options import (
    Checkpoint,
    Cluster,
    Decimal,
    DimPaths,
    DimTolerance,
    Encoding,
    Method,
    RateUnit,
    Report,
    RunFile,
    Sampler,
    Seed,
    Sheet,
    states_table,
)


def dim(
    run: RunFile,
    method: Method = "auto",
    tolerance: DimTolerance = None,
    paths: DimPaths = None,
    seed: Seed = None,
    sampler: Sampler = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write result.json, dim.csv and dim.png here."),
    ] = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    report: Report = None,
    states: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Give DIM and MVA in each of these market states."),
    ] = None,
    rate_unit: RateUnit = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    as_json: JsonFlag = False,
) -> None:
    """Today's SIMM margin, its expected future profile (DIM), and MVA."""
    answer(
        "dim",
        out,
        as_json,
        run,
        method=method,
        tolerance=tolerance,
        paths=paths,
        seed=seed,
        sampler=sampler,
        cluster=cluster,
        checkpoint=checkpoint,
        report=report,
        states=states_table(states, rate_unit, decimal, encoding, sheet),
    )
