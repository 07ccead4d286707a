"""The margin bill for a treasurer: by counterparty and house, and the dates to watch."""

import numpy as np
from rich.table import Table

from margincast.analytics.sets.figures import DimFigures, Floats, GroupForecast
from margincast.analytics.sets.summary import SetSummary
from margincast.report.numbers import amount
from margincast.report.tables import SHOWN_ROWS, table_of

WATCHED_CHANCES = (0.05, 0.5)  # of having crossed the threshold


def when(figures: DimFigures, row: int) -> str:
    return str(figures.dates[row]) if figures.dates else f"{figures.times[row]:.2f}y"


def bill_rows(figures: DimFigures) -> list[list[str]]:
    """The headings, and then the costliest counterparties and houses.

    There is no row unless some netting set has a counterparty or a group, or is at a house.
    """
    if not figures.netting_sets or not any(
        one["counterparty"] or one.get("group") or one.get("is_house") for one in figures.book
    ):
        return []
    lines: dict[str, list[SetSummary]] = {}
    for one in figures.book:
        name = one.get("group") or one["counterparty"] or one["netting_set"]
        lines.setdefault(f"{name}{' (house)' * bool(one.get('is_house'))}", []).append(one)
    costs = {
        name: sum(figures.netting_sets[str(one["netting_set"])].mva for one in own)
        for name, own in lines.items()
    }
    rows = [["Counterparty or house", "Netting sets", "Margin today", "Exchanged", "MVA"]]
    for name in sorted(lines, key=lambda name: -costs[name])[:SHOWN_ROWS]:
        margin = sum(one["simm"] for one in lines[name])
        exchanged = sum(one["exchanged"] for one in lines[name])
        today = (amount(one, figures.spot_im or None) for one in (margin, exchanged))
        rows.append(
            [name, f"{len(lines[name]):,}", *today, amount(costs[name], figures.mva or None)]
        )
    return rows


def nearest_groups(figures: DimFigures) -> list[GroupForecast]:
    """Those still under their thresholds first, by their chance of crossing, and then the rest."""

    def urgency(group: GroupForecast) -> tuple[bool, float]:
        chance = float(group["crossed"].mean())
        return not 0 < chance < 1, -chance

    return sorted((one for one in figures.groups if one["threshold"]), key=urgency)


def group_name(group: GroupForecast) -> str:
    return group["id"] or "(the book)"


def watch_rows(figures: DimFigures) -> list[list[str]]:
    """The headings, and then when each group may first exchange margin."""

    def first(chances: Floats, level: float) -> str:
        if not (reached := np.flatnonzero(chances >= level)).size:
            return "never"
        return when(figures, int(reached[0])) if reached[0] else "now"

    rows = [
        [
            group_name(group),
            f"{group['margin_today'] / group['threshold']:.0%}",
            *(first(group["crossed"], level) for level in WATCHED_CHANCES),
            f"{group['crossed'][-1]:.0%}",
        ]
        for group in nearest_groups(figures)[:SHOWN_ROWS]
    ]
    chances = (f"{level:.0%} chance by" for level in WATCHED_CHANCES)
    return rows and [["Crossing the threshold", "Used today", *chances, "Ever"], *rows]


def collateral_line(figures: DimFigures) -> list[str]:
    if not (figures.collateral_quantiles and (figures.groups or len(figures.netting_sets) > 1)):
        return []
    row = int(np.argmax(needed := figures.collateral_quantiles[0.95]))
    return [
        f"The collateral needed peaks at {amount(float(needed[row]))} {figures.currency}, on "
        f"{when(figures, row)}, at its 95% quantile"
    ]


def bill_tables(figures: DimFigures) -> list[Table | str]:
    """Each with a blank line after it."""
    tables = map(table_of, filter(None, (bill_rows(figures), watch_rows(figures))))
    return [part for table in tables for part in (table, "")]
