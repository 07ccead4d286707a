"""The stored form of a run in which some netting sets failed, for every command.

It has none of the keys or rows of a total, so no reader can take it for one.
"""

from collections.abc import Mapping
from typing import Any

import polars as pl

FORMAT_VERSION = 1
_HEADER = ("format", "format_version")


def incomplete_format(command: str) -> str:
    return f"margincast-{command}-incomplete"


def incomplete_document(
    command: str, documents: Mapping[str, Mapping[str, Any]], failures: Mapping[str, str]
) -> dict[str, Any]:
    """`documents` are the command's usual ones, each of one netting set."""
    return {
        "format": incomplete_format(command),
        "format_version": FORMAT_VERSION,
        "failed_netting_sets": failure_records(failures),
        "netting_sets": [
            {"id": name} | {key: value for key, value in one.items() if key not in _HEADER}
            for name, one in documents.items()
        ],
    }


def failure_records(failures: Mapping[str, str]) -> list[dict[str, str]]:
    return [{"id": name, "error": cause} for name, cause in failures.items()]


def read_failures(document: Mapping[str, Any]) -> dict[str, str]:
    return {str(one["id"]): str(one["error"]) for one in document["failed_netting_sets"]}


def sets_frame(frames: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """Each set's rows under its name."""
    named = [
        frame.select(pl.lit(name).alias("netting_set"), pl.exclude("netting_set"))
        for name, frame in frames.items()
    ]
    return pl.concat(named, how="diagonal_relaxed")


def incomplete_frame(
    frames: Mapping[str, pl.DataFrame], failures: Mapping[str, str]
) -> pl.DataFrame:
    """Each failed set comes first, as one row with its cause and no figures."""
    failed = pl.DataFrame({"netting_set": list(failures), "failure": list(failures.values())})
    rows = pl.concat([failed, sets_frame(frames)], how="diagonal")
    return rows.select(pl.exclude("failure"), "failure")
