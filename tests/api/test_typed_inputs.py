"""Typed inputs and loaded runs, against the run files that say the same."""

import datetime as dt
import inspect
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import margincast as mc
from margincast import products
from margincast.inputs.calibration import CalibrationTerms
from margincast.inputs.curves import CurveSpec
from margincast.trades.products.registry import PRODUCTS
from tests.fx import cases as fx
from tests.network.cases import STATE
from tests.support import DATA, bermudan, cap, run, swap, swaption, three_currencies

EXAMPLES = Path(__file__).parents[2] / "examples"
LEGS = {"start": 0, "end": 5, "fixed_frequency": "1Y", "float_frequency": "6M", "fixed_rate": 0.03}
SWAP = mc.Swap(id="swap", direction="payer", notional=1e6, **LEGS)


def without_type(terms):
    return {key: value for key, value in terms.items() if key != "type"}


def typed(*trades, **changes):
    rates = mc.Rates(model=mc.HullWhite(a=0.05, sigma=0.01), curve=mc.FlatCurve(rate=0.03))
    return mc.Run(
        currency="USD",
        rates={"USD": rates},
        simm=mc.SimmSettings(version="2.7", sensitivities="zero"),
        grid=mc.Grid(steps=13),
        funding=mc.Funding(spread="50bp"),
        trades=list(trades),
    ).replace(**changes)


@pytest.mark.slow
def test_a_typed_run_is_accepted_wherever_a_mapping_is():
    ours, theirs = typed(SWAP), run(swap())
    assert mc.dim(ours).mva == mc.dim(theirs).mva == mc.dim(run(SWAP)).mva == mc.allocate(ours).mva
    added = SWAP.replace(id="new", end=3)
    assert mc.what_if(ours, added).mva_after == mc.what_if(theirs, swap("new", end=3)).mva_after
    assert mc.calibrate(ours).rates == mc.calibrate(theirs).rates
    network = DATA / "stored" / "network-1.safetensors"
    dearer = (mc.predict(network, STATE, funding=f) for f in (ours.funding, theirs["funding"]))
    assert next(dearer).mva == next(dearer).mva
    hashes = {mc.dim(one).input_hashes["run"] for one in (ours, typed(SWAP), typed(added))}
    assert len(hashes) == 2


def test_every_trade_and_section_has_its_class():
    document = three_currencies()
    basis = {"direction": "payer", "notional": 1e6, "start": 1, "end": 4, "index": "EURIBOR3M"}
    fra = {"direction": "payer", "notional": 1e6, "start": 1, "end": 1.5, "fixed_rate": "par"}
    leg = {"direction": "payer", "notional": 1e6, "start": 1, "end": 4, "frequency": "1Y"}
    document["trades"] += [
        {"id": "basis", "type": "basis_swap", "other_index": "ESTR", **basis},
        {"id": "fra", "type": "fra", **fra},
        cap(),
        cap("collar", type="collar", fixed_rate=None, cap_rate=0.04, floor_rate=0.01),
        bermudan(),
        bermudan("cancellable", type="cancellable_swap"),
        fx.forward(),
        fx.forward("fx swap", type="fx_swap", start=1.0, near_strike=1.12),
        fx.option(),
        fx.cross_currency(),
        fx.inflation_swap(),
        fx.inflation_swap("yearly", type="year_on_year_inflation_swap"),
        {"id": "legs", "type": "multi_leg_swap", "legs": [mc.SwapLeg(**leg)]},
    ]
    document["inflation"] = {"EUHICPXT": mc.Inflation(rates={"5Y": 0.02})}
    nelson_siegel = {"beta0": 0.03, "beta1": -0.01, "beta2": 0.01}
    document["rates"]["EUR"]["curve"] = {"type": "nelson-siegel", "lambda": 2, **nelson_siegel}
    document["rates"]["JPY"] = {"model": {"type": "vasicek", "a": 0.1, "theta": 0.01, "r0": 0}}
    document["rates"]["JPY"]["model"]["sigma"] = {"times": [2], "values": [0.004, "50bp"]}
    classes = mc.Swap, mc.Floor, mc.Swap, mc.EuropeanSwaption, mc.Swap, mc.BasisSwap, mc.Fra, mc.Cap
    classes += mc.Collar, mc.BermudanSwaption, mc.CancellableSwap
    classes += mc.FxForward, mc.FxSwap, mc.FxOption, mc.CrossCurrencySwap
    classes += mc.ZeroCouponInflationSwap, mc.YearOnYearInflationSwap, mc.MultiLegSwap
    sigma = mc.TermStructure(times=[2], values=[0.004, "50bp"])
    ours = mc.Run(
        currency="EUR",
        rates={
            "EUR": mc.Rates(
                model=mc.HullWhite(a=0.05, sigma=0.01),
                curve=mc.NelsonSiegelCurve(lambda_=2, **nelson_siegel),
            ),
            "USD": document["rates"]["USD"],
            "JPY": mc.Rates(model=mc.Vasicek(a=0.1, sigma=sigma, theta=0.01, r0=0)),
        },
        fx={pair: mc.FxRate(**terms) for pair, terms in document["fx"].items()},
        correlation=mc.Correlation(**document["correlation"]),
        inflation=document["inflation"],
        simm=mc.SimmSettings(**document["simm"]),
        csa=mc.Csa(threshold=0),
        funding=mc.Funding(spread=0.005),
        trades=[
            kind(**without_type(t)) for kind, t in zip(classes, document["trades"], strict=True)
        ],
    )
    assert mc.crif(ours).equals(mc.crif(document))
    assert set(classes) == set(PRODUCTS.values())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SWAP.replace(notional=-1), "Swap: notional: should be greater than 0"),
        (lambda: SWAP.replace(fixed_rat=0.01), "did you mean 'fixed_rate'"),
        (lambda: SWAP.replace(type="cap"), "must be 'swap'"),
        (lambda: mc.HullWhite(a=0.03, sigma=1.0), "HullWhite: sigma: 1 would be 100%"),
        (lambda: mc.Funding(spread=mc.TermStructure(times=[1], values=[50, 60])), "spread"),
        (lambda: mc.Rates(model=mc.HullWhite(a=0.03, sigma=0.01)), "curve is missing"),
        (lambda: mc.dim(SWAP), "must be a file, a mapping or a Run"),
        (lambda: mc.dim(typed(SWAP, SWAP)), "duplicate id"),
    ],
)
def test_bad_typed_input_is_an_input_error(make, cause):
    with pytest.raises(mc.InputError, match=cause):
        make()


def test_a_rate_that_was_read_is_not_questioned_again():
    assert SWAP.replace(fixed_rate="60%").replace(notional=2).fixed_rate == 0.6


@pytest.mark.parametrize("name", ["allocate", "greeks", "prepare", "what_if"])
def test_the_numerical_options_are_named_as_in_dim(name):
    def options(function):
        every = inspect.signature(function).parameters.values()
        return {one.name: one.default for one in every if one.kind >= one.KEYWORD_ONLY}

    assert options(getattr(mc, name)) | {"report": None, "states": None} == options(mc.dim)


def test_a_loaded_run_is_changed_without_reading_or_calibrating_again(tmp_path, monkeypatch):
    folder = shutil.copytree(EXAMPLES / "market", tmp_path / "market")
    loaded, expected = mc.load(folder / "run.toml"), mc.crif(folder / "run.toml")
    shutil.rmtree(folder)
    built = []
    for kind, name in ((CalibrationTerms, "fit"), (CurveSpec, "make")):
        step = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *a, s=step, n=name: built.append(n) or s(*a))
    assert mc.crif(loaded).equals(expected) and len(loaded.trades) == 5
    doubled = [trade.replace(notional=2 * trade.notional) for trade in loaded.trades[:2]]
    changed = loaded.replace(trades=doubled, funding=mc.Funding(spread=0.01))
    first_two = expected.filter(pl.col("TradeID").is_in([trade.id for trade in doubled]))
    assert mc.crif(changed)["Amount"].to_list() == pytest.approx(2 * first_two["Amount"], abs=1e-6)
    assert mc.calibrate(changed).rates == mc.calibrate(loaded).rates and not built
    euro = loaded.run.rates["EUR"]
    slower = loaded.replace(rates={"EUR": euro.replace(model=euro.model.replace(a=0.01))})
    assert mc.calibrate(slower).rates["EUR"]["model"]["a"] == 0.01 and built == ["fit"]
    assert mc.crif(loaded).equals(expected)


@pytest.mark.slow
def test_a_loaded_runs_result_records_its_files_notes_and_changes():
    path = EXAMPLES / "market" / "run.toml"
    loaded, grid = mc.load(path), mc.Grid(steps=2)
    found, other = (mc.dim(loaded.replace(grid=one)) for one in (grid, mc.Grid(steps=1)))
    assert set(found.input_hashes) == {file.name for file in path.parent.iterdir()} | {"changes"}
    assert found.input_hashes["changes"] != other.input_hashes["changes"]
    assert sum("Hull-White" in note for note in found.notes) == 1


def test_another_valuation_date_uses_the_tables_as_they_were_read():
    curve = pl.DataFrame({"time": [1.0, 12.0], "zero_rate": [0.02, 0.03]})
    rates = mc.Rates(model=mc.HullWhite(a=0.05, sigma=0.01), curve=mc.CurveTable(file=curve))
    dates = {"start": "2025-09-02", "end": "2030-09-02", "index": "SOFR"}
    first = typed(SWAP.replace(**dates), rates={"USD": rates}, valuation_date="2025-06-30")
    later = {"valuation_date": dt.date(2025, 7, 31), "simm": {"version": "2.7"}}
    assert mc.crif(mc.load(first).replace(**later)).equals(mc.crif(first.replace(**later)))


@pytest.fixture
def annuity():
    """A product with a rate, a number and a moment under names of its own."""

    @mc.register_product
    class Annuity(products.RatesTrade):
        type: str = "annuity"
        coupon: products.Rate
        spread: products.Number = 0.0  # not a rate, though a swap's key of this name is
        first_payment: products.Moment

        def cash_flows(self, context):
            times = np.arange(context.years_to(self.first_payment), self.end + 0.5)
            return products.payments(times, self.notional * self.coupon + self.spread)

    yield Annuity
    del PRODUCTS["annuity"]


@pytest.mark.usefixtures("annuity")
def test_a_columns_kind_comes_from_its_fields_type(tmp_path):
    (tmp_path / "trades.csv").write_text(
        "id;type;direction;notional;start;end;coupon;spread;first_payment;fixed_rate;index\n"
        "A;Annuity;payer;1000;0;2;0,04;7,5;1,0;;\n"
        "S;swap;payer;1000;0;2;;25;;3;SOFR\n"
    )
    table = {"file": tmp_path / "trades.csv", "rate_unit": "percent", "decimal": ","}
    with pytest.warns(mc.MargincastWarning, match="row 3, spread '25': is 5% or more"):
        loaded = mc.load(run(trades=table))
    ours, usual = loaded.trades
    assert (ours.coupon, ours.spread, usual.spread) == (pytest.approx(0.0004), 7.5, 0.25)
    value = 7.9 * (np.exp(-0.03) + np.exp(-0.06))
    assert mc.dim(loaded).npv_by_trade["A"] == pytest.approx(value)


def test_a_product_cannot_take_a_name_of_ours_or_have_none():
    class Unnamed(products.RatesTrade):
        pass

    class Impostor(products.RatesTrade):
        type: str = "IRS"

    for product, cause in ((Unnamed, "with a name"), (Impostor, "names a product already")):
        with pytest.raises(mc.InputError, match=cause):
            mc.register_product(product)
    assert mc.load(run(swaption(type="swaption"))).trades[0].type == "european_swaption"


def own_product(flows, **terms):
    class Own(products.FixedRateTrade):
        type: str = "own"

        def cash_flows(self, context):
            return flows(self, context)

    usual = {"direction": "payer", "notional": 1e6, "fixed_rate": 0.03, "index": "SOFR"}
    return Own(id="mine", **{"start": "2025-07-05", "end": "2027-07-04", **usual, **terms})


def crif_of(trade, **changes):
    market = {"valuation_date": "2025-06-30", "simm": {"version": "2.7"}}
    return mc.crif(typed(trade, **market | changes)).drop("TradeID", "TradeType")


def swap_flows(trade, context):
    periods = trade.periods(context, "1Y", "act/360")
    fixed = products.payments(periods.pay, per_strike=-periods.notional * periods.accrual)
    return products.joined([trade.floating_leg(context, periods), fixed])


def test_a_product_built_from_periods_has_our_swaps_conventions_and_fixings():
    terms = {"start": "2025-06-21", "end": "2027-06-20", "business_day_convention": "preceding"}
    days = pl.date_range(dt.date(2025, 6, 16), dt.date(2025, 6, 27), eager=True)
    fixings = pl.DataFrame({"date": days, "index": "SOFR", "rate": "5%"})
    ours = own_product(swap_flows, **terms)
    theirs = mc.Swap(**ours.given() | {"payment_lag": 0})
    found, expected = (crif_of(one, fixings=fixings)["Amount"] for one in (ours, theirs))
    assert found.to_list() == pytest.approx(expected.to_list())
    with pytest.raises(mc.InputError, match=r"trade mine: .*no USD-SOFR fixing"):
        crif_of(ours)


def grown(kind, reset):
    return lambda *_: products.growths(kind, 1.0, reset, (reset, 1.0), 0, 1e6)


@pytest.mark.parametrize(
    ("flows", "terms", "cause"),
    [
        (grown(products.FlowKind.COMPOUNDED, -0.5), {}, "depends on past fixings"),
        (grown(products.FlowKind.TERM, -0.01), {}, "depends on past fixings"),
        (grown(products.FlowKind.TERM, 2.0), {}, "paid before its rate is set"),
        (lambda *_: [products.payments(1.0, 5.0)], {}, "use joined"),
        (lambda trade, _: products.payments([trade.end], 5.0), {}, "use context.years_to"),
        (lambda *_: products.payments(np.nan, 5.0), {}, "not finite"),
        (lambda *_: products.payments(1.0, 5.0), {"fixed_rate": "par"}, "needs flows with a per_"),
        (lambda trade, context: trade.periods(context, "often"), {}, "not a tenor"),
    ],
)
def test_a_slip_in_a_product_is_an_error_naming_the_trade(flows, terms, cause):
    with pytest.raises(mc.InputError, match=f"trade mine: .*{cause}"):
        crif_of(own_product(flows, **terms))


def test_a_products_fixing_that_is_due_today_is_still_projected():
    today, later = (crif_of(own_product(grown(products.FlowKind.TERM, t))) for t in (0.0, 1e-7))
    assert today["Amount"].abs().sum() == pytest.approx(later["Amount"].abs().sum(), rel=1e-6)
