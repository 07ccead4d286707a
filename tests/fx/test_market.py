"""Correlations in each of their forms, and the cross-currency basis from its quotes."""

import re
import tomllib

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from margincast import InputError, MargincastWarning
from margincast.models.correlation import nearest_correlation, negative_eigenvalue
from margincast.run_file.load import load_job
from tests.fx.cases import TODAY, cross_currency, forward, market, today, with_basis

FACTORS = ["USD", "EUR", "EURUSD"]
MATRIX = [[1.0, 0.5, -0.3], [0.5, 1.0, 0.1], [-0.3, 0.1, 1.0]]


def matrix_of(correlation):
    return load_job(market(forward(), correlation=correlation)).fx.fx.correlation


@pytest.mark.parametrize(
    "correlation",
    [
        {"factors": FACTORS, "matrix": MATRIX},
        {"pairs": {"EUR USD": 0.5, "USD, EUR/USD": -0.3}, "default": 0.1},
        {"pairs": {"EUR": {"USD": 0.5, "EURUSD": 0.1}, "USDEUR": {"USD": 0.3}}},
        {
            "factors": ["USD", "EUR"],
            "matrix": [[1, 0.5], [0.5, 1]],
            "pairs": [["USD", "EURUSD", -0.3]],
            "default": 0.1,
        },
        ",EUR,EUR/USD,USD\nEUR,1,,\nEUR/USD,10%,1,\nUSD,0.5,-0.3,1\n",
        "factor;USD;EUR;EURUSD\nUSD;1;0,5;-0,3\nEUR;0,5;1;0,1\nEURUSD;-0,3;0,1;1\n",
    ],
)
def test_every_form_gives_the_same_matrix(correlation, tmp_path):
    if isinstance(correlation, str):
        (tmp_path / "correlation.csv").write_text(correlation)
        correlation = {"table": str(tmp_path / "correlation.csv")}
    assert matrix_of(correlation) == pytest.approx(np.array(MATRIX))


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"pairs": {"EUR USD": 0.5}}, "lacks USD with EURUSD, EUR with EURUSD"),
        ({"pairs": {"EUR EURUDS": 0.5}, "default": 0}, "'EURUDS' is not under .* 'EURUSD'"),
        (
            {"pairs": {"EUR USD": 0.5, "USD EUR": 0.4}, "default": 0},
            "USD with EUR is both 0.5 and 0.4",
        ),
        ({"pairs": {"EUR EUR": 0.5}, "default": 0}, "EUR with EUR is both 1 and 0.5"),
        ({"pairs": {"EURUSD": 0.5}}, "must name two factors"),
    ],
)
def test_gaps_and_slips_are_refused(correlation, message):
    with pytest.raises(InputError, match=message):
        matrix_of(correlation)


def test_a_column_that_is_no_factor_is_named():
    table = pl.DataFrame(dict(zip(FACTORS, MATRIX, strict=True)) | {"Weight": [0.1] * 3})
    with pytest.warns(MargincastWarning, match="WEIGHT: not under"):
        found = matrix_of({"table": table.insert_column(0, pl.Series("factor", FACTORS))})
    assert found == pytest.approx(np.array(MATRIX))


def test_an_impossible_matrix_is_refused_with_one_that_can_be_pasted_in():
    with pytest.raises(InputError, match="not positive semi-definite") as refusal:
        matrix_of({"pairs": {"USD EUR": 0.9, "EUR EURUSD": 0.9, "USD EURUSD": -0.5}})
    offered = re.search("(factors = .*), (matrix = .*)", str(refusal.value)).groups()
    nearest = tomllib.loads("\n".join(offered))
    assert matrix_of(nearest) == pytest.approx(np.array(nearest["matrix"]))


def test_the_nearest_matrix_is_highams():
    """The example of his "Computing the nearest correlation matrix" (2002)."""
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]), places=6)
    assert found[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)


@given(st.integers(2, 25), st.integers(0, 1000))
def test_the_nearest_matrix_is_valid_as_it_is_rounded(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    found = nearest_correlation(upper + upper.T + np.eye(size), places=4)
    assert negative_eigenvalue(found) is None and np.all(np.diag(found) == 1)


QUOTES = {
    "tenor": ["3M", "6M", "2Y", "5Y"],
    "instrument": ["points", "forward", "basis swap", "basis swap"],
    "quote": ["61", "1.1125", "-22bp", "-31bp"],
}


def test_a_bootstrapped_basis_reprices_its_quotes():
    """The trades have schedules and compounding of their own, so these are not the curve's sums."""
    legs = {
        "index": "ESTR",
        "other_index": "SOFR",
        "float_frequency": "3M",
        "other_frequency": "3M",
    }
    legs |= {"start": "spot", "other_notional": 1.1e7}
    trades = [
        forward("3M", end="3M", strike=1.1061),
        forward("6M", end="6M", strike=1.1125),
        cross_currency("2Y", end="2Y", spread="-22bp", **legs),
        cross_currency("5Y", end="5Y", spread="-31bp", **legs),
    ]
    document = market(*trades, valuation_date=TODAY)
    assert min(abs(today(document).values)) > 4000
    basis = {"type": "quotes", "file": pl.DataFrame(QUOTES)}
    assert today(with_basis(document, EUR=basis)).values == pytest.approx([0] * 4, abs=1e-4)


def test_points_in_yen_are_hundredths():
    quotes = pl.DataFrame({"tenor": ["1Y"], "instrument": ["points"], "quote": [-560.0]})
    document = market(forward(pair="USDJPY", end=1.0, strike=144.4))
    assert today(with_basis(document, JPY={"type": "quotes", "file": quotes})).values[
        0
    ] == pytest.approx(0, abs=1e-6)


def test_a_basis_in_the_wrong_place_or_unit_is_caught():
    document = market(forward())
    with pytest.raises(InputError, match=r"rates.USD.basis: a basis is against the dollar"):
        load_job(with_basis(document, USD="10bp"))
    whole = pl.DataFrame({"tenor": ["5Y"], "zero_rate": [0.019]})
    with pytest.warns(MargincastWarning, match=r'is a spread of 1.90%.* set type = "discount"'):
        load_job(with_basis(document, EUR={"type": "table", "file": whole}))
    outright = pl.DataFrame(QUOTES | {"instrument": ["forward"] * 2 + ["basis"] * 2})
    with pytest.raises(InputError, match=r"is no forward of EURUSD at 1.1"):
        load_job(with_basis(document, EUR={"type": "quotes", "file": outright}))
