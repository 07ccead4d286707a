"""Inputs on which release 0.1.0 gave a wrong number, each with its right one."""

import copy
import shutil
import tomllib

import jax
import numpy as np
import pytest

import margincast
from margincast import InputError, MargincastWarning, NettingSetError
from margincast.methods.quadrature import error as estimate
from margincast.simm import rates
from margincast.simm.parameters import shipped_parameters
from tests.support import DATA, run, swap, swaption, three_currencies, write_run

FAULTS = DATA / "faults"


def keys_of(path):
    return tomllib.loads(path.read_text())


@pytest.mark.parametrize(("name", "mva"), [("run", 159.65), ("month", 12.52)])
def test_a_short_swaps_mva_is_its_integral(name, mva):
    result = margincast.dim(FAULTS / "short-trades" / f"{name}.toml")
    assert result.mva == pytest.approx(mva, abs=0.005)


@pytest.mark.parametrize("size", [1e-30, 1e-100, 1e-157, 1e-170, 1e-300, 0.0])
def test_margin_has_finite_derivatives_however_small_a_vega(size):
    """An option about to expire far from the money has such a vega, whose square underflows."""
    rule = rates.rates_vega_rule(shipped_parameters("2.7"), "EUR")

    def margin(vegas):
        return rates.rates_vega_margin([vegas], [rule]) + rates.rates_curvature_margin(
            [vegas], [rule]
        )

    with jax.enable_x64(True):
        for sign in (1, -1):
            assert np.isfinite(jax.grad(margin)(sign * size * np.eye(12)[0])).all()


def test_a_figure_that_is_not_finite_is_an_error_naming_the_set_and_date(monkeypatch):
    finish = estimate.profile_of

    def spoil(by_figure, *others):
        if by_figure["delta"][0] > 1e5:
            by_figure["delta"][4] = np.inf
        return finish(by_figure, *others)

    monkeypatch.setattr(estimate, "profile_of", spoil)
    trades = swap(notional=1e7, netting_set="large"), swap("other", netting_set="small")
    document = run(*trades, valuation_date="2025-06-30", steps=10)
    with np.errstate(invalid="ignore"):
        with pytest.raises(
            NettingSetError, match=r"set large: .* not finite on 2027-06-30"
        ) as caught:
            margincast.dim(document)
        assert list(caught.value.results) == ["small"]
        for command in (margincast.prepare, margincast.greeks):
            with pytest.raises(InputError, match=r"netting set: .* not finite at 2\.0000 years"):
                command(run(swap(notional=1e7), steps=10))


@pytest.mark.filterwarnings("ignore:.*is over 1e.12 dollars")
def test_a_one_dollar_trade_does_not_change_how_thresholds_convert():
    folder = FAULTS / "dollar-threshold"
    without, held = (margincast.dim(folder / f"{name}.toml") for name in ("without", "with"))
    assert without.method == "mc" and "dollar" in without.notes[0]
    assert abs(without.mva - held.mva) < without.mva_error < 1.5e-3 * held.mva
    quote = margincast.what_if(folder / "without.toml", keys_of(folder / "with.toml")["trades"][1])
    assert abs(quote.incremental_mva) < 1e-9 * without.mva
    with pytest.warns(MargincastWarning, match="thresholds at today's rate"):
        at_spot = margincast.dim(folder / "without.toml", method="quadrature")
    assert without.mva / at_spot.mva == pytest.approx(1.042, abs=0.003)
    unmodelled = keys_of(folder / "without.toml") | {"fx": {"EURUSD": 1.1}}
    assert margincast.dim(unmodelled).mva == pytest.approx(at_spot.mva)


def test_a_book_far_below_the_thresholds_is_spared_the_dollar():
    document = keys_of(FAULTS / "dollar-threshold" / "without.toml")
    document["trades"][0]["notional"] = 1e8
    assert margincast.dim(document).method == "quadrature"


def test_a_quote_is_not_charged_for_a_new_grid():
    folder = FAULTS / "what-if-grid"
    quote = margincast.what_if(folder / "run.toml", folder / "new.toml")
    alone = keys_of(folder / "run.toml") | keys_of(folder / "new.toml") | {"grid": {"steps": 600}}
    assert 0 < quote.incremental_mva <= margincast.dim(alone).mva < 0.02


@pytest.mark.parametrize("sensitivities", ["par", "zero"])
def test_a_lone_curve_keeps_each_index_on_its_own_sub_curve(sensitivities):
    lone, two = (
        margincast.load(FAULTS / "lone-curve" / f"{n}.toml") for n in ("run", "two_curves")
    )
    changes = {"simm": {"sensitivities": sensitivities}, "grid": {"steps": 13}}
    found, expected = (margincast.dim(one.replace(**changes)) for one in (lone, two))
    assert set(found.deltas) == {"EUR OIS", "EUR Libor6m"}
    assert found.spot_im == pytest.approx(expected.spot_im, rel=0.02)
    assert found.mva == pytest.approx(expected.mva, rel=0.02)
    assert sensitivities == "zero" or found.spot_im == pytest.approx(720_569, rel=0.02)


def test_a_lone_curve_is_that_curve_repeated_for_each_other_index():
    curve = {"type": "nelson-siegel", "beta0": 0.05, "beta1": -0.03, "beta2": 0.01}
    basis = {"type": "basis_swap", "index": "USD-LIBOR-3M", "other_index": "USD-LIBOR-6M"}
    basis |= {"fixed_rate": None, "fixed_frequency": None, "float_frequency": None}
    lone = run(swap(**basis), swaption(index="USD-LIBOR-3M"), simm={"sensitivities": "par"})
    lone["rates"]["USD"]["curve"] = curve
    repeated = copy.deepcopy(lone)
    repeated["rates"]["USD"]["projection"] = {"USD-LIBOR-6M": curve, "USD-LIBOR-3M": curve}
    found, expected = (
        margincast.crif(one).filter(RiskType="Risk_IRCurve").sort("TradeID", "Label2", "Label1")
        for one in (lone, repeated)
    )
    assert set(found["Label2"]) == {"OIS", "Libor3m", "Libor6m"}
    assert found["Amount"].to_list() == pytest.approx(expected["Amount"].to_list(), abs=1e-9)


@pytest.mark.slow
def test_a_prepared_book_never_reads_a_file_again(tmp_path):
    document = three_currencies()
    euros, _, dollars = document["trades"][:3]
    for name in ("EUR", "USD"):
        shutil.copy(DATA / "swap10y" / "curve.csv", tmp_path / f"{name}.csv")
        document["rates"][name]["curve"] = {"type": "table", "file": f"{name}.csv"}
    document |= {"trades": [euros], "valuation_date": "2025-02-10", "simm": run()["simm"]}
    path = write_run(tmp_path, document)
    expected = margincast.what_if(path, dollars, paths=64).incremental_mva
    book = margincast.prepare(path, paths=64)
    for file in tmp_path.iterdir():
        file.unlink()
    assert book.what_if(dollars).incremental_mva == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("command", ["dim", "allocate", "greeks", "what_if"])
def test_every_call_has_the_same_options_errors_and_warnings(command, tmp_path):
    def ask(**options):
        added = [swap("new")] if command == "what_if" else []
        return getattr(margincast, command)(run(swap()), *added, **options)

    with pytest.warns(MargincastWarning, match="quadrature does not use paths"):
        ask(paths=64, checkpoint=tmp_path)
    with pytest.raises(InputError, match=r"paths \(was 64\)"):
        ask(checkpoint=tmp_path)
    with pytest.raises(InputError, match="neither local nor an address"):
        ask(cluster="locl")
    with pytest.raises(InputError, match="unknown method 'montecarlo'"):
        ask(method="montecarlo")


def test_a_lone_fra_keeps_its_deltas_beyond_its_payment():
    """It is paid when its period starts. A negligible long swap must not change its margin."""
    fra = {"id": "fra", "type": "fra", "direction": "payer", "notional": 1e8, "fixed_rate": 0.03}
    fra |= {"start": 0.9, "end": 1.4}
    terms = {"simm": {"sensitivities": "par"}, "grid": {"every": "1M"}}
    alone, beside = (
        margincast.dim(run(fra, *more, **terms)) for more in ([], [swap(notional=1e-3, end=30.0)])
    )
    assert alone.dim[:11] == pytest.approx(beside.dim[:11], rel=1e-5)
