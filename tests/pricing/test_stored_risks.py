"""On fixed paths, weights times tables give the risks that are stored in `data/risks`.

Those came from a separate engine, which valued each date alone with power series in double
precision, by JAX. It solved each option's volatility and each par hedge afresh on every date.
"""

import random
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import books, product_books
from margincast.integration.grid import TimeGrid
from tests.fixed_paths import states_on, winding_paths
from tests.fx import cases
from tests.support import DATA, bermudan, cap, netted, rates, run, swap, swaption

PAR = {"sensitivities": "par"}


def risks_on_paths(book, grid):
    """Each pricer's in its own currencies, and the whole book's as a CRIF."""
    paths = winding_paths(book.currencies, book.market.fx.spots if book.market.fx else ())
    tables, states, found = book.on(grid), states_on(paths, book, grid.times), {}
    every = tables.local_risks(tables.pricer_figures(states), states)
    for layout, risks in zip(tables.layouts, every, strict=True):
        for currency, risk in zip(layout.currencies, risks, strict=True):
            name = f"{layout.pricer.__name__} {''.join(layout.currencies)} {currency}"
            found |= {f"{name} value": risk.value, f"{name} zero deltas": risk.zero_deltas}
            found |= {f"{name} {key.risk_type}": block for key, block in risk.others.items()}
    blocks = tables.risk(states).sensitivities
    return found | {" ".join(key[:3]).strip(): block for key, block in blocks.items()}


def assert_alike(name, source, reported, edges):
    book, grid = netted(source).book.in_simm(), TimeGrid.of(np.array(reported), np.array(edges))
    stored = np.load(DATA / "risks" / f"{name}.npz")
    for precision in (np.float64, np.float32):
        found = risks_on_paths(replace(book, precision=precision), grid)
        assert {block.dtype for block in found.values()} == {np.dtype(precision)}
        assert found.keys() == stored.keys()
        for key, block in stored.items():
            assert found[key] == pytest.approx(block, abs=1e-5 * float(abs(block).max())), key


def test_options_and_swaps_over_50_years_with_no_mean_reversion():
    trades = (
        swap(end=50.0),
        swap("forward", start=10.25, end=40.25, direction="receiver"),
        swaption(expiry=20.0, start=20.0, end=50.0),
        swaption("cash", expiry=25.0, start=25.0, end=35.0, settlement="cash", position="short"),
        cap(start=18.0, end=22.0),
        bermudan(expiry=[15.0, 20.0, 30.0], start=15.0, end=45.0, float_frequency="1Y"),
    )
    document = run(*trades, a=0.0, sigma=0.008, simm=PAR)
    assert_alike(
        "50-years", document, [0.0, 10.0, 19.9, 20.0, 24.0, 35.0, 49.5], [20.1, 20.6, 21.3]
    )


def test_dated_rates_products_on_two_curves(tmp_path):
    """More than a handful of options make a spline. Quoted volatilities give Bermudans a law."""
    chance = random.Random(0)
    trades = [
        *books.swaps(6),
        *books.swaptions(24),
        *books.swaptions(2, 1, settlement="par_yield", volatility="80bp"),
        *books.swaptions(2, 2, type="cap", direction="", expiry="", settlement=""),
        *(one | {"volatility": "90bp"} for one in books.bermudans(2, 3)),
        books.swap(chance, "overnight") | {"index": "EUR-ESTR"},
        product_books.cap(chance, "overnight cap") | {"index": "EUR-ESTR", "currency": "EUR"},
        books.swap(chance, "arrears", years=5) | {"in_arrears": "true"},
    ]
    trades = [trade | {"id": f"T{number}"} for number, trade in enumerate(trades)]
    source = books.write(tmp_path, trades)
    assert_alike("two-curves", source, [0.0, 0.5, 2.0, 4.9, 7.3, 12.0, 20.0], [1.0, 1.2, 1.45, 1.7])


@pytest.mark.parametrize("sensitivities", ["par", "zero"])
def test_fx_and_inflation_products(sensitivities):
    trades = (
        cases.cross_currency(reset_currency="USD", other_spread=0.001),
        cases.forward(strike=1.12, fixing_date=1.4, end=1.5),
        cases.forward("in euros", fixing_date=1.4, end=1.6, settlement_currency="EUR"),
        cases.option(),
        cases.option("put", option="put", strike=1.05, expiry=1.7, position="short"),
        cases.inflation_swap(),
        cases.inflation_swap("yearly", type="year_on_year_inflation_swap", direction="receiver"),
        swap("yen", currency="JPY", notional=1e8),
    )
    inflation = {"EUHICPXT": {"rates": {"1Y": 0.03, "5Y": 0.02}}}
    document = cases.market(*trades, inflation=inflation, simm={"sensitivities": sensitivities})
    assert_alike(
        f"fx-{sensitivities}",
        cases.with_basis(document, EUR=-0.004),
        [0.0, 0.25, 0.9, 1.45, 3.2],
        [1.5, 1.6, 2.1],
    )


def test_cir_on_pillars():
    model = {"type": "cir++", "a": 0.1, "sigma": 0.05, "theta": 0.02, "x0": 0.03}
    simm = {"valuation_curve": "pillars"}
    document = run(swap(end=20.0), rates={"USD": rates() | {"model": model}}, simm=simm)
    assert_alike("cir", document, [0.0, 0.7, 9.9, 19.8], [3.0, 3.7, 4.2])
