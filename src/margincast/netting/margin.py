"""The margin that a job asks for, as a measure."""

from dataclasses import replace

import numpy as np

from margincast.measures.margin import Margin
from margincast.netting.job import Job


def margin_of(job: Job) -> Margin:
    """The margin that the job's netting set exchanges."""
    side, threshold = np.float64(job.margin.sign), np.float64(job.margin.threshold)
    return Margin(job.margin.parameters, job.currency, side, threshold)


def before_threshold(job: Job) -> Margin:
    """The margin that results give for today."""
    return replace(margin_of(job), threshold=np.float64(0.0))
