"""Each trade's Euler share of its portfolio's margin.

A trade's share is its size times the margin's derivative by that size, under the portfolio's worst
regulation. Above a concentration threshold those add up to more than the margin, so a portfolio's
shares are all scaled by one factor, to add up to it. `analytics.allocation` has the same rule.
"""

import numpy as np
import polars as pl

from margincast.basics.arrays import Array, safe_ratio, segment_sum
from margincast.simm.calibration import SimmParameters
from margincast.simm.crif import RATIOS, Crif, among
from margincast.simm.groups import Groups
from margincast.simm.margin import Regulation, RegulationMargin, margin_under, worst_regulations


def trade_shares(
    crif: Crif,
    parameters: SimmParameters,
    regulations: list[Regulation],
    margins: list[RegulationMargin],
) -> pl.DataFrame:
    """A row for each portfolio and trade, the largest share of each portfolio first."""
    from margincast.basics.taped import gradient

    rows, worst = crif.rows, worst_regulations(margins)
    # Portfolios do not net, so one pass serves them all, each under its own worst regulation.
    counts = np.array([one.counts for one in regulations])[worst[rows.portfolio], range(rows.size)]
    ratios = [
        one.ratios.take(worst[one.ratios.portfolio] == n) for n, one in enumerate(regulations)
    ]
    chosen = Regulation(None, counts, ratios[0].joined(*ratios))

    def every_margin(amounts: Array) -> Array:
        found = margin_under(chosen, rows._replace(amount=amounts), crif, parameters)
        return found.joint_totals.sum()

    by_row = rows.amount * gradient(every_margin, rows.amount)
    totals = np.array([one.joint_totals for one in margins])[worst, range(len(worst))]
    scale = safe_ratio(totals, segment_sum(by_row, rows.portfolio, len(worst)))
    held = rows._replace(amount=by_row * scale[rows.portfolio]).take(~among(rows.risk_type, RATIOS))
    trades = Groups(held.portfolio, held.trade)
    heads = held.sample(trades.sample, trades.sum(held.amount))
    heads = heads.take(np.lexsort([-abs(heads.amount), heads.portfolio]))
    return pl.DataFrame(
        [
            pl.Series("portfolio", crif.portfolios, pl.String).gather(heads.portfolio),
            pl.Series("trade", crif.trades, pl.String).gather(heads.trade),
            pl.Series("share", heads.amount),
        ]
    )
