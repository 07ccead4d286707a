"""The profile on the reported dates, on as many of the run's whole paths as each stretch needs."""

import math
from dataclasses import dataclass, field

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import take
from margincast.integration.grid import TimeGrid
from margincast.methods.monte_carlo.runner import MOST_SAMPLED, Enough, ReportedWork
from margincast.methods.monte_carlo.tally import Tally, joined_tallies
from margincast.methods.profile import LEVELS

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
    _quantiles: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, times: Array, dates: int, block: int, together: int) -> "ReportedDates":
        grid = TimeGrid.of(times)
        stretches = [take(grid, slice(at, at + dates)) for at in range(0, len(times), dates)]
        return cls(stretches, block, together, [0] * len(stretches))

    @property
    def tally(self) -> Tally:
        return joined_tallies([self.tallies[number] for number in range(len(self.stretches))])

    @property
    def quantiles(self) -> dict[float, Float[Array, " date"]] | None:
        """From the paths of each stretch's first piece of work."""
        if not self._quantiles:
            return None
        every = [self._quantiles[number] for number in range(len(self.stretches))]
        return dict(zip(LEVELS, np.hstack(every), strict=True))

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

    def add(self, numbers: list[int], found: list[tuple[Tally, Array]]) -> None:
        for number, (tally, quantiles) in zip(numbers, found, strict=True):
            earlier = self.tallies.get(number)
            self.tallies[number] = earlier.plus(tally) if earlier else tally
            self.paths[number] += round(tally.paths)
            if quantiles is not None:
                self._quantiles[number] = quantiles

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
