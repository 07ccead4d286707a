"""Sets the model's risk today against the CRIF's, for the trades that are in both."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from margincast.market.tenors import TENOR_LABELS
from margincast.simm.calibration import Floats, SimmParameters
from margincast.simm.crif import (
    CREDIT,
    PRODUCT_CLASSES,
    SENSITIVITIES,
    SUB_CURVES,
    WITH_ANY_TENOR,
    Crif,
    RiskType,
    Rows,
    among,
    simm_name,
)
from margincast.simm.groups import Groups, latest
from margincast.simm.margin import standalone_margins
from margincast.simm.risk import Sensitivities
from margincast.supplied.portfolio import MODELLED_CLASS, SuppliedSet

FACTORS_A_TRADE = 12  # the largest gaps that are listed
_ROUNDING = 1e-9  # a gap below this share of its trade's margin is none


class Modelled(NamedTuple):
    """The model's risk today as rows of the supplied CRIF, with its trades' ends."""

    crif: Crif  # the set's own, with any further qualifiers and regulation sets
    rows: Rows


def modelled_rows(
    supplied: SuppliedSet, by_trade: Sensitivities, ids: Sequence[str], side: float
) -> Modelled:
    """`by_trade` has a column for each of the `ids`, of which only those in both get rows."""
    crif = supplied.crif
    codes = {name: code for code, name in enumerate(crif.trades) if name in supplied.modellable}
    columns = np.array([at for at, name in enumerate(ids) if name in codes], np.int64)
    trades = np.array([codes[ids[at]] for at in columns], np.int64)
    qualifiers, sets = _numbered(crif.qualifiers), list(crif.regulation_sets)
    covering = [frozenset(supplied.modellable[ids[at]]) for at in columns]
    sets += [names for names in dict.fromkeys(covering) if names not in sets]
    regulations = np.array([sets.index(names) for names in covering], np.int64)
    ends = latest(crif.rows.end, crif.rows.trade, len(crif.trades))
    parts = [crif.rows.take(trades[:0])]
    for key, block in by_trade.items():
        halves = (key.qualifier[:3], key.qualifier[3:])
        qualifier = qualifiers.setdefault("".join(sorted(map(simm_name, halves))), len(qualifiers))
        tenor, held = np.nonzero(block[:, columns])
        each = np.ones(len(held), np.int64)
        rows = Rows(
            portfolio=0 * each,
            product_class=MODELLED_CLASS * each,
            risk_type=RiskType[key.risk_type].value * each,
            qualifier=qualifier * each,
            bucket=0 * each,
            tenor=tenor,
            label=SUB_CURVES.index(key.sub_curve or SUB_CURVES[0]) * each,
            regulations=regulations[held],
            trade=trades[held],
            end=ends[trades[held]],
            amount=side * block[tenor, columns[held]],
        )
        parts.append(rows)
    wider = replace(crif, qualifiers=tuple(qualifiers), regulation_sets=tuple(sets))
    return Modelled(wider, Rows.joined(*parts))


def _numbered(names: Sequence[str]) -> dict[str, int]:
    return {name: code for code, name in enumerate(names)}


def gaps_by_trade(
    modelled: Modelled, is_modelled: np.ndarray, parameters: SimmParameters, side: float
) -> list[dict[str, Any]]:
    """For each trade whose risks differ, the largest gap first. Amounts are seen from our side.

    Gaps in different risk factors compare by `margin`: that of the gap on its own.
    """
    crif = modelled.crif
    own = crif.rows.take(is_modelled[crif.rows.trade] & among(crif.rows.risk_type, SENSITIVITIES))
    both = Rows.joined(own, modelled.rows)
    factors, is_supplied = (
        Groups(both.trade, *both.factor, both.tenor),
        np.arange(both.size) < own.size,
    )
    theirs, ours = (factors.sum(both.amount * chosen) for chosen in (is_supplied, ~is_supplied))
    gaps = both.sample(factors.sample, theirs - ours)

    def by_trade(amounts: Floats) -> Floats:
        rows = gaps._replace(amount=amounts)
        found: Floats = standalone_margins(rows, gaps.trade, len(crif.trades), crif, parameters)
        return found

    of_gap, of_theirs, of_ours = by_trade(gaps.amount), by_trade(theirs), by_trade(ours)
    of_row = standalone_margins(gaps, np.arange(gaps.size), gaps.size, crif, parameters)
    least = _ROUNDING * np.maximum(of_theirs, of_ours)
    records: dict[int, dict[str, Any]] = {
        code: {
            "trade": crif.trades[code],
            "margin": float(of_gap[code]),
            "supplied_margin": float(of_theirs[code]),
            "modelled_margin": float(of_ours[code]),
            "factors": [],
        }
        for code in np.argsort(-of_gap, kind="stable").tolist()
        if of_gap[code] > least[code]
    }
    largest = np.argsort(-of_row, kind="stable")
    for row in largest[(of_row > least[gaps.trade])[largest]].tolist():
        listed = records[gaps.trade[row]]["factors"] if gaps.trade[row] in records else None
        if listed is not None and len(listed) < FACTORS_A_TRADE:
            amounts = {"supplied": theirs[row], "modelled": ours[row], "gap": gaps.amount[row]}
            figures = {name: side * float(amount) + 0.0 for name, amount in amounts.items()}
            listed.append(_factor(gaps, row, crif) | figures | {"margin": float(of_row[row])})
    return list(records.values())


def _factor(rows: Rows, row: int, crif: Crif) -> dict[str, str]:
    kind = RiskType(rows.risk_type[row])
    labels = (
        SUB_CURVES if kind == RiskType.Risk_IRCurve else crif.labels if kind in CREDIT else ("",)
    )
    return {
        "product_class": PRODUCT_CLASSES[rows.product_class[row]],
        "risk_type": kind.name,
        "qualifier": crif.qualifiers[rows.qualifier[row]],
        "label1": TENOR_LABELS[rows.tenor[row]] if kind in (*WITH_ANY_TENOR, *CREDIT) else "",
        "label2": labels[rows.label[row]],
    }
