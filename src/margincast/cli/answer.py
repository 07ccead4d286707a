"""How a command that takes netting sets gives its result, also when some of them fail."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from margincast.cli.console import print_json, progress_bar, terminal

SOME_SETS_FAILED = 3


def answer(name: str, out: Path | None, as_json: bool, *arguments: Any, **options: Any) -> None:
    """Makes the library's call of this name, writes its result to `out`, and prints it."""
    import margincast

    with giving_good_sets(out, as_json, options.get("report")), progress_bar("Profile") as progress:
        result = getattr(margincast, name)(*arguments, progress=progress, **options)
    _give(result, out, as_json)


@contextmanager
def giving_good_sets(out: Path | None, as_json: bool, report: Path | None = None) -> Iterator[None]:
    """If only some netting sets fail, names them, gives the others' results, and exits."""
    from margincast.api.incomplete import NettingSetError

    try:
        yield
    except NettingSetError as incomplete:
        print(f"error: {incomplete}", file=sys.stderr)
        if report:
            print(f"error: {report}: is not written, as it needs every set", file=sys.stderr)
        _give(incomplete, out, as_json)
        raise typer.Exit(SOME_SETS_FAILED) from None


def _give(result: Any, out: Path | None, as_json: bool) -> None:
    if out:
        result.save(out)
    if as_json:
        print_json(result.to_dict())
    else:
        terminal().print(result._summary())
