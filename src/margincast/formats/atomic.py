"""Writes that leave either the whole new content or the old one."""

import os
import uuid
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from margincast.errors import InputError


def check_target(path: Path, keep: Collection[Path] = ()) -> None:
    """`keep` holds the resolved paths of inputs. Long work checks this before it starts."""
    if path.is_dir():
        raise InputError(f"{path}: cannot write the file: a folder has that name")
    if path.resolve() in keep:
        raise InputError(f"{path}: this is one of the inputs; write to another name")


def write_files(contents: Mapping[Path, bytes], keep: Collection[Path] = ()) -> None:
    """Stage every file beside its target first, so a full disk or Ctrl-C replaces none."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            check_target(path, keep)
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
            staged[path] = draft
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        try:
            for path, draft in staged.items():
                draft.replace(path)
        except KeyboardInterrupt:
            # Some are in place already, and must not be left among the old ones.
            for path, draft in staged.items():
                with suppress(FileNotFoundError):
                    draft.replace(path)
            raise
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from error
    finally:
        for draft in staged.values():
            with suppress(OSError):
                draft.unlink()
