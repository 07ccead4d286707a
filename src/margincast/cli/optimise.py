"""`margincast optimise`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from margincast.cli.answer import answer
from margincast.cli.console import JsonFlag
from margincast.cli.options import (
    Checkpoint,
    Cluster,
    DimPaths,
    DimTolerance,
    Method,
    RunFile,
    Sampler,
    Seed,
)
from margincast.errors import InputError


def _by_candidate(given: list[str]) -> dict[str, str]:
    limits: dict[str, str] = {}
    for limit in given:
        name, _, size = limit.rpartition("=")
        if limits.setdefault(name or "*", size) != size:
            raise InputError(f"--max-notional {limit}: another limit is given for it too: keep one")
    return limits


def optimise(
    run: RunFile,
    candidates: Annotated[
        Path | None,
        typer.Option(metavar="TRADES", help="What may be dealt.", show_default="swaps and NDFs"),
    ] = None,
    sets: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME", help="A netting set that will deal. May be repeated."
        ),
    ] = None,
    max_notional: Annotated[
        list[str] | None,
        typer.Option(metavar="[ID=]AMOUNT", help="Of each trade, or of one candidate's trades."),
    ] = None,
    cost_bp: Annotated[float, typer.Option(help="Of dealing each trade.")] = 0.0,
    max_trades: Annotated[int | None, typer.Option(help="The most that the plan may have.")] = None,
    split: Annotated[
        list[str] | None,
        typer.Option(metavar="GROUP", help="Find the best fixed shares of its threshold too."),
    ] = None,
    minimise: Annotated[
        Literal["mva", "today"], typer.Option(help="MVA, or today's margin alone.")
    ] = "mva",
    method: Method = "auto",
    tolerance: DimTolerance = None,
    paths: DimPaths = None,
    seed: Seed = None,
    sampler: Sampler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write optimise.json and trades.csv here.")
    ] = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    as_json: JsonFlag = False,
) -> None:
    """New trades between netting sets that cut MVA, and leave the firm's risk as it is."""
    from margincast.api.optimise import check_folder

    if out:
        check_folder(out)
    numerics = {"tolerance": tolerance, "paths": paths, "seed": seed, "sampler": sampler}
    answer(
        "optimise",
        out,
        as_json,
        run,
        candidates=candidates,
        sets=sets or None,
        max_notional=_by_candidate(max_notional or []),
        cost_bp=cost_bp,
        max_trades=max_trades,
        split=split or (),
        minimise=minimise,
        method=method,
        cluster=cluster,
        checkpoint=checkpoint,
        **numerics,
    )
