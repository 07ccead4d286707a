"""The architecture page's new product and new measure, as they stand there, and its diagram."""

import re
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import margincast
from margincast.pricing.pricers.base import PRICERS
from margincast.run_file.load import load_job
from margincast.trades.products.registry import PRODUCTS
from tests.support import run, swap, swaption, today_of

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
CALL = {"id": "call", "type": "bond_call", "notional": 1e6, "expiry": 2, "end": 6, "price": 0.89}
BOOK = run(CALL, swap(notional=2e5), simm={"side": "collect"})


@pytest.fixture(scope="module")
def modules(tmp_path_factory):
    """Each block of Python on the page, imported as a module of the name in its docstring."""
    folder, before = tmp_path_factory.mktemp("modules"), (dict(PRODUCTS), dict(PRICERS))
    names = []
    for text, name in re.findall(r'```python\n("""(\w+)\.py.*?)```', PAGE, re.DOTALL):
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
        names.append(name)
    sys.path.insert(0, str(folder))
    yield {name: import_module(name) for name in names}
    sys.path.remove(str(folder))
    for registry, entries in zip((PRODUCTS, PRICERS), before, strict=True):
        registry.clear()
        registry.update(entries)


def quantlib_model(sigma=0.01):
    curve = ql.FlatForward(0, ql.NullCalendar(), 0.03, ql.Actual365Fixed())
    return ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.05, sigma)


def test_the_diagram_is_the_contract_that_the_linter_enforces():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    contract, *_ = settings["tool"]["importlinter"]["contracts"]
    diagram = re.search(r"## Layers.*?```text\n(.*?)```", PAGE, re.DOTALL)[1]
    assert diagram.splitlines() == contract["layers"] and contract["exhaustive"]


@pytest.mark.usefixtures("modules")
def test_the_new_products_value_and_vega_are_quantlibs():
    def price(sigma):
        return 1e6 * quantlib_model(sigma).discountBondOption(ql.Option.Call, 0.89, 2, 6)

    result = margincast.dim(BOOK)
    assert result.npv_by_trade["call"] == pytest.approx(price(0.01), rel=1e-9)
    vega = (price(0.010001) - price(0.009999)) / 2e-4
    assert result.vegas["USD"] == pytest.approx(
        dict.fromkeys(result.vegas["USD"], 0) | {"2y": vega}
    )
    crif = margincast.crif(BOOK | {"simm": {"version": "2.7"}}).filter(
        TradeID="call", RiskType="Risk_IRVol"
    )
    assert crif["Label1", "Amount"].rows() == [("2y", pytest.approx(vega))]


@pytest.mark.usefixtures("modules")
def test_the_new_product_goes_through_both_methods():
    exact, simulated = margincast.dim(BOOK), margincast.dim(BOOK, method="mc")
    assert exact.method == "quadrature" and exact.dim_by_type["vega"][1] > 0
    assert np.all(np.abs(exact.dim - simulated.dim) <= 4 * simulated.error + exact.error)


@pytest.mark.slow
@pytest.mark.usefixtures("modules")
def test_the_new_product_works_in_every_command():
    def mva(scale=1.0, sigma=0.01):
        trades = CALL | {"notional": 1e6 * scale}, BOOK["trades"][1]
        return margincast.dim(run(*trades, sigma=sigma, simm={"side": "collect"})).mva

    share = margincast.allocate(BOOK).trades[0].mva
    assert share == pytest.approx((mva(1.001) - mva(0.999)) / 2e-3, rel=1e-3)
    greek = next(one.value for one in margincast.greeks(BOOK).greeks if one.name == "sigma")
    assert greek == pytest.approx((mva(sigma=0.0101) - mva(sigma=0.0099)) / 2, rel=2e-3)
    quote = margincast.prepare(BOOK | {"trades": BOOK["trades"][1:]}).what_if(CALL)
    assert quote.mva_after == pytest.approx(mva(), rel=1e-4)
    unwound = margincast.what_if(BOOK, unwind="call")
    assert unwound.incremental_mva == pytest.approx(-quote.incremental_mva, rel=1e-3)
    domain = {"domain": {"sigma": [0.005, 0.015]}}
    network = margincast.train(BOOK | domain, label_count=64, epochs=300)
    assert margincast.predict(network, {"sigma": 0.01}).mva[0] == pytest.approx(mva(), rel=1e-3)


@pytest.mark.parametrize("numerics", [{}, {"method": "mc"}])
def test_the_new_measure_of_a_swap_is_the_swaptions_price(modules, numerics):
    """On a date when both legs reset, what is left of the swap is a swaption's underlying."""
    times, profile, error = modules["positive_exposure"].expected_exposure(
        run(swap(), steps=5), **numerics
    )
    for year in (1, 2, 4):
        (price,) = today_of(load_job(run(swaption(expiry=year, start=year)))).values
        assert times[year] == year
        assert profile[year] == pytest.approx(price, abs=4 * error[year])
        assert error[year] < 0.01 * profile[year]
    # The last of these has one coupon left, so it is a put on one bond.
    put = 1.03e6 * quantlib_model().discountBondOption(ql.Option.Put, 1 / 1.03, 4, 5)
    assert profile[4] == pytest.approx(put, abs=4 * error[4])
