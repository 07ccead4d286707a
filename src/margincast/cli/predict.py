"""`margincast predict`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.console import JsonFlag, print_json, terminal
from margincast.cli.options import Decimal, Encoding, RateUnit, Sheet, states_table
from margincast.errors import InputError


def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The file that train wrote.")],
    states: Annotated[
        Path | None,
        typer.Argument(metavar="[STATES]", help="A table with a column for each input."),
    ] = None,
    market: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="In place of STATES: a run file of the same book."),
    ] = None,
    spread: Annotated[
        str | None, typer.Option(metavar="RATE", help="A flat funding spread, such as 60bp.")
    ] = None,
    funding: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file with other funding inputs.")
    ] = None,
    extrapolate: Annotated[
        bool, typer.Option("--extrapolate", help="Answer outside the domain too.")
    ] = False,
    derivatives: Annotated[
        bool, typer.Option("--derivatives", help="Add derivatives by each input.")
    ] = False,
    rate_unit: RateUnit = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a CSV row for each state.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """DIM and MVA from a trained network: in a table's market states, or in a run's market."""
    from margincast.api.predict import predict

    if spread is not None and funding:
        raise InputError("give --spread or --funding, not both")
    if (states is None) == (market is None):
        raise InputError("give either STATES or --market RUN")
    result = predict(
        model,
        states_table(states, rate_unit, decimal, encoding, sheet),
        market=market,
        funding=funding if spread is None else {"spread": spread},
        extrapolate=extrapolate,
        derivatives=derivatives,
    )
    if out:
        from margincast.formats.atomic import write_files
        from margincast.formats.csv_out import csv_bytes

        inputs = [path.resolve() for path in (model, states, funding) if path]
        if market:
            inputs += [(market.parent / name).resolve() for name in result.market_hashes]
        write_files({out: csv_bytes(result.to_frame())}, keep=inputs)
    if as_json:
        print_json(result.to_dict())
    else:
        from margincast.report.states_text import prediction_summary

        parts = result.network, result.mva_derivatives, result.unexpressed
        terminal().print(prediction_summary(result, *parts))
