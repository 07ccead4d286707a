"""What `init` writes: a commented run file with its tables, or the manual's examples."""

import json
from pathlib import Path

from margincast.errors import InputError
from margincast.formats.atomic import write_files

_HERE = Path(__file__).parent
_NAMES = ("run.toml", "trades.csv", "curve.csv", "fixings.csv")
_SCHEMA = "run.schema.json"


def write_starter(folder: Path) -> list[Path]:
    """Never overwrites. The JSON Schema lets an editor complete and check the run file."""
    from margincast.inputs.run import Run

    contents = {folder / name: (_HERE / name).read_bytes() for name in _NAMES}
    contents[folder / "run.toml"] = f"#:schema {_SCHEMA}\n".encode() + contents[folder / "run.toml"]
    contents[folder / _SCHEMA] = json.dumps(Run.model_json_schema(), indent=1).encode()
    return _write_new(contents)


def write_examples(folder: Path) -> list[Path]:
    """Copies the examples to `folder`/examples, where the manual's commands look for them."""
    source = _examples_folder()
    return _write_new(
        {
            folder / "examples" / path.relative_to(source): path.read_bytes()
            for path in sorted(source.rglob("*"))
            if path.is_file()
        }
    )


def _examples_folder() -> Path:
    """A wheel has them beside this module, and a clone has them beside `src`."""
    for root in (_HERE, _HERE.parents[3]):
        if (root / "examples" / "demo" / "run.toml").is_file():
            return root / "examples"
    raise InputError(f"{_HERE / 'examples'}: the examples are missing: install margincast again")


def _write_new(contents: dict[Path, bytes]) -> list[Path]:
    if taken := [str(path) for path in contents if path.exists()]:
        raise InputError(
            f"{', '.join(taken)}: already there, so nothing was written: name another folder"
        )
    write_files(contents)
    return list(contents)
