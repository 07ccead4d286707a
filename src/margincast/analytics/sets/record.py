"""How an answer was found, as every result states it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from margincast.methods.numerics import Numerics
from margincast.netting.job import Job
from margincast.version import __version__


def record(job: Job, used: Sequence[Numerics]) -> dict[str, Any]:
    """Any set that was simulated makes the whole a simulated one."""
    numerics = next((one for one in used if one.method == "mc"), used[0])
    return {
        "version": __version__,
        "simm_version": job.margin.parameters.version,
        **asdict(numerics),
        "integration": job.grid.integration,
        "notes": list(job.notes),
        "input_hashes": dict(job.hashes),
    }
