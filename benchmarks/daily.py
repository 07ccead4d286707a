"""`explain` and `optimise` on the generator's default book, as whole processes beside `dim`."""

import random
import re

import polars as pl

from benchmarks.dealer import dealers_book
from benchmarks.harness import Row

COLUMNS = ("Case", "margincast", "`dim`", "Outcome")
_FLOW = 20  # trades that end in a day, and as many that are amended and that are new


def next_day(run):
    """A day later, with every input of the market moved, some trades, and SIMM's version."""
    chance, folder = random.Random(0), run.parent / "next"
    folder.mkdir()

    def moved(found):
        return f"{found[1]}{float(found[2]) * (1 + chance.gauss(0, 0.01)):.6g}"

    text = re.sub(r'((?:beta0|spot|sigma|volatility|spread) = "?)([\d.]+)', moved, run.read_text())
    text = text.replace("2025-06-30", "2025-07-01").replace('"2.7"', '"2.6"')
    (folder / "run.toml").write_text(text.replace("= 0.5", "= 0.52"))
    book = pl.read_csv(run.with_name("trades.csv"), infer_schema=False).sample(
        fraction=1.0, shuffle=True, seed=0
    )
    amended = book[:_FLOW].with_columns(notional=pl.col("notional").cast(float).mul(0.5).cast(str))
    new = book[-_FLOW:].with_columns(id=pl.format("N{}", pl.int_range(_FLOW)))
    pl.concat([amended, book[2 * _FLOW :], new]).write_csv(folder / "trades.csv")
    return folder / "run.toml"


def _times(cost, plain):
    return f"{cost.seconds / plain.seconds:.1f} times the time"


def measure(bench):
    run = dealers_book(bench.folder / "dealer", 20, 2000, 1)
    plain, _ = bench.margincast("dim", run)
    cost, found = bench.margincast("explain", run, next_day(run))
    move, parts = (
        found["mva_after"] - found["mva_before"],
        sum(len(s["parts"]) for s in found["steps"]),
    )
    outcome = (
        f"{_times(cost, plain)}; a move of {move:,.0f} ± {found['error']:,.0f} in {parts} parts"
    )
    yield Row("`explain`, for a day on which all seven steps move", str(cost), str(plain), outcome)
    for case, options in (
        ("`optimise`", ()),
        ("`optimise --minimise today`", ("--minimise", "today")),
        ("`optimise --max-trades 40`", ("--max-trades", "40")),
    ):
        cost, plan = bench.margincast("optimise", run, *options)
        saving, error = (plan[key] / plan["mva_before"] for key in ("saving", "error"))
        today = 1 - plan["spot_im_after"] / plan["spot_im_before"]
        outcome = (
            f"{_times(cost, plain)}; {len(plan['trades']):,} trades save {saving:.1%} "
            f"± {error:.2%} of MVA, and {today:.1%} of today's SIMM"
        )
        yield Row(case, str(cost), str(plain), outcome)
