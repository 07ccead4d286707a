"""`margincast init`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.console import JsonFlag, print_json


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    examples: Annotated[
        bool,
        typer.Option(
            "--examples", help="Write the demo book and the other examples to DIR/examples instead."
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented starter run file with its tables."""
    from margincast.cli.starter import write_examples, write_starter

    write = write_examples if examples else write_starter
    written = [str(path) for path in write(folder)]
    if as_json:
        print_json({"files": written})
    elif examples:
        print(f"Wrote {len(written)} files to {folder / 'examples'}")
        print(f"Next: margincast dim {folder / 'examples' / 'demo' / 'run.toml'} --paths 1024")
    else:
        print(f"Wrote {', '.join(written)}\nNext: margincast dim {written[0]}")
