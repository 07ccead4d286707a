"""Named arrays and a JSON document in one safetensors file, with a checksum over both."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from margincast.basics.arrays import Array
from margincast.errors import InputError

_KEY = "margincast"


def _checksum(arrays: Mapping[str, Array], document: Any) -> str:
    digest = hashlib.sha256(json.dumps(document, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(f"{name} {arrays[name].dtype.name} {arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def tensor_bytes(kind: str, version: int, arrays: Mapping[str, Array], document: Any) -> bytes:
    arrays = {name: np.array(array, order="C", copy=None) for name, array in arrays.items()}
    content = {"format": kind, "format_version": version, "document": document}
    content["sha256"] = _checksum(arrays, document)
    # One entry, as safetensors writes several in no fixed order.
    return save(dict(arrays), {_KEY: json.dumps(content, allow_nan=False)})


def read_tensors(path: Path, kind: str, version: int, remedy: str) -> tuple[dict[str, Array], Any]:
    """The arrays and the document. `remedy` is what to do about a damaged file."""
    try:
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {cause}")
        with safe_open(path, framework="numpy") as stored:
            content = json.loads((stored.metadata() or {})[_KEY])
            if content["format"] != kind:
                raise ValueError(f"it is a {content['format']} file")
            if (found := content["format_version"]) > version:
                raise InputError(f"{path}: has format version {found}: upgrade margincast")
            arrays = {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118
        if content["sha256"] != _checksum(arrays, content["document"]):
            raise ValueError("its checksum does not match")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror or error}") from None
    except (SafetensorError, ValueError, KeyError, TypeError, RecursionError) as error:
        cause = "an entry is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: not a {kind} file, or damaged ({cause}): {remedy}") from None
    return arrays, content["document"]
