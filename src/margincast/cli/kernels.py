"""Keeps compiled kernels between runs. The library does so only if its caller names a folder."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from margincast.runtime.kernel_store import FOLDER_VARIABLE, private_folder

MAX_BYTES = 1_000_000_000
_OF_JAX = "JAX_COMPILATION_CACHE_DIR"


def keep_compiled_kernels() -> None:
    """Call before JAX is imported. With no folder, each run compiles and gives the same figures."""
    if FOLDER_VARIABLE in os.environ:
        return
    if "://" in os.environ.get(_OF_JAX, ""):  # a remote store, which JAX alone can use
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        return
    with suppress(OSError, RuntimeError):  # there may be no home to write to
        # A folder that is named for JAX's cache takes our store instead, which spares tracing too.
        named = os.environ.pop(_OF_JAX, None) or os.environ.get("XDG_CACHE_HOME")
        folder = Path(named or Path.home() / ".cache") / "margincast"
        if private_folder(folder):
            os.environ[FOLDER_VARIABLE] = str(folder)
            tidy(folder)


def tidy(folder: Path) -> None:
    """Removes the stalest entries past the limit."""
    entries = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # another run may be tidying too
            if stat.S_ISREG((status := path.stat()).st_mode):
                entries.append((path, status))
    entries.sort(key=lambda entry: max(entry[1].st_atime, entry[1].st_mtime), reverse=True)
    size = 0
    for path, status in entries:
        if size + status.st_size > MAX_BYTES:
            path.unlink(missing_ok=True)
        else:
            size += status.st_size
