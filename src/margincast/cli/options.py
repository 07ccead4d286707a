"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from margincast.errors import InputError

RunFile = Annotated[Path, typer.Argument(metavar="RUN", help="The run file.")]
Method = Annotated[
    Literal["auto", "quadrature", "mc"],
    typer.Option(help="auto takes quadrature where it applies, and otherwise Monte Carlo."),
]
Tolerance = Annotated[
    float | None,
    typer.Option(help="Quadrature error, as a share of the peak.", show_default="1e-4"),
]
DimTolerance = Annotated[
    float | None,
    typer.Option(
        help="Error: of MVA by Monte Carlo, or of the peak by quadrature.",
        show_default="1e-3 or 1e-4",
    ),
]
DimPaths = Annotated[int | None, typer.Option(help="Monte Carlo paths, in place of a tolerance.")]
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
# What settles an ambiguous table of states.
RateUnit = Annotated[
    Literal["decimal", "percent", "bp"] | None, typer.Option(help="Of the table's bare rates.")
]
Decimal = Annotated[Literal[".", ","] | None, typer.Option(help="The table's decimal mark.")]
Encoding = Annotated[str | None, typer.Option(help="Of a table that is not Unicode.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]


def states_table(
    file: Path | None, rate_unit: RateUnit, decimal: Decimal, encoding: Encoding, sheet: Sheet
) -> dict[str, object] | None:
    settings = {"rate_unit": rate_unit, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    if file is None and (idle := [key for key, value in settings.items() if value]):
        raise InputError(f"--{idle[0].replace('_', '-')} is for a table of states: give one")
    return None if file is None else {"file": file, **settings}
