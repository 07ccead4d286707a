"""`margincast simm` against ORE's SIMM on one CRIF, and how it scales."""

from benchmarks.harness import Row
from benchmarks.simm_books import random_rows, write_crif
from benchmarks.simm_ore import ore_command, read_ore_margins

VERSION = "2.6"  # built into ORE, so that neither side reads a calibration file of the user's
ROWS = 100_000
ISSUERS = 20_000
MIX = {"seed": 1, "names": 20, "largest": 1e6}


def one_bucket():
    for number, row in enumerate(random_rows(ISSUERS, seed=1, largest=1e7)):
        issuer = {"ProductClass": "Credit", "RiskType": "Risk_CreditQ", "Qualifier": f"N{number}"}
        yield row | issuer | {"Bucket": "3", "Label1": "5y", "Label2": "USD"}


def measure(bench):
    crif = bench.folder / "crif.csv"

    def ours(rows):
        return bench.margincast("simm", write_crif(crif, rows), "--simm", VERSION, runs=3)

    base, result = ours(random_rows(ROWS, **MIX))
    command = ore_command(crif, bench.folder, version=VERSION, python=bench.ore_python)
    ore = min(bench.process(*command, cwd=bench.folder) for _ in range(2))
    expected = read_ore_margins(bench.folder)["P0", "collect", *["All"] * 4]
    gap, ratio = abs(result["portfolios"][0]["total"] - expected), ore.seconds / base.seconds
    outcome = f"{ratio:.1f} times faster, {gap:.2f} USD apart"
    yield Row("SIMM on 100,000 mixed rows", str(base), f"ORE: {ore}", outcome)

    cost, _ = ours(random_rows(10 * ROWS, **MIX))
    growth = cost.seconds / base.seconds
    yield Row("1,000,000 mixed rows", str(cost), "", f"{growth:.1f} times the time")

    yield Row(
        "100,000 rows in 5,000 portfolios", str(ours(random_rows(ROWS, portfolios=5000, **MIX))[0])
    )

    cost, dense = ours(one_bucket())[0], 8 * ISSUERS**2 / 1e6
    peer = f"a dense matrix: {dense:,.0f} MB"
    yield Row("20,000 issuers in one bucket", str(cost), peer)
