"""Plans against grids of what-ifs, and against the limits that they were given."""

import datetime as dt
import itertools
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import margincast
from margincast import InputError
from margincast.analytics.optimise.search import _in_lots
from margincast.analytics.optimise.solver import balanced
from margincast.analytics.optimise.split import best_shares
from tests.bill.test_houses import SCENARIOS
from tests.explain.days import run_on
from tests.supplied.books import rows, supplied
from tests.support import run, swap, swaption, write_run

EXAMPLES = Path(__file__).parents[2] / "examples"


def book(*trades, **changes):
    return run(*trades, simm={"sensitivities": "par"}, grid={"every": "1Y"}, **changes)


def held(id, netting_set, notional, end, **terms):
    side = "payer" if notional > 0 else "receiver"
    return swap(
        id, netting_set=netting_set, notional=abs(notional), end=end, direction=side, **terms
    )


OPPOSITE = book(
    *(
        held(f"{name}{n}", name, sign * notional, end, fixed_rate=rate)
        for name, sign in (("ASH", 1), ("BAY", -1))
        for n, (notional, end, rate) in enumerate(
            [(1e8, 7.0, 0.02), (-4e7, 4.0, 0.035), (5e7, 12.0, 0.03)]
        )
    )
)
UNEVEN = book(held("a", "ASH", 1e8, 8.0), held("b", "BAY", -6e7, 4.0), held("c", "BAY", 2e7, 12.0))
THREE = UNEVEN | {"trades": [*UNEVEN["trades"], held("d", "CEDAR", -5e7, 9.0)]}
CANDIDATES = [swap(f"{years}y", end=float(years), fixed_rate="par") for years in (5, 10)]


def assert_sound(plan, document, **options):
    """Its notionals add up to 0, and a what-if of its table gives its saving."""
    net = {}
    for one in plan.trades:
        net[one.candidate] = net.get(one.candidate, 0.0) + one.notional
    assert net == pytest.approx(dict.fromkeys(net, 0.0), abs=1e-6)
    asked = margincast.what_if(document, plan.to_frame(), **options)
    assert (
        abs(asked.incremental_mva + plan.saving)
        <= 2 * (plan.error + asked.error)
        < 0.1 * plan.saving
    )
    assert plan.mva_before == pytest.approx(asked.mva_before)
    assert plan.mva_before - plan.mva_after == pytest.approx(plan.saving)


def test_two_sets_with_opposite_books_lose_most_of_their_mva():
    plan = margincast.optimise(OPPOSITE)
    assert_sound(plan, OPPOSITE)
    assert plan.mva_after < 0.15 * plan.mva_before
    assert plan.fitted_saving == pytest.approx(plan.saving, rel=0.01)


def test_a_book_that_is_a_candidate_is_taken_off_whole():
    document = book(
        *(
            held(name, name, size, 10.0, fixed_rate="par")
            for name, size in (("A", 1e8), ("B", -1e8))
        )
    )
    plan = margincast.optimise(document)
    assert plan.mva_after < 0.002 * plan.mva_before
    assert {(one.candidate, one.netting_set): one.notional for one in plan.trades} == pytest.approx(
        {("USD 10y", "A"): -1e8, ("USD 10y", "B"): 1e8}, rel=2e-3
    )


def pairs(*notionals):
    return [
        held(f"{name} {one['id']}", name, sign * size, one["end"], fixed_rate="par")
        for one, size in zip(CANDIDATES, notionals, strict=True)
        for name, sign in (("ASH", 1), ("BAY", -1))
        if size
    ]


@pytest.mark.parametrize("cost_bp", [0.0, 0.3])
def test_the_optimum_of_two_trades_is_that_of_a_grid_of_what_ifs(cost_bp):
    plan, prepared = (
        margincast.optimise(UNEVEN, candidates=CANDIDATES, cost_bp=cost_bp),
        margincast.prepare(UNEVEN),
    )
    annuities = np.array([np.exp(-0.03 * np.arange(1, years + 1)).sum() for years in (5, 10)])

    def total(notionals):
        change = prepared.what_if(pairs(*notionals)).incremental_mva if any(notionals) else 0.0
        return change + 2e-4 * cost_bp * annuities @ np.abs(notionals)

    best, step = np.zeros(2), 4e7
    for _ in range(4):
        grid = [best + step * np.array(at) for at in itertools.product((-1, 0, 1), repeat=2)]
        best, step = min(grid, key=total), step / 2
    found = {one.candidate: one.notional for one in plan.trades if one.netting_set == "ASH"}
    notionals = np.array([found.get(one["id"], 0.0) for one in CANDIDATES])
    assert notionals == pytest.approx(best, abs=4 * step)
    assert total(notionals) < total(best) + 1e-3 * plan.mva_before
    assert plan.dealing_cost == pytest.approx(2e-4 * cost_bp * annuities @ abs(notionals))


def test_each_limit_holds_and_costs_some_of_the_saving():
    free = margincast.optimise(THREE)
    small = margincast.optimise(THREE, max_notional={"*": "10m", "USD 10y": 0})
    assert max(abs(one.notional) for one in small.trades) == pytest.approx(1e7, rel=2e-3)
    assert all(abs(one.notional) <= 1e7 and one.candidate != "USD 10y" for one in small.trades)
    two = margincast.optimise(THREE, sets=["ASH", "BAY"])
    assert {one.netting_set for one in two.trades} == {"ASH", "BAY"}
    few = [margincast.optimise(THREE, max_trades=most) for most in (2, 3, 6)]
    assert [len(one.trades) for one in few] == [2, 3, 6]
    assert few[-1].saving > 0.9 * free.saving
    assert few[0].saving < few[1].saving < few[2].saving
    for plan in (small, two, few[-1]):
        assert_sound(plan, THREE)
        assert plan.saving < free.saving


def test_the_best_single_pair_is_found():
    best = margincast.optimise(THREE, candidates=CANDIDATES, max_trades=2)
    every = [
        margincast.optimise(THREE, candidates=[one], sets=sets).saving
        for one in CANDIDATES
        for sets in itertools.combinations(["ASH", "BAY", "CEDAR"], 2)
    ]
    assert best.saving == pytest.approx(max(every), rel=0.01)


def test_a_cost_that_no_trade_earns_leaves_the_book_alone():
    plan = margincast.optimise(UNEVEN, cost_bp=50)
    assert (plan.trades, plan.saving, plan.mva_after) == ([], 0.0, plan.mva_before)


def test_a_plan_for_today_alone_saves_less_over_the_life():
    lifetime, today = (margincast.optimise(THREE, minimise=one) for one in ("mva", "today"))
    assert_sound(today, THREE)
    assert today.spot_im_after < lifetime.spot_im_after
    assert today.saving < lifetime.saving


@pytest.mark.slow
def test_a_mixed_book_in_two_currencies_keeps_its_net_risk():
    document = run_on(0)
    document["trades"].append(
        document["trades"][5] | {"id": "put", "netting_set": "ASH", "position": "long"}
    )
    plan = margincast.optimise(document)
    assert_sound(plan, document)
    assert {one.terms["type"] for one in plan.trades} == {"swap", "fx_forward"}
    alone = document | {"trades": plan.to_frame()}
    dealt = margincast.crif(alone).group_by("RiskType", "Qualifier", "Label1", "Label2")
    net, gross = (
        dealt.agg(net=pl.sum("AmountUSD").abs(), gross=pl.col("AmountUSD").abs().sum())[
            "net", "gross"
        ]
        .sum()
        .row(0)
    )
    assert net < 1e-9 * gross
    values = margincast.dim(alone, paths=64).npv_by_trade
    assert all(abs(values[one.id]) < 1e-6 * abs(one.notional) for one in plan.trades)


def test_options_can_be_candidates():
    option = swaption("option", notional=1e8, settlement="cash")
    document = book(
        option | {"netting_set": "ASH"},
        option | {"id": "b", "netting_set": "BAY", "position": "short"},
    )
    plan = margincast.optimise(document, candidates=[option | {"notional": 1e6}])
    assert {one.netting_set: one.terms["position"] for one in plan.trades} == {
        "ASH": "short",
        "BAY": "long",
    }
    assert plan.mva_after < 0.01 * plan.mva_before


def test_risk_goes_to_a_cheaper_house_that_has_no_trades_yet():
    house = {"LCH": {"scenarios": SCENARIOS / 2}}
    document = book(held("a", "ASH", 1e8, 10.0), clearing=house)
    plan = margincast.optimise(document)
    assert_sound(plan, document)
    cleared = margincast.dim(book(held("a", "LCH", 1e8, 10.0), clearing=house)).mva
    assert plan.mva_after < 1.02 * cleared < 0.6 * plan.mva_before


def test_risk_goes_to_a_set_with_room_under_its_threshold():
    document = book(held("a", "ASH", 1e8, 10.0), held("b", "BAY", 1e6, 2.0), csa={"threshold": 4e6})
    plan = margincast.optimise(document)
    assert plan.mva_after < 0.05 * plan.mva_before


def test_sets_in_one_group_and_sets_that_only_a_crif_has():
    grouped = THREE | {"csa": {"threshold": 2e6, "groups": {"G": ["ASH", "BAY"]}}}
    assert_sound(plan := margincast.optimise(grouped), grouped)
    assert {one.id for one in plan.netting_sets} == {"G", "CEDAR"}
    lines = (
        f"{name},10,RatesFX,Risk_IRCurve,USD,,10y,OIS,{size},{name}"
        for name, size in (("A", 8e4), ("B", -8e4))
    )
    document = supplied(rows(*lines, more=["PortfolioID"]))
    assert_sound(plan := margincast.optimise(document), document)
    assert plan.mva_after < 0.15 * plan.mva_before


def test_the_best_split_of_a_threshold_beats_a_grid_of_others():
    csa = {"threshold": 5e6, "groups": {"G": ["ASH", "BAY"]}}
    plan = margincast.optimise(UNEVEN | {"csa": csa}, max_trades=0, split="G")
    (split,), grid = plan.splits, np.linspace(0, 5e6, 11)
    costs = [
        margincast.dim(UNEVEN | {"csa": {"thresholds": {"ASH": one, "BAY": 5e6 - one}}}).mva
        for one in grid
    ]
    assert sum(split.shares.values()) == pytest.approx(5e6)
    assert split.shares["ASH"] == pytest.approx(grid[np.argmin(costs)], abs=5e5)
    assert split.mva_shared == plan.mva_after < split.mva_split < 1.002 * min(costs)
    own = margincast.dim(UNEVEN | {"csa": csa | {"thresholds": split.shares}})
    assert own.mva == pytest.approx(split.mva_split, rel=1e-3)


@given(arrays(float, (3, 2, 4), elements=st.floats(0, 10)), st.floats(0.1, 40))
def test_no_transfer_between_two_shares_lowers_their_cost(margins, threshold):
    costs = {name: np.full((2, 4), n + 1.0) for n, name in enumerate("ABC")}
    shares = np.array(
        [*best_shares(dict(zip("ABC", margins, strict=True)), costs, threshold).values()]
    )

    def cost(own):
        return sum(np.sum((n + 1) * np.maximum(margins[n] - own[n], 0)) for n in range(3))

    for giver, taker in itertools.permutations(np.eye(3), 2):
        assert cost(shares) <= cost(shares + (taker - giver) * (shares @ giver) / 3) + 1e-7


@given(arrays(float, (4, 3), elements=st.floats(-1e9, 1e9)))
def test_rounded_notionals_add_up_to_nothing_and_never_grow(plan):
    lots = _in_lots(balanced(plan))
    assert abs(lots.sum(axis=0)).max() <= 1e-12 * abs(plan).max()
    assert np.all(abs(lots) <= abs(plan) * (1 + 1e-8))


@pytest.mark.parametrize(
    ("document", "options", "message"),
    [
        (book(swap()), {}, "has one netting set, and a plan offsets each trade in another"),
        (THREE, {"sets": ["ASH"]}, "sets: names fewer than two"),
        (THREE, {"sets": ["ASH", "BAI"]}, "sets: BAI: .*BAY"),
        (THREE, {"max_trades": 1}, "max_trades: is 1, and a trade needs its opposite"),
        (THREE, {"max_trades": 0}, "max_trades: is 0, which leaves nothing to do"),
        (THREE, {"max_trades": -2}, "max_trades: should be greater than or equal to 0"),
        (THREE, {"max_notional": 0}, "max_notional: is 0 for every candidate"),
        (THREE, {"max_notional": -5}, "max_notional.*should be greater than or equal to 0"),
        (THREE, {"max_notional": {"USD 11y": 1e6}}, "there is no candidate 'USD 11y'"),
        (THREE, {"cost_bp": -1}, "cost_bp: should be greater than or equal to 0"),
        (THREE, {"split": "ASH"}, "split: ASH is no group of netting sets that share a threshold"),
        (THREE, {"candidates": [swap(netting_set="ASH")]}, "a candidate can go to any set"),
        (THREE, {"candidates": [swap(im_scope="none")]}, "has no initial margin"),
        (THREE, {"candidates": [swap(notional_steps=[[2.0, 5e5]])]}, "give a plainer trade"),
        (THREE | {"funding": {"spread": -0.001}}, {}, "funding: is negative"),
        (book(held("a", "ASH", 1e8, 5.0), held("b", "BAY", 1e8, -1.0)), {}, "netting set BAY"),
        (
            book(held("a", "ASH", 1e8, 5.0), clearing={"LCH": {"scenarios": SCENARIOS}}),
            {"candidates": [swaption()]},
            "no candidate can be dealt in two of ASH",
        ),
    ],
)
def test_limits_that_allow_no_plan(document, options, message):
    with pytest.raises(InputError, match=message):
        margincast.optimise(document, **options)


def test_what_if_reads_the_plan_beside_a_book_in_percent_with_decimal_commas(cli, tmp_path):
    terms = [("a", "=ASH", "payer"), ("b", "BAY; Ltd", "receiver")]
    lines = [
        f'{id};"{name}";swap;{side};100000000;09/07/2025;09/07/2032;USD-SOFR;3,5'
        for id, name, side in terms
    ]
    heading = "id;netting_set;type;direction;notional;start;end;index;fixed_rate"
    (tmp_path / "trades.csv").write_text("\n".join([heading, *lines]))
    table = {"file": "trades.csv", "rate_unit": "percent", "decimal": ",", "date_order": "dmy"}
    file = write_run(tmp_path, book(valuation_date=dt.date(2025, 7, 7)) | {"trades": table})
    plan = cli("optimise", file, "--out", tmp_path / "plan", "--json").json
    asked = cli("what-if", file, "--add", tmp_path / "plan" / "trades.csv", "--json").json
    assert asked["mva_after"] == pytest.approx(
        plan["mva_after"], abs=2 * (plan["error"] + asked["error"])
    )
    assert plan["mva_after"] < 0.3 * plan["mva_before"]
    assert asked["new_netting_sets"] == []
    assert "Saving (" in cli("optimise", file, "--out", tmp_path / "plan", "--max-trades", 2).out


def test_a_books_own_table_is_never_replaced_by_a_plan(cli, tmp_path):
    folder = shutil.copytree(EXAMPLES / "bill", tmp_path / "bill")
    kept, refused = (
        (folder / "trades.csv").read_bytes(),
        cli("optimise", folder / "run.toml", "--out", folder),
    )
    assert (refused.code, "is not an earlier plan" in refused.err) == (2, True)
    (folder / "optimise.json").write_text("{}")
    assert cli("optimise", folder / "run.toml", "--out", folder, "--max-trades", 2).code == 2
    assert (folder / "trades.csv").read_bytes() == kept
