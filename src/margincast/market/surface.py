"""The market's volatilities of one currency, by expiry, tenor and strike."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from margincast.basics.fields import Tenor

Smile = Mapping[float, float]  # the volatility at each strike
QuotePoint = tuple[float, float, float]  # a quote's expiry and tenor in years, and its strike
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
    labels: Mapping[float, str] = field(default_factory=dict)  # of its expiries and tenors

    def at(self, expiry: float, tenor: float, strike: float, forward: float) -> float:
        weights = self.weights(expiry, tenor, strike, forward).items()
        return sum(weight * self.smiles[at][own][rate] for (at, own, rate), weight in weights)

    def weights(
        self, expiry: float, tenor: float, strike: float, forward: float
    ) -> dict[QuotePoint, float]:
        """The share that each quote has in that option's volatility."""
        wanted = strike - forward if self.is_relative else strike
        return {
            (at, own, rate): of_expiry * of_tenor * of_strike
            for at, of_expiry in _shares(expiry, self.smiles)
            for own, of_tenor in _shares(tenor, self.smiles[at])
            for rate, of_strike in _shares(wanted, self.smiles[at][own])
        }

    def quote_names(self) -> dict[QuotePoint, str]:
        """As in "5Y × 10Y", or with a strike "5Y × 10Y +0.50%"."""

        def strike_of(rate: float) -> str:
            return f" {rate:+.2%}" * bool(rate) if self.is_relative else f" at {rate:.2%}"

        return {
            (at, own, rate): f"{self.labels[at]} × {self.labels[own]}{strike_of(rate)}"
            for at, by_tenor in self.smiles.items()
            for own, smile in by_tenor.items()
            for rate in sorted(smile)
        }

    def requoted(self, point: QuotePoint, rise: float) -> "VolatilitySurface":
        at, own, rate = point
        smile = {**self.smiles[at][own], rate: self.smiles[at][own][rate] + rise}
        return replace(self, smiles={**self.smiles, at: {**self.smiles[at], own: smile}})

    def covers(self, expiry: float, tenor: float) -> bool:
        """Whether the quotes reach to within a factor of two of these."""
        tenors = [one for smiles in self.smiles.values() for one in smiles]
        return expiry <= 2 * max(self.smiles) and min(tenors) / 2.1 <= tenor <= 2 * max(tenors)


def _shares(point: float, knots: Collection[float]) -> list[tuple[float, float]]:
    """The two nearest knots, with their weights."""
    below = max((knot for knot in knots if knot <= point), default=min(knots))
    above = min((knot for knot in knots if knot >= point), default=below)
    if above <= below:
        return [(below, 1.0)]
    return [(below, (above - point) / (above - below)), (above, (point - below) / (above - below))]
