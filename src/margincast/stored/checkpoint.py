"""The one checkpoint store: a folder of one job's finished pieces, each written whole.

A manifest names the job, with the release that began it. Another job's or another release's
checkpoint is refused, and left as it is.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from margincast.basics.arrays import Array
from margincast.errors import InputError, warn
from margincast.formats.atomic import write_files
from margincast.runtime.execution import Checkpoint, CheckpointError
from margincast.stored.dim_result import DAMAGE, read_document
from margincast.stored.pieces import decode, encode
from margincast.stored.tensors import read_tensors, tensor_bytes
from margincast.version import __version__

FORMAT, FORMAT_VERSION = "margincast-checkpoint", 2
_MANIFEST, _SUFFIX = "checkpoint.json", ".piece"
_START_AFRESH = "delete the folder to start afresh, or name another"


class CheckpointFolder(Checkpoint):
    def __init__(self, folder: Path, job: str, prefix: str = "") -> None:
        """`job` is a digest of the job. A part's files have names that start with its `prefix`."""
        self._folder, self._job, self._prefix = folder, job, prefix

    def within(self, name: str) -> "CheckpointFolder":
        # A digest, so that any netting set's name makes a file's.
        return CheckpointFolder(self._folder, self._job, f"{self._prefix}{_digest(name)[:16]}-")

    def recall(self, name: str) -> Any:
        path = self._path(name)
        if not path.exists():
            return None
        with suppress(*DAMAGE):
            arrays, document = read_tensors(path, FORMAT, FORMAT_VERSION, "")
            if document["owner"] == [self._job, path.name]:
                return decode(document["piece"], arrays)
        warn(f"{path}: is damaged, so that piece is computed again")
        return None

    def keep(self, name: str, piece: object) -> None:
        path, arrays = self._path(name), dict[str, Array]()
        document = {"owner": [self._job, path.name], "piece": encode(piece, arrays)}
        _write(path, tensor_bytes(FORMAT, FORMAT_VERSION, arrays, document))

    def discard(self) -> None:
        """For the whole job this removes the folder too, unless that holds something else."""
        with suppress(OSError):
            for path in self._folder.glob(f"{self._prefix}*{_SUFFIX}"):
                path.unlink()
            if not self._prefix:
                (self._folder / _MANIFEST).unlink()
                self._folder.rmdir()

    def _path(self, name: str) -> Path:
        return self._folder / f"{self._prefix}{name}{_SUFFIX}"


def open_checkpoint(folder: str | os.PathLike[str], job: Mapping[str, object]) -> CheckpointFolder:
    """Starts one, or resumes one whose job had these inputs and settings. None is a default."""
    named = {"margincast": __version__} | {k: str(v) for k, v in job.items() if v is not None}
    manifest = Path(folder, _MANIFEST)
    if os.path.lexists(manifest):
        _check_same(manifest, named)
    elif any(Path(folder).glob(f"*{_SUFFIX}")):
        raise CheckpointError(
            f"{os.fspath(folder)}: has pieces and no {_MANIFEST}, as margincast 0.1.0 left its "
            f"unfinished training: finish it with that release, or {_START_AFRESH}"
        )
    else:
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, "job": named}
        _write(manifest, json.dumps(document).encode())
    return CheckpointFolder(Path(folder), _digest(named))


def _check_same(manifest: Path, job: Mapping[str, str]) -> None:
    try:
        document = read_document(manifest)
        if document["format"] != FORMAT:
            raise KeyError("format")
        is_newer = document["format_version"] > FORMAT_VERSION
        before = {} if is_newer else dict(document["job"].items())
    except DAMAGE:
        raise CheckpointError(
            f"{manifest}: not a checkpoint of margincast, or damaged: {_START_AFRESH}"
        ) from None
    if is_newer:
        raise CheckpointError(f"{manifest}: has a newer format: upgrade margincast to resume it")
    changes = [
        key if key.startswith("input ") else f"{key} (was {before.get(key, 'the default')})"
        for key in {**before, **job}
        if before.get(key) != job.get(key)
    ]
    if changes:
        raise CheckpointError(
            f"{manifest.parent}: the checkpoint is of another job, as these have changed: "
            f"{', '.join(changes)}; {_START_AFRESH}"
        )


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _write(path: Path, content: bytes) -> None:
    try:
        write_files({path: content})
    except InputError as error:
        raise CheckpointError(f"{error}; what the checkpoint holds so far is safe") from None
