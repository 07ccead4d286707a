"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

RunFile = Annotated[Path, typer.Argument(metavar="RUN", help="The run file.")]
Method = Annotated[
    Literal["auto", "quadrature", "mc"],
    typer.Option(help="auto takes quadrature where it applies, and otherwise Monte Carlo."),
]
Tolerance = Annotated[
    float | None,
    typer.Option(help="Quadrature error, as a share of the peak.", show_default="1e-4"),
]
Paths = Annotated[int | None, typer.Option(help="Monte Carlo paths.", show_default="4096")]
Seed = Annotated[int | None, typer.Option(help="Monte Carlo seed.", show_default="0")]
Sampler = Annotated[
    Literal["sobol", "pseudo"] | None, typer.Option(help="Monte Carlo draws.", show_default="sobol")
]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="local|ADDRESS", help="Spread the work over a Dask cluster."),
]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep finished work here, and resume from it.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page too.")
]
