"""The settings of JAX that the network's code is written for, whatever the caller's own."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def own_settings(float64: bool) -> Iterator[None]:
    """They hold in this thread, and only for this long.

    A branch of `where` that is not taken can hold NaN, so results are checked for that instead.
    """
    with (
        jax.enable_x64(float64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield
