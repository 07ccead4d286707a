"""The thread pools of XLA, BLAS and Polars, which take their sizes from the environment."""

import os

from margincast.runtime.cluster.work import allowed_cores, cores

# For each pool, the variable that we set, and then any that it would override. OpenBLAS and MKL
# read OMP_NUM_THREADS only if their own variable is not set.
_VARIABLES = (("PJRT_NPROC", "NPROC"), ("OMP_NUM_THREADS",), ("POLARS_MAX_THREADS",))
_set_by_us: set[str] = set()


def pool_sizes(threads: int) -> dict[str, str]:
    """The variables that give each pool so many threads, but for those that the user has sized."""
    users_own = os.environ.keys() - _set_by_us
    return {names[0]: str(threads) for names in _VARIABLES if users_own.isdisjoint(names)}


def fit_pools_to_quota() -> None:
    """For the command line, before the libraries load. They heed the affinity by themselves."""
    if cores() < allowed_cores():
        sizes = pool_sizes(cores())
        os.environ.update(sizes)
        _set_by_us.update(sizes)
