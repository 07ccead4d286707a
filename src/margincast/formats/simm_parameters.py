"""Loads SIMM parameters: a shipped version, or a user's file in our format or ORE's XML."""

import hashlib
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from margincast.errors import InputError
from margincast.formats.table.decode import to_text
from margincast.formats.text import read_bytes
from margincast.simm.calibration import SimmParameters
from margincast.simm.document import parse_document
from margincast.simm.parameters import known_version, shipped_parameters

MAX_BYTES = 10_000_000


def load_parameters(version_or_path: str | Path, mpor: int = 10) -> SimmParameters:
    """A text that names a version means that version, even where a file has the same name."""
    if isinstance(version_or_path, str) and not _names_a_file(version_or_path):
        return shipped_parameters(version_or_path, mpor)
    path = Path(version_or_path)
    content = read_bytes(path, MAX_BYTES)
    digest = hashlib.sha256(content).hexdigest()
    return parse_document(_document(content, str(path)), mpor, source=str(path), sha256=digest)


def _names_a_file(text: str) -> bool:
    if known_version(text):
        return False
    return bool(re.search(r"[/\\]|\.[A-Za-z]+$", text)) or os.path.isfile(text)  # noqa: PTH113 (never raises)


def _document(content: bytes, source: str) -> dict[str, Any]:
    text = to_text(source, content, None)
    if not text.strip():
        raise InputError(f"{source}: the file is empty; it should hold SIMM parameters")
    if text.lstrip().startswith("<"):
        from margincast.formats.simm_xml import read_ore_calibration

        return read_ore_calibration(text.lstrip(), source)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: is neither valid TOML nor XML: {error}") from error
