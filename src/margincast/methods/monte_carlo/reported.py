"""The profile on the reported dates, on as many of the run's whole paths as each stretch needs."""

import math
from dataclasses import dataclass, field

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.trees import concatenate, side_by_side, take
from margincast.integration.grid import TimeGrid
from margincast.methods.monte_carlo.runner import MOST_SAMPLED, Enough, ReportedFound, ReportedWork
from margincast.methods.monte_carlo.tally import Tally, joined_tallies
from margincast.methods.profile import Sampled

_PATHS_A_STRETCH = 1 << 13  # a piece with several times this many serves as many stretches
_SPARE = 1.15  # times the paths that an error's estimate asks for, as that estimate has noise too


@dataclass
class ReportedDates:
    """The reported dates in stretches, with what each one's paths have given so far."""

    stretches: list[TimeGrid]
    block: int  # paths. Further ones are added in whole blocks.
    together: int  # stretches whose tables fit in memory at once
    paths: list[int] = field(default_factory=list)  # that each stretch has run
    tallies: dict[int, Tally] = field(default_factory=dict)
    _samples: dict[int, Sampled] = field(default_factory=dict)

    @classmethod
    def of(cls, times: Array, dates: int, block: int, together: int) -> "ReportedDates":
        grid = TimeGrid.of(times)
        stretches = [take(grid, slice(at, at + dates)) for at in range(0, len(times), dates)]
        return cls(stretches, block, together, [0] * len(stretches))

    @property
    def tally(self) -> Tally:
        return joined_tallies([self.tallies[number] for number in range(len(self.stretches))])

    @property
    def sampled(self) -> Sampled | None:
        """From the paths of each stretch's first piece of work."""
        if not self._samples:
            return None
        every = [self._samples[number] for number in range(len(self.stretches))]
        paths = min(one.gross.shape[1] for one in every)
        exchanged, gross = concatenate(take(one[1:], np.s_[:, :paths]) for one in every)
        return Sampled(side_by_side(one.quantiles for one in every), exchanged, gross)

    def work_to(
        self, paths: list[int], has_quantiles: bool, enough: Enough | None = None
    ) -> list[tuple[list[int], ReportedWork]]:
        """What takes each stretch to so many paths, with the stretches' numbers.

        Many paths are cut into pieces, each of which serves several stretches at once.
        """
        wanted: dict[range, list[int]] = {}
        for number, (done, count) in enumerate(zip(self.paths, paths, strict=True)):
            size = max(MOST_SAMPLED, math.ceil(count / 256 / self.block) * self.block)
            for first in range(done, count, size):
                wanted.setdefault(range(first, min(first + size, count)), []).append(number)
        work = []
        for some, numbers in wanted.items():
            together = min(self.together, max(len(some) // _PATHS_A_STRETCH, 1))
            wants_quantiles = has_quantiles and some.start == 0
            for first in range(0, len(numbers), together):
                own = numbers[first : first + together]
                work.append(
                    (
                        own,
                        ReportedWork(
                            [self.stretches[n] for n in own], some, wants_quantiles, enough
                        ),
                    )
                )
        return work

    def add(self, numbers: list[int], found: list[ReportedFound]) -> None:
        for number, (tally, sampled) in zip(numbers, found, strict=True):
            earlier = self.tallies.get(number)
            self.tallies[number] = earlier.plus(tally) if earlier else tally
            self.paths[number] += round(tally.paths)
            if sampled is not None:
                self._samples[number] = sampled

    def needed(self, error: float, most: int, at_least: float = 0.0) -> list[int]:
        """The paths that bring each date's standard error down to `error`, up to the `most`.

        Each stretch gets `at_least` so many times the paths of the stretch with the fewest.
        """
        found, fewest = [], min(self.paths)
        for number, done in enumerate(self.paths):
            ratio = float(self.tallies[number].error.max()) / error if error > 0 else 0.0
            wanted = max(done * ratio**2 if ratio > 1 else 0.0, fewest * at_least)
            blocks = math.ceil(min(_SPARE * wanted, most) / self.block)
            found.append(max(blocks * self.block, done) if wanted > done else done)
        return found
