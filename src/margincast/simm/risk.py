"""What pricers give and measures take: a value, and sensitivities keyed as in a CRIF."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from margincast.basics.arrays import Array, Float
from margincast.simm.formulas import Bucket

IR_DELTA, IR_VEGA, FX_DELTA = "Risk_IRCurve", "Risk_IRVol", "Risk_FX"
INFLATION, BASIS, FX_VEGA = "Risk_Inflation", "Risk_XCcyBasis", "Risk_FXVol"
INFLATION_VEGA = "Risk_InflationVol"  # like Risk_IRVol. Only a supplied CRIF has it.
_WITHIN = "\x1f"  # a control character, which no name may hold
FX_SHIFT = 0.01  # an FX delta is per 1% rise in the currency


class RiskKey(NamedTuple):
    """Names a block of sensitivities. The block's first axis runs over the CRIF's Label1.

    | Risk type      | Qualifier | Block                                           |
    | -------------- | --------- | ----------------------------------------------- |
    | Risk_IRCurve   | Currency  | Per basis point, at SIMM's 12 tenors            |
    | Risk_Inflation | Currency  | One row: per basis point of every swap rate     |
    | Risk_XCcyBasis | Currency  | One row: per basis point of every basis spread  |
    | Risk_IRVol     | Currency  | Vega times volatility, at SIMM's 12 expiries    |
    | Risk_FX        | Currency  | One row: per 1% rise against the run's currency |
    | Risk_FXVol     | Pair      | Per volatility point, at SIMM's 12 expiries     |

    """

    risk_type: str
    qualifier: str
    sub_curve: str = ""  # the CRIF's Label2
    product_class: str = "RatesFX"
    regulations: tuple[str, ...] = ()  # under which it counts, if that is not all of them


Sensitivities = dict[RiskKey, Float[Array, "label *#state"]]


class LocalRisk(NamedTuple):
    """What a pricer finds in one currency: amounts in that currency, seen from our side.

    `keyed_risk` nets these over all pricers, and only then converts the zero deltas into par deltas
    and adds the FX delta. So a pricer needs to know neither.
    """

    value: Float[Array, "*#state"]
    # The change in value for 1 bp on each tent of each curve's zero rates. Curve 0 comes first.
    zero_deltas: Float[Array, "curve_tenor *#state"]
    others: Sensitivities  # such as vega


class SuppliedPart(NamedTuple):
    """A supplied CRIF under one regulation. Only its `sensitivities` move with the state.

    All that modelled risk cannot net with is aggregated already, as far as it can be.
    """

    sensitivities: Sensitivities  # that modelled ones may net with
    other_currencies: dict[str, Bucket]  # RatesFX's further rates, by type of margin
    other_classes: dict[str, dict[str, Array]]  # its further risk classes' margins, by type
    finished: dict[str, Array]  # the other product classes, the add-ons and Schedule, by type
    multiplier: Array  # of RatesFX


Parts = dict[str, SuppliedPart]  # by regulation


class SuppliedRisk(NamedTuple):
    time: Array
    parts: Parts
    # For Euler shares: the parts' derivative as all the positions grow together, and then perhaps
    # as some of them do.
    growths: tuple[Parts, ...] = ()
    # What each state multiplies the sensitivities by, for the risk types and qualifiers that move.
    factors: Mapping[tuple[str, str], Array] | None = None


class Risk(NamedTuple):
    """A book's risk in each state, in the run's currency and seen from our side."""

    value: Float[Array, "*#state"]  # of all the claims that were valued, counted by SIMM or not
    sensitivities: Sensitivities  # of the claims that SIMM counts
    usd_rate: Array  # US dollars per unit of the run's currency, in each state
    supplied: SuppliedRisk | None = None


def under(regulation: str | None, sensitivities: Sensitivities) -> Sensitivities:
    """Those that count under this regulation or, with None, all; netted whatever covers them."""
    return netted(
        {key._replace(regulations=()): block}
        for key, block in sensitivities.items()
        if regulation is None or not key.regulations or regulation in key.regulations
    )


def netted(blocks: Iterable[Mapping[RiskKey, Array]]) -> Sensitivities:
    """The sum of the blocks that share a key."""
    total: Sensitivities = {}
    for sensitivities in blocks:
        for key, block in sensitivities.items():
            total[key] = total[key] + block if key in total else block
    return total


def in_set(netting_set: str, name: str = "") -> str:
    """A regulation's name, or a type of margin's, as it is known within a group of netting sets.

    A group is valued as one book. Its sets' risks are kept apart as those of regulations are.
    """
    return f"{netting_set}{_WITHIN}{name}"


def set_and_name(name: str) -> tuple[str, str]:
    """The reverse of `in_set`. Outside a group the set is ""."""
    netting_set, _, own = name.rpartition(_WITHIN)
    return netting_set, own


def risk_in_set(netting_set: str, risk: Risk) -> Risk:
    """One set's part of a group's sensitivities and supplied risk."""

    def own(parts: Parts) -> Parts:
        return {name: one for name, one in parts.items() if set_and_name(name)[0] == netting_set}

    blocks = {
        key: block
        for key, block in risk.sensitivities.items()
        if key.regulations and set_and_name(key.regulations[0])[0] == netting_set
    }
    supplied = None
    if risk.supplied and (parts := own(risk.supplied.parts)):
        supplied = risk.supplied._replace(parts=parts, growths=(*map(own, risk.supplied.growths),))
    return risk._replace(sensitivities=blocks, supplied=supplied)
