"""The market's volatilities of one currency, by expiry, tenor and strike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from margincast.basics.fields import Tenor

Smile = Mapping[float, float]  # the volatility at each strike
Smiles = dict[tuple[Tenor, Tenor], dict[float, float]]  # by expiry and tenor


def in_years(smiles: Smiles) -> dict[float, dict[float, Smile]]:
    """As a surface holds them."""
    by_expiry: dict[float, dict[float, Smile]] = {}
    for (expiry, tenor), smile in smiles.items():
        by_expiry.setdefault(expiry.years, {})[tenor.years] = smile
    return by_expiry


@dataclass(frozen=True)
class VolatilitySurface:
    """Linear in the strike, then in the tenor, then in the expiry, and flat outside the quotes."""

    name: str  # of its table
    smiles: Mapping[float, Mapping[float, Smile]]  # by expiry and then by tenor, in years
    is_relative: bool  # whether its strikes are distances from the forward rate
    is_lognormal: bool
    shift: float  # added to the rates, if it is lognormal

    def at(self, expiry: float, tenor: float, strike: float, forward: float) -> float:
        wanted = strike - forward if self.is_relative else strike

        def of_expiry(at: float) -> float:
            smiles = self.smiles[at]
            return _between(
                tenor, smiles, lambda own: _between(wanted, smiles[own], smiles[own].__getitem__)
            )

        return _between(expiry, self.smiles, of_expiry)

    def covers(self, expiry: float, tenor: float) -> bool:
        """Whether the quotes reach to within a factor of two of these."""
        tenors = [one for smiles in self.smiles.values() for one in smiles]
        return expiry <= 2 * max(self.smiles) and min(tenors) / 2.1 <= tenor <= 2 * max(tenors)


def _between(
    point: float, knots: Mapping[float, object], value_at: Callable[[float], float]
) -> float:
    """From the two nearest knots alone."""
    below = max((knot for knot in knots if knot <= point), default=min(knots))
    above = min((knot for knot in knots if knot >= point), default=below)
    return float(np.interp(point, [below, above], [value_at(below), value_at(above)]))
