"""MVA as the integral over time, against ever finer grids of single instants."""

import datetime as dt
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import fixed_quad, quad

import margincast
from benchmarks import baseline, books
from margincast.inputs.funding import read_funding
from margincast.methods.estimate import estimate
from margincast.methods.numerics import Numerics
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import load_job
from tests.support import DATA, dated_run, delta_margin, flat_market, run, swap, swaption

MONTHLY = {"every": "1M"}
CREDIT = {
    "own_intensity": {"times": [0.7, 2.0], "values": [0.01, 0.05, 0.03]},
    "counterparty_intensity": {"times": [1.3], "values": [0.02, 0.1]},
    "recovery": 0.4,
    "im_spread": {"times": [2.0], "values": ["10bp", "20bp"]},
}


def dated(*trades, **changes):
    market = {"valuation_date": "2025-06-30", "grid": MONTHLY, "simm": {"sensitivities": "par"}}
    return run(*trades, **market | changes)


def dated_swap(end, index="SOFR", start="2025-07-02", **changes):
    terms = {"fixed_frequency": None, "float_frequency": None, "notional": 1e8}
    return swap(f"{index} {end}", start=start, end=end, index=index, **terms | changes)


def limit_of_finer_grids(document, step=0.5 / 365, **numerics):
    """The midpoint rule on plain instants, and its sampling error.

    Dated trades change on whole days and par instruments on half days, so half-daily cells have
    no jump inside them.
    """
    job = load_job(document)
    count = np.ceil(net_netting_set(job).netted.last_payment / step - 1e-9)
    times = np.append(0, (np.arange(count) + 0.499) * step)
    solved = estimate(net_netting_set(job, only_times=times), Numerics(**numerics))
    mva = step * job.funding.rate(times[1:]) @ solved.profile.mean[1:]
    return mva, solved.profile.weighted_error


def hedged_book():
    """Ten swaps against their mirror images a week later: all its margin is spikes."""
    trades = [one | {"index": "USD-TermSOFR-6M"} for one in books.swaps(40, 9)]
    trades = [one for one in trades if one["end"].year < 2030][:10]
    week, other = dt.timedelta(7), {"payer": "receiver", "receiver": "payer"}
    mirrors = [
        one | {"id": f"{one['id']} back", "direction": other[one["direction"]]}
        | {"start": one["start"] + week, "end": one["end"] + week}
        for one in trades
    ]  # fmt: skip
    return dated(*trades, *mirrors)


SLOW = pytest.mark.slow
CASES = [
    pytest.param(dated(dated_swap("2025-07-23")), id="3 weeks"),
    pytest.param(dated(dated_swap("2025-10-02")), id="3 months"),
    pytest.param(dated(dated_swap("2026-07-02")), id="1 year"),
    pytest.param(dated(dated_swap("2026-07-02", "USD-TermSOFR-3M")), id="1 year, term rate"),
    pytest.param(dated(dated_swap("2028-07-02"), funding=CREDIT), id="credit funding"),
    pytest.param(dated_run("swap10y"), id="10 years", marks=SLOW),
    pytest.param(hedged_book(), id="hedged", marks=SLOW),
    pytest.param(
        dated(dated_swap("2025-10-02", notional=3e10), dated_swap("2030-07-02", notional=1e7)),
        id="short and large beside long and small",
        marks=SLOW,
    ),
]


@pytest.mark.parametrize("document", CASES)
def test_mva_is_the_limit_of_finer_grids_and_its_error_covers_the_gap(document):
    result, (limit, _) = margincast.dim(document), limit_of_finer_grids(document)
    assert result.integration == "exact" and 0 < result.mva_time_error <= result.mva_error
    assert abs(result.mva - limit) <= min(result.mva_error, 1e-3 * limit)


@SLOW
def test_a_hundred_swaps():
    document = dated_run("book100")
    result, (limit, _) = margincast.dim(document), limit_of_finer_grids(document, 1 / 365)
    assert abs(result.mva - limit) <= result.mva_error <= 1e-3 * limit


@SLOW
@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_a_swaption_with_its_curvature(settlement):
    option = swaption(expiry=1.01, start=1.01, end=3.01, settlement=settlement)
    document = run(option, grid=MONTHLY, simm={"side": "collect"})
    result = margincast.dim(document, paths=1 << 16)
    limit, error = limit_of_finer_grids(document, 1 / 400, paths=1 << 16, seed=1)
    sampling = 4 * np.hypot(result.mva_error - result.mva_time_error, error)
    assert sampling < 2e-3 * limit
    assert abs(result.mva - limit) <= sampling + min(result.mva_time_error, 1e-3 * limit)


def test_with_no_volatility_it_is_the_integral_of_a_literal_margin():
    literal = [baseline.Swap(1e6, 0, 2, 1, 0.5, 0.03)]

    def cost(time):
        paths = baseline.simulate(flat_market(sigma=1e-13), literal, np.array([0, time]), 1, seed=0)
        margin = delta_margin()(baseline.zero_deltas(literal, paths, time))[0]
        return 0.005 * np.exp(-0.03 * time) * margin

    # Gauss's rule, between the resets and the times when a flow passes one of SIMM's tenors.
    edges = np.unique(
        [end - left for end in (0.5, 1, 1.5, 2) for left in (0, *baseline.TENORS[:4])]
    )
    pieces = (fixed_quad(np.vectorize(cost), *piece, n=3)[0] for piece in pairwise(edges))
    expected = sum(pieces)
    result = margincast.dim(run(swap(end=2.0), sigma=0.0, grid=MONTHLY))
    assert abs(result.mva - expected) <= result.mva_error <= 1e-3 * expected


def test_the_reported_dates_change_nothing():
    grids = MONTHLY, {"every": "2Y"}, {"steps": 7, "integration": "exact"}, {"integration": "exact"}
    first, *others = (margincast.dim(run(swap(), grid=grid)) for grid in grids)
    assert [one.mva for one in others] == pytest.approx([first.mva] * 3, rel=1e-6)
    assert [len(one.times) for one in others] == [4, 8, 61]


def test_steps_keep_the_papers_sum_and_the_result_says_so(cli):
    result = margincast.dim(run(swap()))
    assert (result.integration, result.mva_time_error) == ("sum", None)
    assert any("paper's sum" in note and 'integration = "exact"' in note for note in result.notes)
    assert "the paper's sum" in cli("dim", DATA / "reference" / "swap-vasicek.toml").out
    asked = margincast.dim(run(swap(), grid=MONTHLY | {"integration": "sum"}))
    assert asked.mva == pytest.approx(0.005 * asked.dim[1:].sum() / 12) and not asked.notes


def test_the_cost_of_funding_is_the_integral_of_its_rate():
    funding, times = read_funding(CREDIT), np.array([0.0, 0.3, 0.7, 1.5, 2.0, 9.0])
    expected = [
        quad(lambda t: funding.rate(np.array([t]))[0], 0, end, points=[0.7, 1.3, 2.0])[0]
        for end in times
    ]
    assert funding.cost_until(times) == pytest.approx(expected, rel=1e-10)


def test_every_command_takes_the_same_rule():
    document = run(swap(end=1.0), grid=MONTHLY, funding={"spread": 0.005})
    mva = margincast.dim(document).mva
    assert margincast.allocate(document).trades[0].mva == pytest.approx(mva, rel=1e-9)
    found = {one.name: one.value for one in margincast.greeks(document).greeks}
    assert found["spread"] == pytest.approx(mva / 50, rel=1e-9)
    twice = margincast.what_if(document, swap("again", end=1.0))
    assert twice.incremental_mva == pytest.approx(mva, rel=1e-5)
    assert twice.to_dict()["integration"] == "exact"


@pytest.mark.slow
def test_a_network_keeps_the_rule_and_reports_the_runs_own_dates(tmp_path):
    document = run(swap(end=1.0), grid={"every": "3M"}, domain={"sigma": [0.005, 0.015]})
    margincast.train(document, tmp_path / "model", label_count=64, epochs=300)
    network, true = margincast.DimNetwork.load(tmp_path / "model"), margincast.dim(document)
    found = margincast.predict(network, {"sigma": 0.01}, derivatives=True)
    assert found.times.tolist() == true.times.tolist() == network.times.tolist()
    assert found.dim[0] == pytest.approx(true.dim, abs=1e-4 * true.dim.max())
    assert found.mva[0] == pytest.approx(true.mva, rel=1e-4)
    assert found.dim_derivatives["sigma"].shape == found.dim.shape
    other = margincast.dim(document | {"funding": CREDIT})
    assert margincast.predict(network, {"sigma": 0.01}, funding=CREDIT).mva[0] == pytest.approx(
        other.mva, abs=other.mva_error
    )
    onnxruntime = pytest.importorskip("onnxruntime")
    network.export_onnx(tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    dim, mva = session.run(["dim", "mva"], {"states": np.array([[0.01]])})
    assert (dim[0], mva[0]) == (pytest.approx(found.dim[0]), pytest.approx(found.mva[0]))
