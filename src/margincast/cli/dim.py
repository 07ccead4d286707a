"""`margincast dim`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.console import JsonFlag, print_json, progress_bar, terminal
from margincast.cli.kernels import keep_compiled_kernels
from margincast.cli.options import (
    Checkpoint,
    Cluster,
    Decimal,
    Encoding,
    Method,
    Paths,
    RateUnit,
    Report,
    RunFile,
    Sampler,
    Seed,
    Sheet,
    Tolerance,
    states_table,
)

SOME_SETS_FAILED = 3


def dim(
    run: RunFile,
    method: Method = "auto",
    tolerance: Tolerance = None,
    paths: Paths = None,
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
    keep_compiled_kernels()
    from margincast.api.dim import DimResult, NettingSetError, dim

    table = states_table(states, rate_unit, decimal, encoding, sheet)
    try:
        with progress_bar("Margin profile") as progress:
            result = dim(
                run,
                method=method,
                tolerance=tolerance,
                paths=paths,
                seed=seed,
                sampler=sampler,
                cluster=cluster,
                checkpoint=checkpoint,
                report=report,
                progress=progress,
                states=table,
            )
    except NettingSetError as incomplete:
        print(f"error: {incomplete}", file=sys.stderr)
        if out:
            incomplete.save(out)
        if as_json:
            print_json(incomplete.to_dict())
        else:
            from margincast.report.dim_text import incomplete_summary

            terminal().print(incomplete_summary(incomplete.results, incomplete.failures))
        raise typer.Exit(SOME_SETS_FAILED) from None
    if out:
        result.save(out)
    if as_json:
        print_json(result.to_dict())
    elif isinstance(result, DimResult):
        from margincast.report.dim_text import dim_summary

        terminal().print(dim_summary(result))
    else:
        from margincast.report.states_text import engine_summary

        parts = result.mva_error, result.currency, result.provenance, result.notes
        terminal().print(engine_summary(result, *parts))
