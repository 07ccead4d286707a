"""What makes an option book quick changes no figure: its table, its series and its split paths."""

import random

import numpy as np
import pytest

import margincast
from tests.support import bermudan, cap, run, swaption

PSEUDO = {"paths": 1024, "sampler": "pseudo"}


def many_options():
    chance = random.Random(5)

    def one(number):
        expiry = round(chance.uniform(0.1, 3), 2)
        terms = {"expiry": expiry, "start": expiry, "end": expiry + chance.randint(3, 12)}
        terms |= {
            "position": chance.choice(("long", "short")),
            "fixed_rate": chance.uniform(0.01, 0.05),
        }
        quote = {"volatility": chance.choice((None, 0.002, 0.012))}
        return swaption(
            str(number), direction=chance.choice(("payer", "receiver")), **terms, **quote
        )

    overnight = cap(index="SOFR", float_frequency="3M", start=0.1, end=6.1)
    return run(*map(one, range(48)), overnight, steps=31, simm={"side": "collect"})


@pytest.mark.slow
def test_the_spline_gives_the_margin_of_each_option_valued_alone(monkeypatch):
    found = margincast.dim(many_options(), **PSEUDO)
    # Every option is then too near its expiry for the spline.
    monkeypatch.setattr("margincast.pricing.pricers.options.open._LEAST_STEP", 1e9)
    alone = margincast.dim(many_options(), **PSEUDO)
    assert 0 < np.abs(found.dim - alone.dim).max() < 2e-5 * alone.dim.max()
    assert found.mva == pytest.approx(alone.mva, rel=1e-5)


@pytest.mark.slow
def test_one_swaption_by_default_agrees_with_plain_paths():
    found, plain = (
        margincast.dim(run(swaption())),
        margincast.dim(run(swaption()), paths=1 << 17, sampler="pseudo"),
    )
    assert abs(found.mva - plain.mva) < 4 * plain.mva_error < 5e-3 * plain.mva
    assert np.all(np.abs(found.dim - plain.dim) <= 4 * (found.error + plain.error) + 1e-9)
    for level, quantile in plain.quantiles.items():
        if level > 0.6:  # half the paths hold nothing, so the median is at a jump
            assert found.quantiles[level] == pytest.approx(quantile, abs=0.02 * quantile.max())


@pytest.mark.slow
def test_one_swaptions_default_error_is_below_five_parts_in_ten_thousand():
    document = run(swaption(), grid={"every": "1M"}, simm={"side": "collect"})
    result = margincast.dim(document)
    finer = margincast.dim(
        document | {"grid": {"every": "1D", "integration": "sum"}}, paths=1 << 14, seed=1
    )
    # That sum ends each day, so it lacks half a day's margin.
    limit = finer.mva + 0.005 * finer.spot_im / 730
    assert abs(result.mva - limit) < result.mva_error < 5e-4 * result.mva


@pytest.mark.slow
def test_quadrature_serves_swaptions_that_settle_in_cash():
    book = (
        swaption("c", settlement="cash"),
        swaption("y", settlement="par_yield", direction="receiver", expiry=1.0),
    )
    document = run(*book, simm={"side": "collect"})
    exact, simulated = margincast.dim(document), margincast.dim(document, paths=1 << 14)
    assert (exact.method, simulated.method) == ("quadrature", "mc")
    assert np.all(np.abs(exact.dim - simulated.dim) <= 5 * simulated.error + exact.error + 1e-9)


@pytest.mark.slow
def test_greeks_of_a_bermudan_and_a_quoted_swaption_are_those_of_whole_runs():
    quote = {"volatility": "25%", "volatility_type": "lognormal", "settlement": "cash"}
    book = bermudan(expiry=[2.0, 3.0]), swaption(direction="receiver", **quote)

    def mva(**market):
        return margincast.dim(run(*book, steps=7, **market), paths=1 << 14).mva

    greeks = margincast.greeks(run(*book, steps=7), paths=1 << 14).to_frame()
    by_name = dict(zip(greeks["name"], greeks["value"], strict=True))
    assert by_name["sigma"] == pytest.approx((mva(sigma=0.0105) - mva(sigma=0.0095)) / 10, rel=0.03)
    by_rate = sum(value for name, value in by_name.items() if name.startswith("zero rate"))
    assert by_rate == pytest.approx((mva(rate=0.0305) - mva(rate=0.0295)) / 10, rel=0.03)
