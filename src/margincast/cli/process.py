"""Settings of the whole process that make a command quicker. A library may not change these."""

import atexit
import gc

from margincast.runtime.processes import keep_freed_memory


def tune_process() -> None:
    """Call before the libraries load."""
    _collect_garbage_rarely()
    keep_freed_memory()


def _collect_garbage_rarely() -> None:
    """Modules and trades live as long as the process, so scanning them only costs time."""
    gc.set_threshold(1_500_000)  # the imports alone make about a million
    atexit.register(gc.freeze)
