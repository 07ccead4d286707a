"""The margin that a job asks for, as a measure."""

from dataclasses import replace

import numpy as np

from margincast.measures.group import GroupMargin, Member
from margincast.measures.house import HouseMargin
from margincast.measures.margin import Margin
from margincast.netting.job import Job


def margin_of(job: Job) -> Margin:
    """The margin that the job's netting set or group exchanges."""
    terms = job.margin
    given = terms.parameters, job.currency, np.float64(terms.sign), np.float64(terms.threshold)
    if terms.house:
        return HouseMargin(*given, house=terms.house)
    return GroupMargin(*given, terms.members) if terms.members else Margin(*given)


def before_threshold(job: Job) -> Margin:
    """The margin that results give for today."""
    members = tuple(Member(one.name) for one in job.margin.members)
    return margin_of(replace(job, margin=replace(job.margin, threshold=0.0, members=members)))
