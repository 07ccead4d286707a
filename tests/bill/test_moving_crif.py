"""Supplied risk that moves with the market, against the same trades modelled."""

from pathlib import Path

import pytest

import margincast
from benchmarks.run_off import BOOKS, run_off_gap
from margincast import InputError
from tests.fx import cases
from tests.support import run, swap

FAULT = Path(__file__).parents[3] / "shared" / "faults" / "crif-only-threshold"
PAR = {"version": "2.7", "sensitivities": "par"}
MODELLED = run(swap(notional=1e8, end=20.0, fixed_rate="par"), simm=PAR, steps=40)

needs_shared = pytest.mark.skipif(not FAULT.exists(), reason="needs ../shared")


def from_its_crif(document):
    return document | {"trades": [], "supplied": {"crif": margincast.crif(document)}}


@needs_shared
def test_a_crif_just_under_its_threshold_crosses_it():
    assert margincast.dim(FAULT / "run.toml").mva == pytest.approx(180_925, rel=0.1)


@needs_shared
@pytest.mark.parametrize(
    ("book", "keys", "within"),
    [
        ("`book100`: 100 swaps", {}, 0.02),
        ("One 10-year swap", {}, 0.02),
        ("Fixed-floating cross-currency swap, principal exempt", {"basis_risk": True}, 0.1),
        ("`book100`: 100 swaps", {"threshold": 0.9}, 0.15),
    ],
)
@pytest.mark.filterwarnings("ignore::margincast.MargincastWarning")
def test_a_run_off_is_near_the_modelled_book(book, keys, within):
    assert abs(run_off_gap(BOOKS[book], **keys)[0]) < within


@pytest.mark.filterwarnings("ignore:.*move supplied")
def test_it_answers_a_stress_and_has_greeks():
    states = {"beta0": [-0.01, 0.0, 0.01]}
    found, expected = (
        margincast.dim(one, states=states).mva
        for one in (
            from_its_crif(MODELLED),
            MODELLED | {"trades": [swap(notional=1e8, end=20.0, fixed_rate=0.03045)]},
        )
    )
    assert found / found[1] == pytest.approx(expected / expected[1], rel=0.015)
    greeks = {one.name: one.value for one in margincast.greeks(from_its_crif(MODELLED)).greeks}
    assert greeks["beta0"] == pytest.approx((found[2] - found[0]) / 200, rel=0.02)


def test_an_fx_delta_moves_with_its_rate():
    modelled = cases.market(cases.forward(end=1.0), simm=PAR)
    found, expected = (
        margincast.dim(one, paths=4096) for one in (from_its_crif(modelled), modelled)
    )
    for level in (0.05, 0.95):
        assert found.quantiles[level][6] == pytest.approx(expected.quantiles[level][6], rel=0.03)
    assert found.quantiles[0.95][6] > 1.15 * found.quantiles[0.05][6]


def test_with_no_model_a_threshold_within_reach_is_refused():
    document = from_its_crif(MODELLED) | {
        "rates": {"USD": {"curve": {"type": "flat", "rate": 0.03}}}
    }
    today = margincast.dim(document).spot_im
    with pytest.raises(InputError, match=r"could cross the threshold.*\[rates.USD\].*hull-white"):
        margincast.dim(document | {"csa": {"threshold": 1.1 * today}})
    assert margincast.dim(document | {"csa": {"threshold": 5 * today}}).mva == 0
