"""`margincast crif`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from margincast.cli.answer import giving_good_sets
from margincast.cli.console import JsonFlag, print_json, terminal
from margincast.cli.options import Checkpoint, Cluster, RunFile
from margincast.report.numbers import counted


def crif(
    run: RunFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CRIF to write: .csv or .tsv.")],
    cluster: Cluster = None,
    checkpoint: Checkpoint = None,
    as_json: JsonFlag = False,
) -> None:
    """Today's sensitivities of a book, by trade, as a standard CRIF."""
    from rich.text import Text

    from margincast.api.crif import counts_of, crif_with_notes
    from margincast.api.incomplete import NettingSetError

    # A CRIF that lacks a netting set looks whole, so it must not take the name that was asked for.
    partial = out.parent / f"{out.stem}.incomplete{out.suffix}"
    with giving_good_sets(partial, as_json):
        try:
            frame, notes = crif_with_notes(run, out, cluster, checkpoint)
        except NettingSetError:
            stale = ", so that is an earlier file" if out.exists() else ""
            print(f"error: {out}: is not written{stale}. The rest is in {partial}", file=sys.stderr)
            raise
    counts = counts_of(frame)
    if as_json:
        print_json({"file": str(out), **counts, "notes": notes})
    else:
        trades = counted(counts["trades"], "trade")
        wrote = f"Wrote {counts['rows']:,} sensitivities of {trades} to {out}"
        terminal().print(Text("\n".join([wrote, *notes])), soft_wrap=True)
