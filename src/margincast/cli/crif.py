"""`margincast crif`."""

from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.answer import giving_good_sets
from margincast.cli.console import JsonFlag, print_json
from margincast.cli.options import Checkpoint, Cluster, RunFile


def crif(
    run: RunFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CRIF to write: .csv or .tsv.")],
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    as_json: JsonFlag = False,
) -> None:
    """Today's sensitivities of a book, by trade, as a standard CRIF."""
    from margincast.api.crif import counts_of, crif

    with giving_good_sets(out, as_json):
        counts = counts_of(crif(run, out=out, cluster=cluster, checkpoint=checkpoint))
    if as_json:
        print_json({"file": str(out), **counts})
    else:
        print(f"Wrote {counts['rows']:,} sensitivities of {counts['trades']:,} trades to {out}")
