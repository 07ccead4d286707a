"""Whether market figures have sizes that markets give. These checks warn, and change nothing."""

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.errors import warn
from margincast.market.tables import currency_terms

_FAR_FROM_RANGE = 10.0  # times
_LEAST_SPIKE, _LEAST_GAP = 0.02, 0.06  # in rate
_USUAL_RATES = (-0.05, 0.6)
ODD_RATE = "is far from the other rates or from any usual one: check its value and its unit"


def question_fx_rate(place: str, pair: str, spot: float) -> None:
    """`spot` is the units of the pair's second currency for one of its first."""
    first, second = pair[:3], pair[3:]
    of_first, of_second = (currency_terms(one).get("range") for one in (first, second))
    if not (of_first and of_second):
        return
    low, high = of_second[0] / of_first[1], of_second[1] / of_first[0]
    if low <= spot <= high:
        return
    read = f"{place}: 1 {first} is read as {spot:g} {second}"
    if low <= 1 / spot <= high:
        warn(
            f"{read}, which looks inverted: for 1 {second} = {spot:g} {first}, "
            f"name it {second}{first}"
        )
    elif not low / _FAR_FROM_RANGE <= spot <= high * _FAR_FROM_RANGE:
        warn(f"{read}, where it has been about {low:.2g} to {high:.2g}: check its unit")


def least_dollars(amount: float, currency: str) -> float:
    """At the currency's weakest, or 0 for one whose range we do not hold."""
    _, most_per_dollar = currency_terms(currency).get("range", (0, np.inf))
    return float(amount / most_per_dollar)


def far_rates(rates: Float[Array, " rate"]) -> Bool[Array, " rate"]:
    """Those of a series that are outside what markets have seen, or far from its median."""
    if not len(rates):
        return np.zeros(0, bool)
    median, (low, high) = float(np.median(rates)), _USUAL_RATES
    return (rates < low) | (rates > high) | (abs(rates - median) > max(_LEAST_GAP, 2 * abs(median)))


def odd_rates(rates: Float[Array, " rate"]) -> Bool[Array, " rate"]:
    """As `far_rates` for a curve, in order of maturity, with those far from both neighbours."""
    odd = far_rates(rates)
    if len(rates) > 2 and not odd.any():
        before, middle, after = rates[:-2], rates[1:-1], rates[2:]
        spike = abs(middle - np.clip(middle, np.minimum(before, after), np.maximum(before, after)))
        odd[1:-1] = spike > max(_LEAST_SPIKE, abs(float(np.median(rates))) / 2)
    return odd
