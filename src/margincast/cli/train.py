"""`margincast train`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from margincast.cli.console import JsonFlag, print_json, progress_bar, terminal
from margincast.cli.options import Cluster, Report, RunFile
from margincast.errors import InputError


def train(
    run: RunFile,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="Write the network to this file.")],
    labels: Annotated[
        Literal["auto", "single-path"] | None,
        typer.Option(
            help="The cleanest for their cost, or the paper's.",
            show_default="auto, or single-path for the paper's recipe",
        ),
    ] = None,
    recipe: Annotated[
        Literal["tuned", "paper"], typer.Option(help="The network and its optimiser.")
    ] = "tuned",
    label_count: Annotated[
        int | None, typer.Option(help="Labels to train on.", show_default="by the book")
    ] = None,
    epochs: Annotated[
        int | None, typer.Option(help="The most passes through them.", show_default="by the recipe")
    ] = None,
    time_budget: Annotated[
        float, typer.Option(metavar="SECONDS", help="Cut the work short to end by then.")
    ] = 900.0,
    seed: Annotated[int, typer.Option(help="Of the states, paths and first weights.")] = 0,
    onnx: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export the network as ONNX too.")
    ] = None,
    cluster: Cluster = None,
    report: Report = None,
    as_json: JsonFlag = False,
) -> None:
    """Train a network for DIM over the run's domain. Repeat an interrupted command to resume."""
    from margincast.api.train import train
    from margincast.stored.onnx import require_onnx

    if onnx:
        require_onnx()
        if onnx.suffix.lower() != ".onnx" or onnx.resolve() == out.resolve():
            raise InputError(f"{onnx}: give --onnx a file of its own, whose name ends in .onnx")
    with progress_bar("Labels, training, fresh states", logged=True) as progress:
        model = train(
            run,
            out,
            labels=labels,
            recipe=recipe,
            label_count=label_count,
            epochs=epochs,
            time_budget=time_budget,
            seed=seed,
            cluster=cluster,
            report=report,
            progress=progress,
        )
    if onnx:
        model.export_onnx(onnx)
    if as_json:
        print_json(model.to_dict())
    else:
        from margincast.report.network_text import network_summary

        terminal().print(network_summary(model))
