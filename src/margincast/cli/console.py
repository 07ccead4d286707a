"""What every command shares: the terminal, progress bars and the JSON option."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document instead.")]


def terminal(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    # No markup or emoji codes: users' ids and file names stay text.
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_json(document: Any) -> None:
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


def _log_of(label: str) -> Callable[[float], None]:
    written = 0

    def log(fraction: float) -> None:
        nonlocal written
        if (tenths := int(10 * fraction + 1e-9)) > written:
            written = tenths
            print(f"{label}: {10 * tenths}%", file=sys.stderr)

    return log


@contextmanager
def progress_bar(label: str, logged: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. The bar shows on a terminal only.

    Elsewhere, a job that is `logged` writes a line for each tenth.
    """
    if not sys.stderr.isatty():
        yield _log_of(label) if logged else lambda fraction: None
        return
    from rich.progress import Progress

    # With no thread of its own to redraw it, the process can still be forked.
    with Progress(console=terminal(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction, refresh=True)
