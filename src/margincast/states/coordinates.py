"""A market as one vector of coordinates, and what each input of a network does to them.

Every input is linear in the coordinates: coordinates = base + state @ loadings. So one routine
serves the domain's states and the bumps that no input can express. Needs NumPy alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float

# A curve's coordinates are its zero rates at these tenors, in years. Between them a change is
# log-linear in discount factors, as a bootstrapped curve is.
KNOTS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30])
KNOT_LABELS = tuple(f"{12 * years:g}m" if years < 1 else f"{years:g}y" for years in KNOTS)
BETAS = ("beta0", "beta1", "beta2")
MAX_DAYS = 31


class Quantity(NamedTuple):
    """Some coordinates that belong together, such as one curve's zero rates."""

    owner: str  # a currency, a pair or an index; "" for the whole run
    key: str

    def __str__(self) -> str:
        return f"{self.owner} {self.key}".strip()


DAYS, STRIKE_OFFSET, USD_RATE = (Quantity("", key) for key in ("days", "strike_offset", "usd_rate"))
# The keys of the curves, and of a currency's or pair's quoted volatilities.
CURVE, SPREAD, BASIS, INFLATION, QUOTES = "curve", "spread", "basis", "inflation", "quotes"

Values = Mapping[Quantity, Array]


class Action(Enum):
    SETS = "sets"  # the input is the quantity's one coordinate
    SCALES = "scales"  # it multiplies today's coordinates
    SHIFTS = "shifts"  # it times its shape is added to them


class Input(NamedTuple):
    quantity: Quantity
    action: Action = Action.SETS
    shape: tuple[float, ...] = ()  # by knot

    @property
    def shifts_curve(self) -> bool:
        return self.action == Action.SHIFTS or self.quantity.key.startswith("added ")


@dataclass(frozen=True, eq=False)
class Coordinates:
    today: Values
    base: Float[Array, " coordinate"]  # where every input is 0
    loadings: Float[Array, "input coordinate"]

    @classmethod
    def of(cls, today: Values, inputs: Sequence[Input]) -> "Coordinates":
        base, rows = dict(today), []
        for quantity, action, shape in inputs:
            row = {name: np.zeros(len(value)) for name, value in today.items()}
            if action == Action.SHIFTS:
                row[quantity] = np.array(shape)
            else:
                row[quantity] = today[quantity] if action == Action.SCALES else np.ones(1)
                base[quantity] = np.zeros(len(today[quantity]))
            rows.append(packed(row))
        return cls(today, packed(base), np.reshape(rows, (len(rows), len(packed(base)))))

    def at(self, states: Float[Array, "*state input"]) -> Float[Array, "*state coordinate"]:
        return self.base + states @ self.loadings

    def unpacked(self, vector: Array) -> dict[Quantity, Array]:
        ends = np.cumsum([len(value) for value in self.today.values()]).tolist()
        return {
            quantity: vector[end - len(value) : end]
            for (quantity, value), end in zip(self.today.items(), ends, strict=True)
        }


def packed(values: Values) -> Array:
    return np.concatenate(list(values.values()))
