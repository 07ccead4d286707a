"""Trades that cannot be read, held against their netting sets so that the other sets can run."""

from collections.abc import Iterable

from margincast.errors import InputError, raise_problems

_LISTED = 5  # problems spelled out for each set


class Rejections:
    def __init__(self) -> None:
        self._problems: dict[str, list[str]] = {}

    def __contains__(self, netting_set: object) -> bool:
        return netting_set in self._problems

    def absorb(self, problems: Iterable[tuple[str | None, str]]) -> bool:
        """Takes all the problems or, if the netting set of any is not known, none of them."""
        problems = list(problems)
        if not all(name for name, _ in problems):
            return False
        for name, problem in problems:
            self._problems.setdefault(str(name), []).append(problem)
        return True

    def causes(self) -> dict[str, str]:
        found = {}
        for name, problems in self._problems.items():
            try:
                raise_problems(problems[:_LISTED], len(problems))
            except InputError as error:
                found[name] = str(error)
        return found
