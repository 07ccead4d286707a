"""The results of `reproduce` as tables: in Markdown, as CSV, and for the terminal."""

from pathlib import Path
from typing import Any

import polars as pl
from rich.console import Group
from rich.text import Text

from margincast.formats.csv_out import csv_bytes
from margincast.report.tables import plain_table

Results = dict[str, Any]
Rows = list[list[str]]  # the first is the header


def _spread(pair: list[float]) -> str:
    return f"{pair[0]:.2e} ± {pair[1]:.1e}"


def scale_line(results: Results) -> str:
    counts = results["label_counts"]
    return (
        f"Scale {results['scale']}, seed {results['seed']}: the {results['recipe']} recipe on "
        f"{counts[0]:,} to {counts[-1]:,} single-path labels, {results['swap_trials']} trials for "
        f"the swap and {results['portfolio_trials']} for the portfolio. Errors are against "
        f"converged DIM in {results['fresh_states']} fresh states. The paper has 4,194,304 labels."
    )


def convergence_rows(results: Results) -> Rows:
    rows = [["Model", "Labels", "RMSE", "Mean absolute error in MVA"]]
    for model in results["models"].values():
        rows += [
            [model["title"], f"{one['labels']:,}", _spread(one["rmse"]), _spread(one["mva_error"])]
            for one in model["swap"]["single_path"]
        ]
        best = model["swap"]["default"]
        rows.append([model["title"], "default", f"{best['rmse']:.2e}", f"{best['mva_error']:.2e}"])
    return rows


def grid_rows(table: list[dict[str, Any]]) -> Rows:
    sigmas = list(dict.fromkeys(cell["sigma"] for cell in table))
    rows: dict[tuple[float, str], list[str]] = {}
    for cell in table:
        row = rows.setdefault(
            (cell["a"], cell["target"]), [f"{100 * cell['a']:g}%", cell["target"]]
        )
        row.append(" / ".join(f"{cell[key]:.1e}" for key in ("paper", "single_path", "default")))
    return [["a", "Target", *(f"σ = {100 * sigma:g}%" for sigma in sigmas)], *rows.values()]


def portfolio_rows(results: Results) -> Rows:
    rows = [["Model", "Network", "RMSE", "Worst relative error in MVA"]]
    for model in results["models"].values():
        own = model["portfolio"]
        noisy = own["single_path"][-1]
        named = {
            "The paper's": own["paper"],
            f"{noisy['labels']:,} single-path labels": noisy,
            "Default": own["default"],
        }
        for name, one in named.items():
            rmse = _spread(one["rmse"]) if isinstance(one["rmse"], list) else f"{one['rmse']:.2e}"
            rows.append([model["title"], name, rmse, f"{one['worst_relative_mva_error']:.2e}"])
    return rows


def _markdown(rows: Rows) -> str:
    return "\n".join(
        f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    )


def _report(results: Results) -> str:
    models = results["models"].values()
    once, twice = next(iter(models))["swap"]["t_gamma"]
    parts = [
        "# The paper's experiments",
        f"{scale_line(results)} ± marks a 95% t-interval over the trials. "
        "The default network is the one that `margincast train` makes with no options.",
        "## Error against the number of labels",
        _markdown(convergence_rows(results)),
        "![Convergence](convergence.png)",
        "## Error against each input",
        f"t_γ = 1.75 and its double are not on the grid: the nearest times are {once:g} and "
        f"{twice:g}. The paper finds these errors centred on 0 and within 0.25%.",
        "![Errors by input](inputs.png)",
        "## Relative errors by a and σ",
        "Each cell has the paper's error / the mean over the trials with the most single-path "
        "labels / the default network's.",
        *(f"### {one['title']}\n\n{_markdown(grid_rows(one['swap']['table']))}" for one in models),
        "## The six-swap portfolio",
        _markdown(portfolio_rows(results)),
        "![Profiles](portfolio.png)",
    ]
    return "\n\n".join(parts) + "\n"


def paper_files(results: Results) -> dict[str, bytes]:
    tables: dict[str, list[pl.DataFrame]] = {}
    for name, model in results["models"].items():
        swap = model["swap"]
        sizes = [
            {"labels": one["labels"]}
            | {key: one[key][0] for key in ("rmse", "mva_error")}
            | {f"{key}_interval": one[key][1] for key in ("rmse", "mva_error")}
            for one in swap["single_path"]
        ]
        own = {
            "convergence": sizes,
            "inputs": swap["errors_at_t_gamma"] | swap["states"],
            "a_sigma": swap["table"],
            "portfolio": model["portfolio"]["profile"],
        }
        for key, data in own.items():
            frame = pl.DataFrame(data).select(pl.lit(name).alias("model"), pl.all())
            tables.setdefault(key, []).append(frame)
    files = {f"{k}.csv": csv_bytes(pl.concat(parts, how="diagonal")) for k, parts in tables.items()}
    return {"report.md": _report(results).encode(), **files}


def paper_summary(results: Results, folder: Path) -> Group:
    header, *rows = portfolio_rows(results)
    table = plain_table(*header)
    for row in rows:
        table.add_row(*row)
    closing = f"{scale_line(results)}\nAll four experiments are in {folder / 'report.md'}"
    return Group("The six-swap portfolio", table, "", Text(closing))
