"""What must hold for any book, on seeded random books of every product."""

import random
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import margincast
from margincast.methods.estimate import estimate, estimate_again
from margincast.methods.numerics import Numerics
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import load_job
from margincast.trades.products.registry import PRODUCTS
from tests.analytics.random_books import (
    LINEAR,
    MAKERS,
    ON_RATES,
    UNCLEARED,
    random_run,
    random_trade,
    scaled,
)
from tests.test_examples import assert_finite, assert_outputs_are_finite


class Case(NamedTuple):
    seed: int
    products: tuple[str, ...]
    currencies: tuple[str, ...]

    @property
    def run(self):
        return random_run(*self)

    @property
    def numerics(self):
        return {} if self.products == LINEAR else {"paths": 1024}

    def dim(self, trades):
        return margincast.dim(self.run | {"trades": trades}, **self.numerics)


@cache
def result_of(case):
    return case.dim(case.run["trades"])


def allowed(*errors, case):
    """Monte Carlo's errors are standard errors, and quadrature's are on the safe side already."""
    return (1 if case.products == LINEAR else 4) * sum(errors)


LINEAR_CASES = [Case(seed, LINEAR, ("EUR",)) for seed in range(3)]
MIXED_CASES = [Case(3, ON_RATES, ("EUR",)), Case(4, ON_RATES, ("EUR", "USD"))]
UNCLEARED_CASE = Case(5, UNCLEARED, ("EUR",))
every_case = pytest.mark.parametrize(
    "case",
    [
        LINEAR_CASES[0],
        pytest.param(UNCLEARED_CASE, marks=pytest.mark.slow),
        *(pytest.param(one, marks=pytest.mark.slow) for one in (*LINEAR_CASES[1:], *MIXED_CASES)),
    ],
    ids=lambda case: f"seed {case.seed}",
)


def test_every_product_is_in_these_books():
    assert set(MAKERS) == set(PRODUCTS)


@pytest.mark.slow
@every_case
def test_shares_add_up_and_each_matches_a_bump_of_its_notional(case, monkeypatch):
    monkeypatch.setattr(
        "margincast.methods.precision._MANY_QUANTITIES", 1e9
    )  # for double precision
    trades, whole = case.run["trades"], margincast.dim(case.run, **case.numerics)
    shares = margincast.allocate(case.run, **case.numerics).trades
    assert sum(share.mva for share in shares) == pytest.approx(whole.mva, rel=1e-9)
    assert sum(share.spot_im for share in shares) == pytest.approx(whole.spot_im, rel=1e-9)
    assert sum(share.dim for share in shares) == pytest.approx(
        whole.dim, abs=1e-9 * whole.dim.max()
    )

    before = estimate(net_netting_set(load_job(case.run)), Numerics(**case.numerics))

    def mva_of(trades):
        return estimate_again(net_netting_set(load_job(case.run | {"trades": trades})), before).mva

    for share in shares if case.products == LINEAR else shares[::2]:  # one of each product
        up, down = (
            mva_of([scaled(t, f) if t["id"] == share.id else t for t in trades])
            for f in (1.0001, 0.9999)
        )
        assert share.mva == pytest.approx((up - down) / 2e-4, abs=1e-5 * whole.mva)


@pytest.mark.slow
@every_case
def test_what_if_equals_two_runs(case):
    chance, (first, *others) = random.Random(case.seed), case.run["trades"]
    added = random_trade(chance, case.products[-1], case.currencies[-1], "new")
    before, after = result_of(case), case.dim([*others, added])
    questions = [margincast.what_if(case.run, added, first["id"], **case.numerics)]
    if case.products == LINEAR:
        questions.append(margincast.prepare(case.run).what_if(added, first["id"]))
    for found in questions:
        gap = allowed(found.error, before.mva_error, after.mva_error, case=case)
        assert found.mva_before == pytest.approx(before.mva, rel=1e-12)
        assert found.incremental_mva == pytest.approx(after.mva - before.mva, abs=gap)
        assert gap < 0.03 * before.mva


@pytest.mark.slow
@every_case
def test_a_trade_of_notional_1_changes_nothing(case):
    """It lasts longer than the book, and is on an index that the book lacks."""
    tiny = random_trade(random.Random(case.seed), "swap", "EUR", "tiny")
    tiny |= {"notional": 1, "index": "EUR-EURIBOR-3M", "end": "2032-03-03"}
    before, after = result_of(case), case.dim([*case.run["trades"], tiny])
    gap = allowed(before.mva_error, after.mva_error, case=case)
    assert after.mva == pytest.approx(
        before.mva, abs=min(gap, 1e-5 * before.mva) if case.products == LINEAR else gap
    )
    assert after.spot_im == pytest.approx(before.spot_im, rel=1e-6)
    assert abs(margincast.what_if(case.run, tiny, **case.numerics).incremental_mva) < 0.01


@every_case
def test_order_and_splitting_change_nothing(case, monkeypatch):
    """In double precision, as the order of a sum shows in single precision's last digit.

    Every option is valued on each path, as splitting could take their number past a spline's.
    """
    monkeypatch.setattr("margincast.pricing.pricers.options.open._FEW", np.inf)
    monkeypatch.setattr("margincast.methods.precision._MANY_QUANTITIES", np.inf)
    trades, whole = case.run["trades"], case.dim(case.run["trades"])
    parts = [
        scaled(trade, share) | {"id": f"{trade['id']} part {n}"}
        for trade in trades
        for n, share in enumerate((0.3, 0.7))
    ]
    random.Random(case.seed).shuffle(parts)
    found = case.dim(parts)
    assert found.mva == pytest.approx(whole.mva, rel=1e-8)
    assert found.dim == pytest.approx(whole.dim, abs=1e-8 * whole.dim.max())


@pytest.mark.slow
@pytest.mark.parametrize("case", LINEAR_CASES, ids=lambda case: f"seed {case.seed}")
def test_both_methods_agree(case):
    exact, simulated = result_of(case), margincast.dim(case.run, method="mc")
    assert exact.method == "quadrature"
    assert np.all(np.abs(exact.dim - simulated.dim) <= 5 * simulated.error + exact.error)
    sampling = simulated.mva_error - simulated.mva_time_error
    assert abs(exact.mva - simulated.mva) <= 4 * sampling + exact.mva_error < 0.01 * exact.mva


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(LINEAR_CASES[0], id="linear", marks=pytest.mark.slow),
        pytest.param(MIXED_CASES[0], id="mixed", marks=pytest.mark.slow),
        pytest.param(UNCLEARED_CASE, id="uncleared", marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("few_fresh_states")
def test_every_other_command_gives_finite_figures(case, tmp_path):
    assert_finite(margincast.dim(case.run, report=tmp_path / "dim.html", **case.numerics).to_dict())
    assert_finite(margincast.greeks(case.run, **(case.numerics and {"paths": 64})).to_dict())
    assert_finite(margincast.crif(case.run, out=tmp_path / "crif.csv").to_dicts())
    learnable = case.run | {"domain": {"sigma": [0.008, 0.012]}}
    network = margincast.train(learnable, label_count=16, epochs=50, report=tmp_path / "train.html")
    found = margincast.predict(network, {"sigma": 0.01}, derivatives=True)
    assert_finite([network.to_dict(), found.to_dict()])
    assert_outputs_are_finite(tmp_path)
    assert found.mva[0] == pytest.approx(result_of(case).mva, rel=0.02)
