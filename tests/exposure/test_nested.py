"""Every kind of product through a close-out: against plain nested paths, and as a martingale."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from margincast import exposure, load
from margincast.integration.grid import TimeGrid
from margincast.measures.base import total
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.paths.bridge import distinct_times
from margincast.paths.simulation import times_read
from margincast.run_file.load import load_job
from tests.exposure.books import CASES, CREDIT, UNPAID
from tests.fixed_paths import on_date, states_on, stepped_paths
from tests.fx.cases import cross_currency, forward, market, option
from tests.support import bermudan, cap, swap, swaption

CLOSE_OUT, OUTER, INNER = 14 / 365, 4096, 64
DEMO = Path(__file__).parents[2] / "examples" / "demo" / "run.toml"
CSA = {"threshold": 2e5, "vm_threshold": 2e4}
# A plain window; one with the first exchange of principal; one in which both options can expire.
TIMES = np.array([0.24, 1.1, 1.98])


def document(**csa):
    trades = bermudan(notional=2e7), option(position="short"), cross_currency()
    # This volatility brings losses beyond margin near enough for plain paths to count them.
    fx = {"EURUSD": {"spot": 1.1, "volatility": 0.2}, "USDJPY": {"spot": 150, "volatility": 0.1}}
    return market(*trades, steps=250, fx=fx, credit=CREDIT, csa=CSA | csa, simm={"side": "collect"})


def payments(time, paths):
    """What falls due in the window after `time`, in dollars when it is due."""
    if time == TIMES[0]:
        return 1.12e7 - 1e7 * np.exp(paths["EUR"][2](0.25))
    return -1e7 * np.maximum(np.exp(paths["EUR"][2](2.0)) - 1.15, 0) * (time == TIMES[2])


def nested():
    """For each time: the figures on each outer path, as means over its inner ones."""
    job = load_job(document())
    times = np.concatenate([[0.0], np.sort([*TIMES, *(TIMES + CLOSE_OUT)])])
    book = net_netting_set(job, "mc", only_times=times).book
    tables = [book.on(TimeGrid.of(times[date : date + 1])) for date in range(len(times))]
    reads = np.concatenate([*times_read(tables)[:4], times, [0.25, 2.0]])
    steps = distinct_times(reads)[1:]

    def revalue(date, paths):
        states = states_on(paths, book, times[date : date + 1])
        risk = on_date(tables[date].risk(states), 0)
        sides = [total(replace(margin_of(job), side=side).figures([risk])) for side in (1.0, -1.0)]
        return risk.value, sides, states.discounts[0]

    chance = np.random.default_rng(5)
    for number, time in enumerate(TIMES):
        outer = chance.standard_normal((5, len(steps), OUTER))
        value, (collected, posted), discount = revalue(
            1 + 2 * number, stepped_paths(book, steps, outer)
        )
        held, inner = np.sign(value) * np.maximum(abs(value) - CSA["vm_threshold"], 0), []
        for _ in range(INNER):
            normals = np.where(
                steps[:, None] > time + 1e-9, chance.standard_normal(outer.shape), outer
            )
            paths = stepped_paths(book, steps, normals)
            later, _, later_discount = revalue(2 + 2 * number, paths)
            loss = later - held + np.outer([0, 1], payments(time, paths))  # paid, then unpaid
            losses = np.array([loss, -loss, loss - collected, -loss - posted])
            inner.append(later_discount * np.maximum(losses, 0))
        now = np.broadcast_to(discount * np.maximum([[value], [-value]], 0), (2, 2, OUTER))
        yield time, np.concatenate([now, np.mean(inner, axis=0)])


@pytest.mark.slow
def test_a_bermudan_an_fx_option_and_a_cross_currency_swap_match_nested_paths():
    results = exposure(document()), exposure(document(**UNPAID))
    for time, by_path in nested():
        means, errors = by_path.mean(axis=-1), by_path.std(axis=-1) / np.sqrt(OUTER)
        for flows, result in enumerate(results):
            date = np.argmin(abs(result.times - time))
            keys = [(getattr(result, case), side) for case in CASES for side in ("epe", "ene")]
            found, own = np.array(
                [[getattr(c, k + e)[date] for c, k in keys] for e in ("", "_error")]
            )
            assert np.all(abs(found - means[:, flows]) < 4 * np.hypot(errors[:, flows], own))
        assert np.all(errors < 0.25 * means)


PRODUCTS = {
    "options on rates": [
        swaption("cash", settlement="cash", expiry=1.0, start=1.0, end=3.0),
        swaption("physical", expiry=0.5, start=0.5, end=2.5, direction="receiver"),
        cap(start=0.25, end=2.25, fixed_rate=0.02, notional=3e6),
    ],
    "overnight and Bermudan": [
        swap(index="SOFR", end=2.0, fixed_rate=0.01),
        cap(index="SOFR", start=0.25, end=1.75, fixed_rate=0.02, notional=3e6),
        bermudan(settlement="cash", expiry=[0.6, 1.6], start=0.6, end=2.6, fixed_rate=0.02),
    ],
    "FX": [
        forward(fixing_date=0.9, end=1.0, strike=1.0),
        forward("physical", settlement="physical", end=1.5, strike=1.2),
        cross_currency(reset_currency="USD", other_spread=0.01),
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*PRODUCTS, "the dated demo"])
def test_with_its_unpaid_flows_every_product_keeps_its_value(kind):
    """So no payment is missed: its whole amount would show as a gain or a loss."""
    book = load(market(*PRODUCTS[kind]) if kind in PRODUCTS else DEMO)
    book = book.replace(trades=[one for one in book.trades if "inflation" not in one.type])
    book = book.replace(credit=CREDIT, grid={"every": "2W", "integration": "sum"})
    paid, unpaid = (exposure(book.replace(csa=csa)) for csa in ({}, UNPAID))
    case, value = unpaid.variation_margin, unpaid.uncollateralised
    # Collateral earns no interest, so the value's own interest is a gain.
    allowed = 4 * (case.epe_error + case.ene_error) + 0.06 * CLOSE_OUT * (value.epe + value.ene)
    assert np.all(abs(case.epe - case.ene) <= allowed + 1e-6)
    assert np.sum(abs(paid.variation_margin.epe - paid.variation_margin.ene) > 2 * allowed) >= 3
