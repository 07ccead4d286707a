"""The command line. Each command is one library call, and imports its libraries when it runs."""

import io
import sys
import warnings
from typing import Annotated

import typer

from margincast.cli.calibrate import calibrate
from margincast.cli.crif import crif
from margincast.cli.desk import allocate, greeks, what_if
from margincast.cli.dim import dim
from margincast.cli.explain import explain
from margincast.cli.exposure import exposure
from margincast.cli.faults import plain_interrupts, plain_shortages
from margincast.cli.init import init
from margincast.cli.optimise import optimise
from margincast.cli.predict import predict
from margincast.cli.process import tune_process
from margincast.cli.reproduce import reproduce
from margincast.cli.simm import simm
from margincast.cli.train import train
from margincast.errors import InputError, MargincastWarning

BAD_INPUT = 2

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(init)
app.command()(dim)
app.command()(simm)
app.command()(crif)
app.command()(calibrate)
app.command()(what_if)
app.command()(allocate)
app.command()(greeks)
app.command()(explain)
app.command()(optimise)
app.command()(exposure)
app.command()(train)
app.command()(predict)
app.command()(reproduce)


def _print_version(wanted: bool) -> None:
    if wanted:
        from margincast import __version__

        print(f"margincast {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Expected future ISDA SIMM initial margin (DIM) and its funding cost (MVA)."""


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        tune_process()
    # A console that cannot show a character gets its escape, rather than an error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", MargincastWarning)
        warnings.showwarning = _print_warning
        try:
            with plain_interrupts(), plain_shortages():
                app(arguments, prog_name="margincast")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
