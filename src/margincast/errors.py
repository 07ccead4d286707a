"""What we raise and warn about, and the wording that our messages share."""

import difflib
import warnings
from collections.abc import Iterable, Mapping, Sequence

MAX_LISTED_PROBLEMS = 50


class InputError(ValueError):
    """Bad input. The message names the place, the cause and, where there is one, the remedy."""


class LimitError(InputError):
    """Input past a stated size limit."""


class MargincastWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, MargincastWarning, stacklevel=3)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest choice as a question or, when none is near, all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return f"use one of: {', '.join(by_folded.values())}"


def raise_problems(problems: Sequence[str], total: int | None = None) -> None:
    """Raise one error for all the problems, if any. `total` counts those not spelled out too."""
    if len(problems) if total is None else total:
        raise problems_error(problems, total)


def problems_error(problems: Sequence[str], total: int | None = None) -> InputError:
    total = len(problems) if total is None else total
    if total == 1:
        return InputError(problems[0])
    lines = list(problems[:MAX_LISTED_PROBLEMS])
    if total > len(lines):
        lines.append(f"... and {total - len(lines):,} more")
    return InputError("\n  ".join([f"{total:,} problems:", *lines]))


def failure_lines(causes: Mapping[str, str]) -> list[str]:
    """A line for each netting set that failed, with any further lines of its cause indented."""
    return [f"netting set {name}: {cause}".replace("\n", "\n  ") for name, cause in causes.items()]


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise LimitError(f"{count:,} {what} are past the limit of {limit:,}: {remedy}")
