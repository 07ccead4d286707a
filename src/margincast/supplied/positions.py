"""Reads each row of a CRIF as a position in an instrument, whose ageing is then known.

| Risk                                   | Is a position in     | So its amount follows      |
| -------------------------------------- | -------------------- | -------------------------- |
| Rates and credit deltas, base corr.    | A par swap           | The annuity that is left   |
| Any vega                               | An option            | The time that is left      |
| FX, equity and commodity deltas        | A forward            | Nothing: it stays          |
| An FX delta beside a basis row         | A swap's coupons     | The annuity that is left   |
| Add-ons and Schedule                   |                      | Nothing: it stays          |

The instrument matures at the row's tenor or, if it has none, at its trade's end. No position
outlives its trade.

A trade that ends between two of SIMM's tenors has its risk shared between both. Its row at the
later tenor is then the trace of an instrument that matures with the trade, and is read as that.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import safe_ratio
from margincast.integration.events import SAME_TIME
from margincast.market.tenors import TENOR_LABELS, TENORS
from margincast.simm.calibration import Floats
from margincast.simm.crif import (
    CREDIT,
    CREDIT_TENORS,
    RATES_DELTAS,
    RATES_VEGAS,
    SUB_CURVES,
    VEGAS,
    Codes,
    RiskType,
    Rows,
    among,
)
from margincast.simm.groups import Groups, latest
from margincast.supplied.ends import has_tenor

_CREDIT_SPAN = TENOR_LABELS.index(CREDIT_TENORS[0]), TENOR_LABELS.index(CREDIT_TENORS[-1])
_PERIODS = {"Libor1m": 1 / 12, "Libor3m": 0.25, "Libor6m": 0.5, "Libor12m": 1.0}  # years
_WITH_ANNUITY = (
    *RATES_DELTAS,
    RiskType.Risk_CreditQ,
    RiskType.Risk_CreditNonQ,
    RiskType.Risk_BaseCorr,
)

# A row below this share of its trade's risk is rounding, as where a CRIF's rows offset the model's.
# It would otherwise be an event, and the cells of MVA's integral would differ between processors.
_ROUNDING = 1e-12


class Rule(IntEnum):
    STAYS = 0
    TIME_LEFT = 1
    ANNUITY = 2


class Positions(NamedTuple):
    """One entry for each. Times are in years from today."""

    rows: Rows  # its risk factor, trade and amount today, and the end at which it is cut off
    tenor: Floats  # today's, which falls linearly to 0 at its maturity. It can lie between SIMM's.
    maturity: Floats

    def take(self, chosen: np.ndarray) -> "Positions":
        return Positions(self.rows.take(chosen), self.tenor[chosen], self.maturity[chosen])

    @property
    def last_time(self) -> Floats:
        return np.minimum(self.rows.end, self.maturity)


def rules_of(rows: Rows) -> Codes:
    with_basis = np.isin(rows.trade, rows.trade[rows.risk_type == RiskType.Risk_XCcyBasis])
    of_coupons = with_basis & (rows.risk_type == RiskType.Risk_FX)
    is_like = among(rows.risk_type, _WITH_ANNUITY) | of_coupons, among(rows.risk_type, VEGAS)
    return np.select(is_like, [Rule.ANNUITY, Rule.TIME_LEFT], Rule.STAYS).astype(np.int64)


def tenor_span(rows: Rows) -> tuple[Codes, Codes]:
    """The first and last of SIMM's tenors that each row's risk type has; 0 if it has none."""
    is_credit = among(rows.risk_type, CREDIT)
    last = np.where(is_credit, _CREDIT_SPAN[1], (len(TENORS) - 1) * has_tenor(rows))
    return _CREDIT_SPAN[0] * is_credit, last


def positions_of(rows: Rows) -> Positions:
    """Every row must have its end. Today the positions give exactly the rows' risk."""
    alike = Groups(rows.trade, rows.regulations, *rows.factor, rows.tenor, codes_of(rows.end))
    of_trade = Groups(rows.trade, rows.risk_type)
    net, gross = (
        alike.sum(rows.amount),
        of_trade.sum(abs(rows.amount))[of_trade.index[alike.sample]],
    )
    rows = rows.sample(alike.sample, net * (abs(net) > _ROUNDING * gross))
    rows = rows._replace(end=np.maximum(rows.end, SAME_TIME)).take(rows.amount != 0)
    (first, last), tenor, end = tenor_span(rows), TENORS[rows.tenor], rows.end
    is_vega = rules_of(rows) == Rule.TIME_LEFT
    # The last tenor holds all that is longer, and the first all that is shorter.
    is_clipped = ((rows.tenor == last) & (end > tenor)) | ((rows.tenor == first) & (end < tenor))
    ends_with_trade = (last == 0) | is_clipped | (is_vega & (end < tenor))
    maturity = np.where(ends_with_trade, end, tenor)
    own = Positions(rows, np.where(is_clipped, end, tenor), maturity)

    shorter = TENORS[np.maximum(rows.tenor - 1, 0)]
    is_trace = (rows.tenor > first) & (shorter < end) & (end < tenor)
    on_later = np.where(is_trace, safe_ratio(end - shorter, tenor - shorter), 0.0)
    size = _size_at_end(rows, on_later, is_vega)
    at_end = Positions(rows._replace(amount=size), end, end)
    less_shorter = rows._replace(amount=-size * (1 - on_later), tenor=rows.tenor - is_trace)
    parts = (
        own._replace(rows=rows._replace(amount=rows.amount - size * on_later)),
        at_end,
        Positions(less_shorter, shorter, shorter),
    )
    joined = Positions(
        Rows.joined(*(part.rows for part in parts)),
        np.concatenate([part.tenor for part in parts]),
        np.concatenate([part.maturity for part in parts]),
    )
    # A term rate's running coupon is fixed, so on average its risk ends half a period early.
    periods = np.array([_PERIODS.get(name, 0.0) for name in SUB_CURVES])
    is_delta = joined.rows.risk_type == RiskType.Risk_IRCurve
    early = periods[joined.rows.label * is_delta] * is_delta / 2
    joined = joined._replace(maturity=np.maximum(joined.maturity - early, joined.maturity / 2))
    # What is left of a trace that has moved in full is rounding.
    return joined.take(abs(joined.rows.amount) > 1e-15 * np.tile(abs(rows.amount), len(parts)))


def _size_at_end(rows: Rows, on_later: Floats, is_vega: np.ndarray) -> Floats:
    """Of the instrument that matures with each row's trade, of which the row is `on_later`.

    The rest of that instrument lies on the tenor before, and the trade's other rows must make that
    plausible. For a delta it is no larger than all the trade's deltas on that curve: a swap that
    starts later has deltas of the other sign there too. For a vega it is no larger than the row at
    that tenor. A trade that ends as its options expire has deltas to a longer swap, so none moves.
    """
    curves = Groups(rows.trade, rows.regulations, *rows.factor)
    by_tenor = curves.dense(rows.tenor, len(TENORS), rows.amount)
    before = by_tenor[np.maximum(rows.tenor - 1, 0), curves.index]
    gross = abs(by_tenor).sum(axis=0)[curves.index]
    limit = np.where(is_vega, np.maximum(np.sign(rows.amount) * before, 0.0), gross)

    expiries = np.where(among(rows.risk_type, RATES_VEGAS), 1.0 * rows.tenor, np.nan)
    last_expiry = latest(expiries, rows.trade, rows.trade.max(initial=0) + 1)[rows.trade]
    limit = limit * (is_vega | ~(last_expiry >= rows.tenor))

    whole = safe_ratio(rows.amount, on_later)
    size: Floats = whole * np.minimum(safe_ratio(limit, abs(whole) * (1 - on_later)), 1.0)
    return size


def codes_of(times: Floats) -> Codes:
    codes: Codes = np.unique(times, return_inverse=True)[1]
    return codes
