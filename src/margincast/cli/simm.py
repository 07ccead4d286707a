"""`margincast simm`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from margincast.cli.console import JsonFlag, print_json
from margincast.errors import InputError


def _fx_rates(quotes: list[str]) -> dict[str, float]:
    rates: dict[str, float] = {}
    for quote in quotes:
        name, _, text = quote.partition("=")
        try:
            rate = float(text)
        except ValueError:
            raise InputError(f"--fx {quote}: write USD per unit, like --fx EUR=1.08") from None
        if name in rates and rates[name] != rate:
            raise InputError(f"--fx {quote}: {name} is given twice; keep one")
        rates[name] = rate
    return rates


def simm(
    crif: Annotated[
        Path, typer.Argument(metavar="CRIF", help="Sensitivities: delimited text, xlsx or Parquet.")
    ],
    version: Annotated[
        str | None,
        typer.Option(
            "--simm",
            metavar="VERSION",
            help="A version such as 2.8+2512, or a parameter file. "
            "Default: the CRIF's own, else that of its ValuationDate, else the newest held.",
        ),
    ] = None,
    mpor: Annotated[
        int | None,
        typer.Option(
            metavar="10|1", help="Margin period of risk, days. Default: the CRIF's, or 10."
        ),
    ] = None,
    side: Annotated[
        Literal["collect", "post"],
        typer.Option(case_sensitive=False, help="Margin that the CRIF's owner collects or posts."),
    ] = "collect",
    currency: Annotated[
        str | None,
        typer.Option(metavar="CCY", help="The calculation currency. Default: the CRIF's, or USD."),
    ] = None,
    fx: Annotated[
        list[str] | None,
        typer.Option(metavar="CCY=RATE", help="USD per unit, like EUR=1.08. May be repeated."),
    ] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave out and report rows that are errors.")
    ] = False,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The decimal mark, where it is ambiguous.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="A text file's code page.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The valuation date, in place of the CRIF's."),
    ] = None,
    shares: Annotated[
        bool, typer.Option("--shares", help="Also give each trade's Euler share of the margin.")
    ] = False,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="CRIF", help="An earlier CRIF: explain why the margin has changed."),
    ] = None,
    distinct: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A portfolio that is no slip for another. May be repeated."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write a .csv or .json file, or a folder with both.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Today's ISDA SIMM and Schedule margin for every portfolio of a CRIF."""
    from margincast.api.simm import simm_margin

    result = simm_margin(
        crif,
        simm=version,
        mpor=mpor,
        side=side,
        currency=currency,
        fx_rates=_fx_rates(fx or []),
        skip_bad_rows=skip_bad_rows,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        date=date,
        shares=shares,
        previous=previous,
        distinct_names=distinct or (),
    )
    if out is not None:
        result.save(out)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
