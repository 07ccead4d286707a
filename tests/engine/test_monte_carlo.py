"""Monte Carlo's tolerance, its errors, its precision, and what a process keeps of it."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.stats import norm

import margincast
from benchmarks import books
from margincast import InputError, MargincastWarning
from margincast.methods import precision as tables
from margincast.methods.monte_carlo import method as simulated
from margincast.methods.numerics import Numerics
from tests.fx import cases
from tests.support import (
    DATA,
    bermudan,
    rates,
    run,
    swap,
    swaption,
    three_currencies,
    toml_text,
    write_run,
)

MONTHLY = {"grid": {"every": "1M"}}
FAULTS = DATA / "faults"
FAR_STRIKE = pytest.mark.filterwarnings("ignore:.*strike. is far from")


@pytest.fixture
def no_spare_paths(monkeypatch):
    """As for a large book, which gets only the paths that its tolerance asks for."""
    monkeypatch.setattr(simulated, "_CHEAP_WORK", 0)


@pytest.mark.parametrize("grid", [{"every": "3M"}, {"steps": 20}])
@pytest.mark.usefixtures("no_spare_paths")
def test_it_stops_at_its_tolerance(grid):
    document = three_currencies(grid=grid)
    loose, usual = margincast.dim(document, tolerance=0.01), margincast.dim(document)
    close = margincast.dim(document, tolerance=4e-4)
    assert (loose.tolerance, usual.tolerance) == (0.01, 1e-3)
    assert usual.mva_error < 1.2e-3 * usual.mva and loose.mva_error < 0.012 * usual.mva
    assert close.mva_error < 0.5e-3 * usual.mva
    assert usual.error.max() < 0.005 * usual.dim.max()
    assert abs(loose.mva - usual.mva) < 4 * loose.mva_error
    assert margincast.dim(document, paths=100).paths == 128


def test_a_tolerance_meant_for_quadrature_does_not_simulate_for_days():
    with pytest.warns(MargincastWarning, match="aims no closer than 0.0001"):
        assert Numerics(tolerance=1e-6).to_tolerance("a book with options").tolerance == 1e-4


@pytest.mark.slow
@pytest.mark.usefixtures("no_spare_paths")
def test_the_stated_errors_are_the_scatter_between_seeds():
    document = three_currencies(grid={"every": "6M"})
    runs = [margincast.dim(document, tolerance=3e-3, seed=seed) for seed in range(24)]
    stated = np.mean([one.mva_error - one.mva_time_error for one in runs])
    assert 0.65 < np.std([one.mva for one in runs], ddof=1) / stated < 1.4
    scatter = np.std([one.dim[1:-1] for one in runs], axis=0, ddof=1)
    assert 0.8 < np.mean(scatter / np.mean([one.error[1:-1] for one in runs], axis=0)) < 1.25


def hedged_options():
    """Payers less receivers are swaps, which the last trades all but cancel."""
    trades = []
    for n in range(10):
        terms = {"expiry": 1.0 + n / 2, "start": 1.0 + n / 2, "end": 11.0 + n / 2}
        trades += [
            swaption(f"payer {n}", **terms),
            swaption(f"receiver {n}", direction="receiver", position="short", **terms),
            swap(
                f"swap {n}",
                direction="receiver",
                notional=0.9e6,
                start=terms["start"],
                end=terms["end"],
            ),
        ]
    return run(*trades, simm={"sensitivities": "par"})


@pytest.mark.parametrize("book", ["mixed", "hedged", "swaps"])
def test_single_precision_moves_dim_by_under_1e_5_of_its_peak(book, tmp_path, monkeypatch):
    source = {
        "mixed": lambda: books.write(tmp_path, books.uncleared(20), books.THREE_CURRENCIES),
        "hedged": hedged_options,
        "swaps": lambda: books.write(tmp_path, books.swaps(20)),
    }[book]()
    numerics = {} if book == "swaps" else {"paths": 64}
    monkeypatch.setattr(tables, "_MANY_QUANTITIES", 0)
    single = margincast.dim(source, **numerics)
    monkeypatch.setattr(tables, "_MANY_QUANTITIES", np.inf)
    double = margincast.dim(source, **numerics)
    assert 0 < abs(single.dim - double.dim).max() < 1e-5 * double.dim.max()


def test_a_riskless_book_has_no_margin_and_no_warning():
    options = swaption(), swaption("put", direction="receiver", position="short")
    result = margincast.dim(run(*options, swap(direction="receiver", start=2.0), **MONTHLY))
    assert (result.mva, result.mva_error, result.dim.max()) == (0, 0, 0)
    assert result.spot_im < 1e-8


@FAR_STRIKE
def test_an_fx_variance_too_wide_to_sample_is_refused():
    with pytest.raises(InputError, match=r"fx\.EURUSD\.volatility: 100% over the 30\.0 years"):
        margincast.dim(FAULTS / "fx-high-vol-error" / "run.toml", seed=8)


def test_the_widest_fx_variance_that_is_taken_is_within_its_error():
    """With no volatility of rates, DIM is the margin of 1m euros, whatever the FX rate's."""

    def mva(volatility, seed=0):
        still = {name: rates(0.03, 0.0, cases.RATES[name]) for name in ("USD", "EUR")}
        forward = cases.forward(strike=1e-6, end=30.0, notional=1e6, settlement="cash")
        fx = {"EURUSD": {"spot": 1.1, "volatility": volatility}}
        keys = {"rates": still, "fx": fx, "correlation": {"default": 0}, "grid": {"every": "1Y"}}
        with warnings.catch_warnings(action="ignore"):
            return margincast.dim(run(forward, **keys), seed=seed, tolerance=0.01)

    found = mva(0.44, seed=8)
    assert abs(found.mva - mva(0.0).mva) < 4 * found.mva_error


def test_a_threshold_that_no_path_reaches_still_has_an_error():
    with pytest.warns(MargincastWarning, match="over 5% of it"):
        found = margincast.dim(FAULTS / "threshold-rare-error" / "run.toml", paths=256, seed=3)
    assert found.mva_error > 0
    assert abs(found.mva - 0.029) < 4 * found.mva_error


def test_a_date_with_no_margin_under_a_threshold_has_no_error_in_single_precision(monkeypatch):
    monkeypatch.setattr(tables, "_MANY_QUANTITIES", 0)
    found = margincast.dim(run(swaption(), steps=5, csa={"threshold": 1e3}), paths=256)
    assert (found.dim[-1], found.error[-1]) == (0, 0)
    assert 0 < found.mva_error < 0.05 * found.mva


def test_a_quantile_under_a_threshold_is_that_of_the_margin_less_the_threshold():
    """The threshold is passed on about 2% of the paths, and on none of the first few."""
    free = margincast.dim(run(swap(), steps=5), method="mc", paths=1 << 14).quantiles
    threshold = (free[0.95][2] + 3 * free[0.99][2]) / 4
    document = run(swap(), steps=5, csa={"threshold": threshold})
    found = margincast.dim(document, method="mc", paths=1 << 14).quantiles
    assert found[0.95][2] == 0
    assert found[0.99][2] == pytest.approx(free[0.99][2] - threshold, rel=1e-9)


@FAR_STRIKE
def test_the_quantiles_of_an_fx_delta_are_lognormal():
    still = {name: rates(0.03, 0.0, 0.0) for name in ("USD", "EUR")}
    fx = {"EURUSD": {"spot": 1.1, "volatility": 0.2}}
    forward = cases.forward(strike=1e-6, end=4.0, notional=1e6, settlement="cash")
    document = run(forward, steps=4, rates=still, fx=fx, correlation={"default": 0})
    quantiles = margincast.dim(document).quantiles
    for level, row in quantiles.items():
        assert row[2] / quantiles[0.5][2] == pytest.approx(
            np.exp(0.2 * np.sqrt(2) * norm.ppf(level)), rel=0.01
        )


def test_every_set_of_a_simulated_run_has_quantiles():
    trades = swap(netting_set="swaps"), bermudan(netting_set="options")
    sets = margincast.dim(run(*trades), tolerance=0.01).netting_sets
    assert [one.method for one in sets.values()] == ["quadrature", "mc"]
    alone = margincast.dim(run(swap()), method="mc").quantiles
    assert sets["swaps"].quantiles[0.95] == pytest.approx(alone[0.95], rel=0.01)


def test_the_commands_that_run_on_tables_import_no_jax(tmp_path):
    path = write_run(tmp_path, three_currencies(grid={"every": "1Y"}))
    (tmp_path / "states.csv").write_text("USD.sigma\n0.01\n0.011\n")
    (tmp_path / "new.toml").write_text(toml_text({"trades": [swap("new", currency="EUR")]}))
    script = f"""
import sys
from margincast.cli import main
dim = "dim --paths 64"
commands = [f"{{dim}} --checkpoint kept --report page.html", f"{{dim}} --states states.csv"]
commands += ["crif --out out.csv", "allocate --paths 64", "what-if --add new.toml --paths 64"]
commands += ["greeks --paths 64"]
for command in commands:
    try:
        main([*command.split(), {str(path)!r}])
    except SystemExit as stop:
        assert not stop.code
assert "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path, capture_output=True)
