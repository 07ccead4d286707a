"""A commented run file with its tables, to start from."""

import json
from importlib.resources import files
from pathlib import Path

from margincast.errors import InputError
from margincast.io.atomic import write_files

_NAMES = ("run.toml", "trades.csv", "curve.csv", "fixings.csv")
_SCHEMA = "run.schema.json"


def write_starter(folder: Path) -> list[Path]:
    """Never overwrites. The JSON Schema lets an editor complete and check the run file."""
    from margincast.io.run.schema import Run

    contents = {folder / name: files(__name__).joinpath(name).read_bytes() for name in _NAMES}
    contents[folder / "run.toml"] = f"#:schema {_SCHEMA}\n".encode() + contents[folder / "run.toml"]
    contents[folder / _SCHEMA] = json.dumps(Run.model_json_schema(), indent=1).encode()
    if taken := [str(path) for path in contents if path.exists()]:
        raise InputError(
            f"{', '.join(taken)}: already there, so nothing was written: name another folder"
        )
    write_files(contents)
    return list(contents)
