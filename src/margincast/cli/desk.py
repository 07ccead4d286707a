"""`margincast what-if`, `allocate` and `greeks`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.answer import answer
from margincast.cli.console import JsonFlag
from margincast.cli.options import (
    Checkpoint,
    Cluster,
    Method,
    Paths,
    RunFile,
    Sampler,
    Seed,
    Tolerance,
)
from margincast.errors import InputError

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write JSON and CSV here.")]


def _moves(given: list[str]) -> dict[str, str]:
    moves: dict[str, str] = {}
    for move in given:
        trade, _, netting_set = move.rpartition("=")
        if not trade or moves.setdefault(trade, netting_set) != netting_set:
            raise InputError(f"--move {move}: give each trade one set, as in --move T1=BIRCH")
    return moves


def what_if(
    run: RunFile,
    add: Annotated[
        Path | None,
        typer.Option(metavar="TRADES", help="A table, ORE's portfolio XML, or TOML with trades."),
    ] = None,
    unwind: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A trade of the book. May be repeated.")
    ] = None,
    move: Annotated[
        list[str] | None,
        typer.Option(metavar="ID=SET", help="A trade, and its new netting set. May be repeated."),
    ] = None,
    method: Method = "auto",
    tolerance: Tolerance = None,
    paths: Paths = None,
    seed: Seed = None,
    sampler: Sampler = None,
    out: Out = None,
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    as_json: JsonFlag = False,
) -> None:
    """The margin cost of adding, unwinding or moving trades."""
    numerics = {"tolerance": tolerance, "paths": paths, "seed": seed, "sampler": sampler}
    answer(
        "what_if",
        out,
        as_json,
        run,
        add,
        unwind or (),
        move=_moves(move or []),
        method=method,
        cluster=cluster,
        checkpoint=checkpoint,
        **numerics,
    )


def whole_book_command(name: str, summary: str) -> Callable[..., None]:
    def command(
        run: RunFile,
        method: Method = "auto",
        tolerance: Tolerance = None,
        paths: Paths = None,
        seed: Seed = None,
        sampler: Sampler = None,
        out: Out = None,
        cluster: Cluster = None,
        checkpoint: Checkpoint = None,
        as_json: JsonFlag = False,
    ) -> None:
        numerics = {"tolerance": tolerance, "paths": paths, "seed": seed, "sampler": sampler}
        answer(
            name,
            out,
            as_json,
            run,
            method=method,
            cluster=cluster,
            checkpoint=checkpoint,
            **numerics,
        )

    command.__name__, command.__doc__ = name, summary
    return command


allocate = whole_book_command("allocate", "Each trade's share of today's margin, DIM and MVA.")
greeks = whole_book_command("greeks", "MVA's sensitivities to curves, models, FX and funding.")
