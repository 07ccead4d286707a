"""Reports how much of a job is done."""

from collections.abc import Callable

Progress = Callable[[float], None]  # takes the fraction done, from 0 to 1


def no_progress(fraction: float) -> None:
    pass


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a stage that takes the whole job from `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))
