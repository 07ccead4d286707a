"""`margincast calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.console import JsonFlag, print_json, terminal
from margincast.cli.options import RunFile


def calibrate(
    run: RunFile,
    history: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Instead, write each day's Nelson-Siegel parameters as CSV."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Build today's curves and fit Hull-White to swaption volatilities, with the fit errors."""
    if history:
        _write_history(run, history, as_json)
        return
    from margincast.api.calibrate import calibrate

    result = calibrate(run)
    if as_json:
        print_json(result.to_dict())
    else:
        from margincast.report.calibration import calibration_summary

        terminal().print(calibration_summary(result.rates))


def _write_history(run: Path, target: Path, as_json: bool) -> None:
    from margincast.api.calibrate import curve_history
    from margincast.report.calibration import history_summary
    from margincast.stored.calibration_result import history_document, write_history

    days = curve_history(run)
    write_history(days, target)
    if as_json:
        print_json(history_document(days))
    else:
        terminal().print(history_summary(days, str(target)))
