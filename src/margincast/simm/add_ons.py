"""Additional margin: fixed amounts, factors on notionals, and product-class multipliers."""

import numpy as np

from margincast.basics.arrays import Array, namespace, segment_sum
from margincast.errors import InputError, warn
from margincast.simm.crif import Crif, RiskType, Rows
from margincast.simm.formulas import by_factor
from margincast.simm.groups import Groups

ADD_ONS = ("Fixed", "Notional", "Multiplier")


def add_ons(rows: Rows, ratios: Rows, crif: Crif, book_margins: Array) -> Array:
    """[kind of add-on, portfolio, ...], given the SIMM of every book.

    `ratios` are the factors and multipliers, each `stated_once`.
    """
    xp, fixed = namespace(rows.amount), rows.of(RiskType.Param_AddOnFixedAmount)

    factors, notionals = ratios.of(RiskType.Param_AddOnNotionalFactor), rows.of(RiskType.Notional)
    products = Groups(
        np.concatenate([factors.portfolio, notionals.portfolio]),
        np.concatenate([factors.qualifier, notionals.qualifier]),
    )
    of_factor, of_notional = np.split(products.index, [factors.size])
    gross = segment_sum(notionals.amount, of_notional, len(products))

    multipliers = ratios.of(RiskType.Param_ProductClassMultiplier)
    excess = by_factor(multipliers.amount - 1, book_margins)
    terms = [
        (fixed.amount, fixed.portfolio),
        (gross[of_factor] * by_factor(factors.amount / 100, gross), factors.portfolio),
        (excess * book_margins[multipliers.book], multipliers.portfolio),
    ]
    return xp.stack([segment_sum(*term, len(crif.portfolios)) for term in terms])


def stated_once(ratios: Rows, crif: Crif) -> Rows:
    """A ratio that is stated again, as on every trade that it covers, still applies once."""
    subjects = Groups(ratios.risk_type, ratios.book, ratios.qualifier)
    firsts = subjects.sample[subjects.index]
    repeats = np.flatnonzero(firsts != np.arange(len(firsts)))

    def subject(row: int) -> str:
        return (
            f"{crif.source}: portfolio '{crif.portfolios[ratios.portfolio[row]]}' has "
            f"{RiskType(ratios.risk_type[row]).name} for '{crif.qualifiers[ratios.qualifier[row]]}'"
        )

    for row in np.flatnonzero(ratios.amount != ratios.amount[firsts])[:1]:
        low, high = sorted(ratios.amount[[row, firsts[row]]])
        raise InputError(f"{subject(row)} of both {low} and {high}; keep one per regulation")
    for row in repeats[:1]:
        warn(f"{subject(row)} more than once; it applies once")
    return ratios.take(subjects.sample)
