"""Text files that are not tables, in any encoding that the table reader takes."""

import hashlib
from pathlib import Path

from margincast.errors import InputError
from margincast.formats.table.decode import to_text


def read_bytes(path: Path, limit: int) -> bytes:
    """A file of more than `limit` bytes is refused."""
    try:
        with path.open("rb") as stream:
            content = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot read the file: {getattr(error, 'strerror', error)}"
        ) from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is past the limit of {limit // 10**6:,} MB")
    return content


def read_text(path: Path, limit: int, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the SHA-256 of the file."""
    content = read_bytes(path, limit)
    return to_text(str(path), content, encoding), hashlib.sha256(content).hexdigest()
