"""Boils a supplied CRIF on some dates down to what margin on paths needs of it.

All of it that neither moves with the state nor can net with modelled risk is aggregated here, once
for each date, by the formulas of `simm`.

Only rates in the simulated currencies, and FX if it is simulated, stay sensitivities. A path's cost
therefore does not grow with the CRIF.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, namespace, segment_sum
from margincast.market.pairs import market_pair
from margincast.market.tenors import TENORS
from margincast.simm.add_ons import add_ons
from margincast.simm.calibration import SimmParameters
from margincast.simm.crif import (
    FX_RISKS,
    PRODUCT_CLASSES,
    RATES_DELTAS,
    RATES_VEGAS,
    SUB_CURVES,
    Crif,
    RiskMeasure,
    RiskType,
    Rows,
    among,
)
from margincast.simm.formulas import Bucket, shared_between_classes
from margincast.simm.groups import Groups
from margincast.simm.margin import Regulation, measures_of
from margincast.simm.risk import IR_DELTA, IR_VEGA, RiskKey, Sensitivities, SuppliedPart
from margincast.simm.schedule import schedule
from margincast.supplied.ends import has_tenor
from margincast.supplied.portfolio import MODELLED_CLASS

# The type of margin that a result shows for each risk class. Interest rates have three.
_SHOWN_AS = {
    "FX": "fx",
    "CreditQualifying": "credit",
    "CreditNonQualifying": "credit",
    "Equity": "equity",
    "Commodity": "commodity",
}


class SummaryTerms(NamedTuple):
    crif: Crif  # for the names that the rows' codes index
    parameters: SimmParameters
    side: float  # 1 to collect and -1 to post, which turns the rows back to our side
    # The simulated currencies, by SIMM's name for each. Empty if no trade is modelled.
    currencies: Mapping[str, str]


def summary(rows: Rows, regulation: Regulation, terms: SummaryTerms) -> SuppliedPart:
    """From amounts [row, date]. Every array of the result has the dates along its last axis."""
    rows, nothing = rows.take(regulation.counts), np.zeros(rows.amount.shape[1:])
    nets = _can_net(rows, terms)
    rest = rows.take(~nets)
    blocks, others = _blocks(rows.take(nets), terms), {}
    by_class: list[dict[str, dict[str, Array]]] = [{} for _ in PRODUCT_CLASSES]
    for one in measures_of(rest, terms.crif, terms.parameters):
        name = _SHOWN_AS.get(one.risk_class, one.margin_type.lower())
        for place, product_class in enumerate(one.books):
            if product_class == MODELLED_CLASS and terms.currencies and one.currencies:
                others[name] = _other_currencies(one, terms)
                blocks = _with_a_currency(blocks, name, nothing, terms)
            else:
                parts = by_class[product_class].setdefault(one.risk_class, {})
                parts[name] = parts.get(name, 0.0) + one.margins[place]

    beside, finished, margins = by_class[MODELLED_CLASS], dict[str, Array](), []
    for number, classes in enumerate(by_class):
        psi = terms.parameters.risk_class_correlations
        shares = {} if number == MODELLED_CLASS else shared_between_classes(classes, psi)
        finished |= {name: finished.get(name, 0.0) + share for name, share in shares.items()}
        margins.append(sum(shares.values(), nothing))
    additions = add_ons(rest, regulation.ratios, terms.crif, namespace(*margins).stack(margins))
    finished |= {"add_on": additions.sum(axis=(0, 1)), "schedule": schedule(rest, 1).margin[0]}
    multipliers = regulation.ratios.of(RiskType.Param_ProductClassMultiplier)
    excess = (multipliers.amount - 1) @ (multipliers.product_class == MODELLED_CLASS)
    return SuppliedPart(blocks, others, beside, finished, nothing + 1 + excess)


def _can_net(rows: Rows, terms: SummaryTerms) -> np.ndarray:
    """Which rows a modelled trade could have too."""
    is_simulated = np.array([name in terms.currencies for name in (*terms.crif.qualifiers, "")])
    of_rates = among(rows.risk_type, (*RATES_DELTAS, *RATES_VEGAS)) & is_simulated[rows.qualifier]
    of_fx = among(rows.risk_type, FX_RISKS)
    is_modelled = rows.product_class == MODELLED_CLASS
    can_net: np.ndarray = is_modelled & (of_rates | (of_fx & (len(terms.currencies) > 1)))
    return can_net


def _blocks(rows: Rows, terms: SummaryTerms) -> Sensitivities:
    blocks, by_tenor = {}, has_tenor(rows)
    for members in Groups(*rows.factor):
        row = members[0]
        kind, name = RiskType(rows.risk_type[row]), terms.crif.qualifiers[rows.qualifier[row]]
        halves = [terms.currencies.get(half, half) for half in (name[:3], name[3:]) if half]
        qualifier = market_pair(*halves) if halves[1:] else halves[0]
        sub_curve = SUB_CURVES[rows.label[row]] if kind == RiskType.Risk_IRCurve else ""
        size = len(TENORS) if by_tenor[row] else 1
        block = segment_sum(rows.amount[members], rows.tenor[members], size)
        blocks[RiskKey(kind.name, qualifier, sub_curve)] = terms.side * block
    return blocks


def _other_currencies(measure: RiskMeasure, terms: SummaryTerms) -> Bucket:
    """`Margin` takes deltas from our side, as their margin is the same for both."""
    assert measure.currencies
    own = np.flatnonzero(measure.bucket_books == MODELLED_CLASS)
    buckets = Bucket._make(field[own] for field in measure.currencies)
    return (
        buckets._replace(net=terms.side * buckets.net)
        if measure.margin_type == "Delta"
        else buckets
    )


def _with_a_currency(
    blocks: Sensitivities, name: str, nothing: Array, terms: SummaryTerms
) -> Sensitivities:
    """With a block of this type of margin, if only of zeros, for other currencies to join."""
    risk_type, currency = (
        IR_DELTA if name == "delta" else IR_VEGA,
        next(iter(terms.currencies.values())),
    )
    if any(key.risk_type == risk_type for key in blocks):
        return blocks
    key = RiskKey(risk_type, currency, SUB_CURVES[0] if name == "delta" else "")
    return blocks | {key: np.zeros((len(TENORS), 1)) + nothing}
