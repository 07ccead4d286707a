"""`margincast reproduce`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from margincast.cli.console import JsonFlag, print_json, progress_bar, terminal
from margincast.cli.options import Cluster


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the tables and figures here.")
    ] = Path("reproduction"),
    scale: Annotated[
        Literal["quick", "large", "full"],
        typer.Option(help="quick takes minutes; large has 2^22 labels; full is the paper's own."),
    ] = "quick",
    seed: Annotated[int, typer.Option(help="Of the states, paths and first weights.")] = 0,
    cluster: Cluster = None,
    as_json: JsonFlag = False,
) -> None:
    """Repeat the paper's experiments. Repeat an interrupted command to resume."""
    from margincast.api.reproduce import reproduce

    with progress_bar("The paper's experiments", logged=True) as progress:
        results = reproduce(out, scale=scale, seed=seed, cluster=cluster, progress=progress)
    if as_json:
        print_json(results)
    else:
        from margincast.report.paper_tables import paper_summary

        terminal().print(paper_summary(results, out))
