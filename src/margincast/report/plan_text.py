"""A plan that cuts MVA, as short tables."""

from rich.console import Group
from rich.table import Table

from margincast.analytics.optimise.results import PlanFigures, ThresholdSplit
from margincast.report.desk_text import method_line
from margincast.report.numbers import amount, counted
from margincast.report.tables import SHOWN_ROWS, more_rows, table_of


def plan_summary(figures: PlanFigures) -> Group:
    scale, unit = figures.mva_before, figures.currency
    share = f" ({figures.saving / scale:.1%})" if scale else ""
    amounts = {
        "MVA before": figures.mva_before,
        "MVA after": figures.mva_after,
        f"Saving{share}": figures.saving,
        "    its error": figures.error,
        "    on the search's own paths": figures.fitted_saving,
        "Cost of dealing": figures.dealing_cost or None,
    }
    rows = [[name, amount(one, scale)] for name, one in amounts.items() if one is not None]
    margins = {"before": figures.spot_im_before, "after": figures.spot_im_after}
    rows += [
        [f"Margin today, {name}", amount(one, margins["before"])] for name, one in margins.items()
    ]
    tables = [table_of([[counted(len(figures.trades), "trade"), unit], *rows])]
    if figures.trades:
        tables += [_trades(figures), _sets(figures)]
    tables += [_split(one, unit) for one in figures.splits]
    return Group(*(part for table in tables for part in (table, "")), method_line(figures))


def _trades(figures: PlanFigures) -> Table:
    rows = [["Candidate", "Netting set", "Side", "Notional"]]
    for one in figures.trades[:SHOWN_ROWS]:
        side = one.terms.get("position") or one.terms.get("direction", "")
        rows.append(
            [one.candidate, one.netting_set, side, f"{amount(abs(one.notional))} {one.currency}"]
        )
    more_rows(table := table_of(rows), len(figures.trades))
    return table


def _sets(figures: PlanFigures) -> Table:
    rows = [["Netting set or group", "MVA before", "MVA after"]]
    for one in figures.netting_sets[:SHOWN_ROWS]:
        rows.append(
            [str(one.id), *(amount(x, figures.mva_before) for x in (one.mva_before, one.mva_after))]
        )
    more_rows(table := table_of(rows), len(figures.netting_sets))
    return table


def _split(split: ThresholdSplit, unit: str) -> Table:
    rows = [
        [f"Share of {name}", amount(one, split.threshold)] for name, one in split.shares.items()
    ]
    costs = {"with those shares": split.mva_split, "with one shared threshold": split.mva_shared}
    rows += [[f"MVA {name}", amount(one, split.mva_split)] for name, one in costs.items()]
    return table_of([[f"The threshold of {split.group}", unit], *rows])
