"""The checks that a job must pass to be taken through many states."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.errors import InputError, warn
from margincast.integration.grid import SUM
from margincast.netting.job import Job
from margincast.netting.limits import check_spread
from margincast.netting.netting_set import NettingSet, net_netting_set
from margincast.pricing.positions import NettedBook
from margincast.states.coordinates import Input
from margincast.states.domain import Domain
from margincast.states.variation import Variation, check_no_decision

# The inputs that set how far bond prices move, and so the length of a series.
_SPREADING = ("a", "sigma", "theta", "x0")


def with_states(job: Job, method: str = "auto") -> NettingSet:
    """One group's netting set. With no modelled risk, a state moves only its discounting."""
    netting_set = net_netting_set(job, method)
    if job.supplied:
        warn(
            f"{job.name}: states move supplied rates and FX deltas only in modelled currencies. "
            "The rest of the CRIF is taken to run off in the same way in every state"
        )
    return netting_set


def variation_of(
    job: Job, books: Sequence[NettedBook], domain: Domain, inputs: tuple[Input, ...]
) -> Variation:
    variation = Variation.of(job, books, inputs)
    if (last_day := domain.days_in(domain.high)) is not None:
        check_no_decision(job, books, last_day)
    return variation


def common_times(job: Job, every: Sequence[Array]) -> Float[Array, " reported"]:
    """Of all the netting sets' reported times, the longest's."""
    reported = max(every, key=lambda times: times[-1])
    if len(reported) == 1:
        raise InputError(f"{job.name}: every trade has matured, so no state has any margin")
    are_alike = all(np.array_equal(times, reported[: len(times)]) for times in every)
    if job.grid.integration == SUM and not are_alike:
        warn(
            "with grid.steps, dim sums each netting set's MVA on a grid of its own, while "
            "states have the longest set's grid alone: use grid.every to make the two agree"
        )
    return reported


def check_corners(
    netting_set: NettingSet, times: Array, variation: Variation, domain: Domain
) -> None:
    """Refuses a domain in some corner of which bond prices spread too far to be integrated."""
    for market in variation.coordinates.at(np.array(list(_corners(domain, variation.inputs)))):
        try:
            check_spread(netting_set.job, variation.moved(netting_set, market).netted, times)
        except InputError as error:
            name = variation.job.name
            raise InputError(f"{name}: domain: at one of its corners, {error}") from None


def _corners(domain: Domain, inputs: tuple[Input, ...]) -> Iterator[Array]:
    """Every currency takes each corner of its own parameters, all at the same time."""
    own = [one.quantity.key for one in inputs]
    keys = sorted(set(own) & set(_SPREADING))
    for sides in itertools.product((0.0, 1.0), repeat=len(keys)):
        side = dict(zip(keys, sides, strict=True))
        yield domain.from_unit(np.array([side.get(key, 0.5) for key in own]))
