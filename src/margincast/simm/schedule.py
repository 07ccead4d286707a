"""Schedule margin: the standardised grid of BCBS and IOSCO, for trades that are outside SIMM.

    margin = Σ rate × |notional| × (0.4 + 0.6 NGR)

The net-to-gross ratio NGR is max(Σ PV, 0) / Σ max(PV, 0) over the trades, as the side that collects
sees them. It is 1 if no trade has a positive value.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import NEGLIGIBLE, Array, namespace, safe_ratio, segment_sum
from margincast.simm.calibration import Floats
from margincast.simm.crif import SCHEDULE, RiskType, Rows

# The share of notional, for under 2 years left, for 2 to 5 years, and for 5 or more.
GRID = {
    "Rates": (0.01, 0.02, 0.04),
    "Credit": (0.02, 0.05, 0.10),
    "FX": (0.06, 0.06, 0.06),
    "Equity": (0.15, 0.15, 0.15),
    "Commodity": (0.15, 0.15, 0.15),
    "Other": (0.15, 0.15, 0.15),
}
_BAND_STARTS = (0.0, 2.0, 5.0)  # years left
_STEPS = np.diff(list(GRID.values()), prepend=0.0)  # [class, band]: what each band adds
DEPENDS_ON_MATURITY = np.asarray(_STEPS[:, 1:].any(axis=1))  # [class]
_UNNETTED_SHARE = 0.4


class Schedule(NamedTuple):
    """For each portfolio."""

    gross: Array
    net_to_gross: Array

    @property
    def margin(self) -> Array:
        return self.gross * (_UNNETTED_SHARE + (1 - _UNNETTED_SHARE) * self.net_to_gross)


def gross_rows(notionals: Rows, years_left: Floats) -> Rows:
    """From one row for each trade, whose bucket is its place in `GRID`, to its gross margin.

    Each band that the trade has reached gives a row, which ends when the trade falls out of that
    band. So the rows add up to the grid's figure on any later date too. `years_left` are in
    calendar years, as the bands are, while a row's end is in model time.
    """
    layers = []
    for band, start in enumerate(_BAND_STARTS):
        steps = _STEPS[notionals.bucket, band]
        end = notionals.end * (1 - safe_ratio(start + 0.0 * years_left, years_left))
        layer = notionals._replace(amount=abs(notionals.amount) * steps, end=end)
        layers.append(layer.take((steps > 0) & (years_left >= start)) if band else layer)
    return Rows.joined(*layers)


def value_rows(values: Rows) -> Rows:
    """From one row for each trade, with its PV."""
    kinds = np.where(values.amount > 0, RiskType.ScheduleAsset, RiskType.ScheduleLiability)
    return values._replace(risk_type=kinds.astype(np.int64))


def schedule(rows: Rows, portfolios: int) -> Schedule:
    gross, assets, liabilities = (
        segment_sum(own.amount, own.portfolio, portfolios) for own in map(rows.of, SCHEDULE)
    )
    xp = namespace(gross)
    ratio = safe_ratio(xp.maximum(assets + liabilities, 0.0), assets)
    return Schedule(gross, xp.where(assets > NEGLIGIBLE, ratio, 1.0))
