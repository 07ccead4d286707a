"""A SIMM result as nested records for JSON, and as a table for people."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import polars as pl

from margincast.simm.breakdown import ADD_ON, COMPONENTS, LEVELS, UNSEGREGATED

# With more portfolios than this, a terminal shows one line for each.
MAX_TREES = 5
_SHOWN_SHARES = 10  # of each portfolio
_SHOWN_SIDES = 20
_CENT = 0.01


def portfolio_records(
    summary: pl.DataFrame, regulations: pl.DataFrame, breakdown: pl.DataFrame
) -> list[dict[str, Any]]:
    totals: dict[str, dict[str, float]] = defaultdict(dict)
    for portfolio, regulation, total in regulations.iter_rows():
        totals[portfolio][regulation] = total
    records = {
        row["id"]: {**row, "regulations": totals[row["id"]], "add_ons": {}, "breakdown": {}}
        for row in summary.rename({"portfolio": "id"}).iter_rows(named=True)
    }
    # Parents come before their children.
    for portfolio, product_class, risk_class, kind, bucket, margin in breakdown.iter_rows():
        if product_class is None:
            record = records[portfolio]
        elif product_class == ADD_ON:
            if kind is not None:
                record["add_ons"][kind] = margin
        elif risk_class is None:
            risk_classes: dict[str, Any] = {}
            record["breakdown"][product_class] = {"margin": margin, "risk_classes": risk_classes}
        elif kind is None:
            kinds: dict[str, Any] = {}
            risk_classes[risk_class] = {"margin": margin, "margin_types": kinds}
        elif bucket is None:
            buckets: dict[str, float] = {}
            kinds[kind] = {"margin": margin, "buckets": buckets}
        else:
            buckets[bucket] = margin
    return list(records.values())


def margin_table(summary: pl.DataFrame, regulations: pl.DataFrame, breakdown: pl.DataFrame) -> str:
    if summary.height > MAX_TREES:
        header = ("Portfolio", "Regulation", "Total", "Delta", "Vega", "Curvature", "BaseCorr")
        beside: dict[str, str] = {}
        if (summary["schedule"] > 0).any():
            beside |= {"schedule": "Schedule", "joint_total": "Joint total"}
        if UNSEGREGATED in regulations["regulation"]:
            beside |= {"segregated": "Segregated", "unsegregated": "Unsegregated"}
        rows = [
            (_shown(portfolio), _shown(regulation or "-"), *map(_money, figures))
            for portfolio, regulation, *figures in summary.select(
                "portfolio", "regulation", "total", *COMPONENTS, *beside
            ).iter_rows()
        ]
        table = _aligned([(*header, ADD_ON, *beside.values()), *rows], text_columns=2)
        return f"{table}\n\nFor each portfolio's breakdown, use --out or --json."
    return "\n\n".join(
        _tree(
            own,
            regulations.filter(portfolio=own["portfolio"]),
            breakdown.filter(portfolio=own["portfolio"]),
        )
        for own in summary.iter_rows(named=True)
    )


def _tree(own: dict[str, Any], regulations: pl.DataFrame, nodes: pl.DataFrame) -> str:
    """`own` is the portfolio's row of the summary."""
    rows, worst, has_schedule = [], own["regulation"], own["schedule"] > 0
    for portfolio, *levels, margin in nodes.select("portfolio", *LEVELS, "margin").iter_rows():
        path = [level for level in levels if level is not None]
        label = (
            path[-1] if path else f"{'SIMM' if has_schedule else 'Total'} for {_shown(portfolio)}"
        )
        if levels[-1] is not None and levels[-1].isdigit():
            label = f"Bucket {label}"
        rows.append(("  " * len(path) + label, _money(margin)))
    rows += [
        (f"Under {_shown(name)}" + " (worst, shown above)" * (name == worst), _money(total))
        for _, name, total in regulations.iter_rows()
    ]
    if has_schedule:
        rows += [
            ("Schedule", _money(own["schedule"])),
            ("  Gross", _money(own["schedule_gross"])),
            ("  Net-to-gross ratio", f"{own['net_to_gross']:.4f}"),
            ("Joint total", _money(own["joint_total"])),
        ]
    if UNSEGREGATED in regulations["regulation"]:
        rows += [(name.capitalize(), _money(own[name])) for name in ("segregated", "unsegregated")]
    return _aligned(rows, text_columns=1)


def sides_table(by_side: pl.DataFrame) -> str:
    """For the portfolios whose margin differs between the sides, by a cent or more."""
    differing = by_side.filter((pl.col("collect") - pl.col("post")).abs() >= _CENT)
    rows = [
        (_shown(name), *map(_money, both)) for name, *both in differing.head(_SHOWN_SIDES).rows()
    ]
    if not rows:
        return ""
    table = _aligned([("The sides differ in", "To collect", "To post"), *rows], text_columns=1)
    return table + _more(differing.height - len(rows))


def shares_table(shares: pl.DataFrame) -> str:
    first = shares["portfolio"].unique(maintain_order=True).head(MAX_TREES)
    shown = shares.filter(pl.col("portfolio").is_in(first.implode()))
    shown = shown.group_by("portfolio", maintain_order=True).head(_SHOWN_SHARES)
    rows = [(_shown(name), _shown(trade), _money(share)) for name, trade, share in shown.rows()]
    table = _aligned([("Portfolio", "Trade", "Share of margin"), *rows], text_columns=2)
    return table + _more(shares.height - shown.height)


def changes_table(previous: pl.DataFrame, changes: pl.DataFrame) -> str:
    """For the portfolios whose margin has changed most."""
    moved = (pl.col("current") - pl.col("previous")).abs()
    shown, tables = previous.sort(moved, descending=True, maintain_order=True).head(MAX_TREES), []
    for portfolio, before, now in shown.iter_rows():
        rows = [(f"Previous margin of {_shown(portfolio)}", "", "Trades", _money(before))]
        rows += [
            (
                f"  {cause.capitalize()}",
                part or "",
                f"{trades:,}" if part else "",
                f"{change:+,.2f}",
            )
            for _, cause, part, trades, change in changes.filter(portfolio=portfolio).iter_rows()
        ]
        tables.append(_aligned([*rows, ("Margin now", "", "", _money(now))], text_columns=2))
    return "\n\n".join(tables) + _more(previous.height - shown.height)


def _more(count: int) -> str:
    return f"\nand {count:,} more: see --json or --out" if count else ""


def _money(amount: float) -> str:
    return f"{amount:,.2f}"


def _shown(text: str) -> str:
    """A user's text, with no control character left for the terminal to act on."""
    return (text if text.isprintable() else repr(text)) or "(no id)"


def _aligned(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(min(width, 60)) if at < text_columns else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
