"""How each netting set of a run is funded, as weights on a network's dates."""

from collections.abc import Iterator

from margincast.integration.grid import TimeGrid
from margincast.measures.group import Member
from margincast.netting.job import Job
from margincast.network.model import SetFunding


def funding_of_sets(job: Job, grid: TimeGrid) -> Iterator[SetFunding]:
    """Group by group, in the order of each group's members."""
    for group, own in job.by_group().items():
        weights = grid.weights(own.cost)
        for one in own.margin.members or [Member(group or "")]:
            in_group = group if group in job.agreements.groups else None
            collateral = own.collateral * one.collateral
            yield SetFunding(one.name or None, in_group, collateral, weights * one.cost)
