"""Spreads work over the processes of a Dask cluster, behind the signature of `map`."""

from collections.abc import Iterator
from contextlib import contextmanager

from margincast.runtime.cluster.work import ClusterError, Map

__all__ = ["ClusterError", "Map", "connect"]


@contextmanager
def connect(cluster: str | None) -> Iterator[Map | None]:
    """A `map` over "local" workers or those of the scheduler at an address; None for None."""
    if cluster is None:
        yield None
        return
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise ClusterError(
            "cluster: needs Dask distributed: run pip install 'margincast[cluster]'"
        ) from None
    from margincast.runtime.cluster.client import connected

    with connected(cluster) as workers:
        yield workers
