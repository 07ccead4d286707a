"""Settings of the whole process that make a command quicker. A library may not change these."""

import atexit
import gc
import os

from margincast.runtime.cluster.pools import fit_pools_to_quota
from margincast.runtime.processes import keep_freed_memory

# Unrolling takes a quarter of the time to compile. It makes the kernels of a book of swaps no
# quicker, though it can help to prepare many options.
# XLA takes this option from its variable alone.
_EXTRA_OPTIONS, _NO_UNROLLING = "--xla_backend_extra_options", "xla_cpu_disable_loop_unrolling"


def tune_process() -> None:
    """Call before the libraries load."""
    _collect_garbage_rarely()
    keep_freed_memory()
    fit_pools_to_quota()
    if _EXTRA_OPTIONS not in (flags := os.environ.get("XLA_FLAGS", "")) and _is_listed(flags):
        os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}={_NO_UNROLLING}".strip()


def _is_listed(flags: str) -> bool:
    """The variable may also name a file of flags, which nothing can be added to."""
    return not flags.strip() or flags.lstrip().startswith("--")


def _collect_garbage_rarely() -> None:
    """Modules and trades live as long as the process, so scanning them only costs time."""
    gc.set_threshold(1_500_000)  # the imports alone make about a million
    atexit.register(gc.freeze)
