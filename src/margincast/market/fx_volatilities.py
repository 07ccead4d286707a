"""A currency pair's volatilities as the market quotes them: by expiry, and by delta.

With ATM the volatility at the money, and RR and BF a delta's risk reversal and butterfly, the call
of that delta has the volatility ATM + BF + RR / 2, and the put has ATM + BF - RR / 2. Each of those
gives a strike. Between those strikes the volatility is a cubic spline in Φ(ln(K / F) / (ATM √T)),
which runs from 0 to 1, so that the wings level off. With three quotes that spline is a parabola.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from margincast.basics.arrays import Array, Float
from margincast.errors import InputError
from margincast.market.pairs import in_order
from margincast.market.tables import shipped_table

_LAST_SPOT_DELTA = 1.02  # years: a one-year expiry can roll a few days past the year
_LEAST_SHARE = 0.5  # of the lowest quoted volatility, below which no wing falls
_REPRICED = 1e-11  # of the forward rate

Smile = Callable[[float], float]  # from a strike to its volatility


class SmileConventions(NamedTuple):
    """What a pair's deltas, its money and its butterflies mean."""

    spot_delta_until: float  # years. Later expiries are quoted by forward delta.
    is_premium_adjusted: bool  # as where the premium is paid in the pair's first currency
    is_atm_forward: bool  # else the money is the strike of the straddle that has no delta
    # Whether a butterfly prices the strangle whose two options both have the volatility ATM + BF.
    has_broker_butterflies: bool = False


def usual_conventions(pair: str) -> SmileConventions:
    """For the pair as it is named, which need not be the market's way round."""
    rules, currencies = shipped_table("currencies"), (pair[:3], pair[3:])
    return SmileConventions(
        spot_delta_until=_LAST_SPOT_DELTA * (set(currencies) <= set(rules["spot_delta"])),
        is_premium_adjusted=in_order(currencies, "premium_precedence")[0] == pair[:3],
        is_atm_forward=not set(currencies).isdisjoint(rules["atm_forward"]),
    )


class Wings(NamedTuple):
    """The quotes of one delta."""

    expiries: Float[Array, " quote"]  # years, increasing
    risk_reversals: Float[Array, " quote"]
    butterflies: Float[Array, " quote"]


class Expiry(NamedTuple):
    """Today's market for the standard option of one expiry."""

    years: float
    forward: float  # for the spot date of the expiry
    first_discount: float  # in the pair's first currency, from today's spot date to that one


@dataclass(frozen=True)
class FxVolatilities:
    """Lognormal. Total variance at the money is linear between expiries, and so are RR and BF."""

    name: str  # of its source, for messages
    pair: str  # as it is quoted: a call is on the first currency
    expiries: Float[Array, " quote"]  # years, increasing
    at_the_money: Float[Array, " quote"]
    wings: Mapping[float, Wings]  # by delta, such as 0.25
    conventions: SmileConventions
    labels: Mapping[float, str] = field(default_factory=dict)  # of its expiries
    _smiles: dict[Expiry, Smile] = field(default_factory=dict, repr=False, compare=False)

    def at(self, expiry: Expiry, strike: float) -> float:
        """Outside the quoted expiries, the quotes are those of the nearest."""
        if expiry not in self._smiles:
            self._smiles[expiry] = _Quotes(self, expiry).smile()
        return self._smiles[expiry](strike)

    def each_requoted(self, rise: float) -> Iterator[tuple[str, "FxVolatilities"]]:
        """With one quote after another raised, each under a name such as "1Y ATM" or "1Y 25RR"."""
        for years in self.expiries.tolist():
            label = self.labels[years]
            raised = self.at_the_money + rise * (self.expiries == years)
            yield f"{label} ATM", replace(self, at_the_money=raised, _smiles={})
            for delta, wing in sorted(self.wings.items(), reverse=True):
                for kind, key in (("RR", "risk_reversals"), ("BF", "butterflies")):
                    if years in wing.expiries:
                        moved = wing._replace(
                            **{key: getattr(wing, key) + rise * (wing.expiries == years)}
                        )
                        wings = {**self.wings, delta: moved}
                        yield (
                            f"{label} {100 * delta:.0f}{kind}",
                            replace(self, wings=wings, _smiles={}),
                        )

    def __getstate__(self) -> dict[str, object]:
        """A smile is a local function, which cannot be sent to a worker."""
        return vars(self) | {"_smiles": {}}


class _Quotes:
    """Those of one expiry. Arrays run over the deltas, from the money outwards."""

    def __init__(self, quoted: FxVolatilities, expiry: Expiry) -> None:
        self.quoted, self.expiry, self.root = quoted, expiry, np.sqrt(expiry.years)
        inside = np.clip(expiry.years, quoted.expiries[0], quoted.expiries[-1])
        variance = np.interp(inside, quoted.expiries, quoted.at_the_money**2 * quoted.expiries)
        self.atm = float(np.sqrt(variance / inside))
        self.deltas = sorted(quoted.wings, reverse=True)
        wings = [quoted.wings[delta] for delta in self.deltas]
        self.risk_reversals, self.butterflies = (
            np.array([np.interp(expiry.years, one.expiries, one[side]) for one in wings])
            for side in (1, 2)
        )

    def smile(self) -> Smile:
        if not self.deltas:
            return lambda _: self.atm
        try:
            if self.quoted.conventions.has_broker_butterflies:
                return self._through(self._smile_butterflies())
            return self._through(self.butterflies)
        except (RuntimeError, ValueError):  # no strike has that delta, or the strikes cross
            raise InputError(
                f"{self.quoted.name}: no smile has the {self.quoted.pair} quotes at "
                f"{self.expiry.years:.2f} years: check their units and signs"
            ) from None

    def _through(self, butterflies: Array) -> Smile:
        """The smile on which the calls and puts are this far above the money, on average."""
        from scipy.interpolate import CubicSpline

        middles, halves = self.atm + butterflies, self.risk_reversals / 2
        deltas = [*(-delta for delta in reversed(self.deltas)), None, *self.deltas]
        volatilities = [*(middles - halves)[::-1], self.atm, *(middles + halves)]
        places = [self._place(self._strike(*one)) for one in zip(deltas, volatilities, strict=True)]
        spline, least = CubicSpline(places, volatilities), _LEAST_SHARE * min(volatilities)
        return lambda strike: max(float(spline(self._place(strike))), least)

    def _smile_butterflies(self) -> Array:
        """Those of the smile that gives each broker's strangle its quoted price."""
        from scipy.optimize import root

        strangles = [
            [(sign, self._strike(sign * delta, flat), flat) for sign in (1, -1)]
            for delta, flat in zip(self.deltas, self.atm + self.butterflies, strict=True)
        ]

        def gaps(butterflies: Array) -> list[float]:
            smile = self._through(butterflies)
            return [
                sum(
                    self._price(sign, strike, smile(strike)) - self._price(sign, strike, flat)
                    for sign, strike, flat in options
                )
                for options in strangles
            ]

        found = root(gaps, self.butterflies, tol=1e-12)
        if abs(found.fun).max() > _REPRICED:
            raise ValueError(found.message)
        return found.x

    def _place(self, strike: float) -> float:
        return NormalDist().cdf(np.log(strike / self.expiry.forward) / (self.atm * self.root))

    def _price(self, sign: int, strike: float, volatility: float) -> float:
        """Undiscounted, as a share of the forward rate. A call's sign is 1, and a put's -1."""
        return float(
            ql.blackFormula(sign, strike / self.expiry.forward, 1.0, volatility * self.root)
        )

    def _strike(self, delta: float | None, volatility: float) -> float:
        """Of a call, or with a negative delta of a put. None is for the money."""
        conventions, (years, forward, discount) = self.quoted.conventions, self.expiry
        # A forward delta is a spot delta with nothing to discount.
        discount = discount if years <= conventions.spot_delta_until else 1.0
        kind = ql.DeltaVolQuote.PaSpot if conventions.is_premium_adjusted else ql.DeltaVolQuote.Spot
        side = ql.Option.Put if delta and delta < 0 else ql.Option.Call
        # On a forward rate of 1, so that the solver's tolerance is a relative one.
        option = ql.BlackDeltaCalculator(
            side, kind, 1.0, discount, discount, volatility * self.root
        )
        if delta is not None:
            return forward * float(option.strikeFromDelta(delta))
        if conventions.is_atm_forward:
            return forward
        return forward * float(option.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral))
