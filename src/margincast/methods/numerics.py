"""How to compute: the method and its settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

from margincast.errors import InputError, suggest, warn
from margincast.paths.normals import GROUPS, Sampler

DEFAULT_TOLERANCE = 1e-4
DEFAULT_MC_TOLERANCE, _LEAST_MC_TOLERANCE = 1e-3, 1e-4
DEFAULT_PATHS = 1 << 12  # for a command that takes a fixed number
MAX_PATHS = 1 << 30
_TOLERANCES = (1e-6, 0.1)

MethodName = Literal["auto", "quadrature", "mc"]
SamplerName = Literal["sobol", "pseudo"]


@dataclass(frozen=True)
class Numerics:
    """How to compute. None stands for the default."""

    method: str = "auto"
    tolerance: float | None = None
    paths: int | None = None
    seed: int | None = None
    sampler: str | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, get_args(MethodName))
        check_choice("sampler", self.sampler, get_args(SamplerName))
        _check_range("tolerance", self.tolerance, Real, *_TOLERANCES)
        _check_range("paths", self.paths, Integral, 1, MAX_PATHS)
        _check_range("seed", self.seed, Integral, 0, 2**63 - 1)

    def settled(self, obstacle: str | None) -> "Numerics":
        """With a method chosen and its own settings filled in. `obstacle` bars quadrature.

        A setting that the chosen method does not use gets a warning.
        """
        if self.method == "quadrature" and obstacle:
            raise InputError(f"quadrature does not apply to {obstacle}: use method mc or auto")
        if self.method != "mc" and not obstacle:
            if idle := self._path_settings:
                warn(f"quadrature does not use {' or '.join(idle)}: choose method mc to simulate")
            return Numerics("quadrature", self.tolerance or DEFAULT_TOLERANCE)
        if self.tolerance is not None:
            warn("Monte Carlo does not use tolerance: its error is set by the number of paths")
        # Whole antithetic pairs in every group. The result records the number that was run.
        paths = math.ceil((self.paths or DEFAULT_PATHS) / (2 * GROUPS)) * 2 * GROUPS
        return Numerics("mc", None, paths, int(self.seed or 0), self.sampler or "sobol")

    def to_tolerance(self, obstacle: str | None) -> "Numerics":
        """As `settled`, but Monte Carlo has a tolerance in place of paths that are not given."""
        if self.paths is None and self.method != "quadrature" and (obstacle or self.method == "mc"):
            fixed = replace(self, tolerance=None).settled(obstacle)
            if (tolerance := self.tolerance or DEFAULT_MC_TOLERANCE) < _LEAST_MC_TOLERANCE:
                warn(
                    f"Monte Carlo aims no closer than {_LEAST_MC_TOLERANCE:g} of MVA, as its work "
                    "grows with the square: for less error, give the number of paths"
                )
            return replace(fixed, tolerance=max(tolerance, _LEAST_MC_TOLERANCE), paths=None)
        return self.settled(obstacle)

    @property
    def _path_settings(self) -> list[str]:
        return [key for key in ("paths", "seed", "sampler") if getattr(self, key) is not None]

    def for_book(self, has_options: bool) -> "Numerics":
        """A book with options goes by Monte Carlo if any of that method's settings is given."""
        asks_for_paths = has_options and self.method == "auto" and self._path_settings
        return replace(self, method="mc") if asks_for_paths else self

    def only_for(self, obstacle: str | None) -> "Numerics":
        """Without the other method's settings, for a part of a job whose rest may use them."""
        if obstacle or self.method == "mc":
            return replace(self, tolerance=None) if self.paths else self
        return replace(self, paths=None, seed=None, sampler=None)


def check_choice(key: str, value: str | None, choices: Sequence[str]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"unknown {key} '{value}': {suggest(str(value), choices)}")


def _check_range(key: str, value: Any, kind: type, low: float, high: float) -> None:
    is_number = bool(isinstance(value, kind))
    if value is not None and not (is_number and low <= value <= high):
        noun = "whole number" if kind is Integral else "number"
        raise InputError(f"{key} must be a {noun} from {low:,} to {high:,}, not {value}")


def sampler_of(numerics: Numerics, groups: int = GROUPS) -> Sampler:
    return Sampler(int(numerics.seed or 0), numerics.sampler == "sobol", groups)
