"""On fixed paths, weights times tables give the risk that the compiled kernels give."""

import random
from dataclasses import replace

import jax
import numpy as np
import pytest

from benchmarks import books, product_books
from margincast.engine.book import net_book
from margincast.engine.compile import compile_book
from margincast.engine.currencies import simulated_currencies
from margincast.engine.prepare import prepare_every_date
from margincast.engine.tables import book_of
from margincast.io.run.load import load_job
from margincast.measures.time_grid import TimeGrid
from margincast.methods.monte_carlo.paths import MarketPaths, times_to_simulate
from margincast.models.base import Paths
from margincast.paths.normals import Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.runtime.kernels import call
from margincast.runtime.trees import in_precision, leaves, take
from tests.fx import cases
from tests.support import bermudan, cap, rates, run, swap, swaption

PAR = {"sensitivities": "par"}
LANES = 2


def both_risks(source, reported, edges):
    """Risks by pricer and of the whole book: from tables in both precisions, and from kernels."""
    job, grid = load_job(source), TimeGrid.of(np.array(reported), np.array(edges))
    netted = net_book(job, job.trades, padding=None)
    compiled = compile_book(job, netted, grid, simulated_currencies(job, [netted], "mc"))
    book, prepared = book_of(job, compiled), prepare_every_date(compiled)
    tables, pairs = book.on(grid), range(64 * LANES)
    states = Simulation(book, [tables]).states(Draws(Sampler(1, sobol=False), (9,), pairs, LANES))
    rounded = in_precision(states.paths, np.float32)
    rounded = replace(states, paths=rounded, precision=np.float32, _known={})
    times = np.append(0.0, times_to_simulate(book.market, [prepared.path_reads]))

    def on_lane(lane):
        read = times, np.full(len(times), lane)
        paths = [Paths(*(one.at(*read) for one in states.paths[c][:2])) for c in book.currencies]
        spots = zip(
            book.currencies[1:], book.market.fx.spots if book.market.fx else (), strict=True
        )
        log_fx = [np.log(states.fx_rate_at(name, *read) / spot) for name, spot in spots]
        return paths, np.reshape(log_fx, (-1, *paths[0].state.shape)).swapaxes(0, 1)

    @jax.jit
    def kernel(one_date, paths, log_fx):
        scenario = MarketPaths(book.market, book.currencies, times, paths, log_fx)
        own = {name: scenario.rates_state(name, one) for name, one in one_date.rates.items()}
        found = {
            number: list(layout.pricer.risk(claims, [own[name] for name in layout.currencies]))
            for number, (layout, claims) in enumerate(
                zip(one_date.layout.pricers, one_date.claims, strict=True)
            )
            if layout in tables.layout.pricers
        }
        return list(found.values()), one_date.risk(scenario).sensitivities

    by_date = [call(kernel, take(prepared, n), *on_lane(n % LANES)) for n in range(len(grid.times))]
    theirs = jax.tree.map(lambda *parts: np.stack(parts, axis=-2), *by_date)
    every = (tables, states), (replace(book, precision=np.float32).on(grid), rounded)
    ours = [
        (own.local_risks(own.pricer_figures(paths), paths), own.risk(paths).sensitivities)
        for own, paths in every
    ]
    return ours, theirs, tables.layout


def assert_alike(source, reported, edges):
    (in_doubles, in_singles), theirs, layout = both_risks(source, reported, edges)
    assert {block.dtype for block in leaves(in_singles)} == {np.dtype(np.float32)}
    assert_close(in_doubles, theirs, layout, 1e-5)
    assert_close(in_singles, theirs, layout, 1e-5)


def assert_close(found, expected, layout, tolerance):
    (by_pricer, ours), (by_kernel, theirs) = found, expected
    pairs = [
        (pricer.pricer.__name__, one, other)
        for pricer, *found in zip(layout.pricers, by_pricer, by_kernel, strict=True)
        for one, other in zip(*map(leaves, found), strict=True)
    ]
    pairs += [(key, ours.get(key, 0.0), block) for key, block in theirs.items()]
    assert ours.keys() <= theirs.keys()
    gaps = [(abs(one - other).max() / (abs(other).max() or 1), name) for name, one, other in pairs]
    assert all(gap < tolerance for gap, _ in gaps), [one for one in gaps if not one[0] < tolerance]
    assert sum(abs(other).max() > 0 for *_, other in pairs) > len(pairs) / 2


@pytest.mark.slow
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
    assert_alike(document, [0.0, 10.0, 19.9, 20.0, 24.0, 35.0, 49.5], [20.1, 20.6, 21.3])


@pytest.mark.slow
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
    assert_alike(source, [0.0, 0.5, 2.0, 4.9, 7.3, 12.0, 20.0], [1.0, 1.2, 1.45, 1.7])


@pytest.mark.slow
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
        cases.with_basis(document, EUR=-0.004), [0.0, 0.25, 0.9, 1.45, 3.2], [1.5, 1.6, 2.1]
    )


@pytest.mark.slow
def test_cir_on_pillars():
    model = {"type": "cir++", "a": 0.1, "sigma": 0.05, "theta": 0.02, "x0": 0.03}
    simm = {"valuation_curve": "pillars"}
    document = run(swap(end=20.0), rates={"USD": rates() | {"model": model}}, simm=simm)
    assert_alike(document, [0.0, 0.7, 9.9, 19.8], [3.0, 3.7, 4.2])
