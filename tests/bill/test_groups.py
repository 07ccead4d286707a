"""Netting sets that share a threshold, in every command."""

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError, NettingSetError
from tests.exposure.books import CREDIT
from tests.support import run, swap, swaption

TRADES = [
    swap("a", netting_set="ASH", notional=1e8, end=8.0),
    swap("b", netting_set="BAY", notional=6e7, direction="receiver", start=1.0, end=6.0),
]
OPTION = swaption("c", netting_set="BAY", notional=5e7, end=7.0)
THRESHOLD = 4e6


def grouped(*trades, **csa):
    keys = {"threshold": THRESHOLD, "groups": {"G": ["ASH", "BAY"]}}
    return run(*(trades or TRADES), steps=16, csa=keys | csa)


def test_two_copies_of_a_set_each_have_half_of_the_threshold():
    copy = TRADES[0] | {"id": "copy", "netting_set": "BAY"}
    both = margincast.dim(grouped(TRADES[0], copy))
    alone = margincast.dim(run(TRADES[0], steps=16, csa={"threshold": THRESHOLD / 2}))
    for one in both.netting_sets.values():
        assert one.dim == pytest.approx(alone.dim, abs=1e-3 * alone.dim.max())
        assert one.mva == pytest.approx(alone.mva, rel=1e-3)
    assert [one["exchanged"] for one in both.book] == pytest.approx([alone.dim[0]] * 2)
    assert both.groups[0]["above"] == pytest.approx(alone.groups[0]["above"], abs=0.01)


def test_risk_does_not_offset_within_a_group():
    apart = margincast.dim(run(*TRADES, OPTION, grid={"every": "6M"}), method="mc", paths=1024)
    csa = {"groups": {"G": ["ASH", "BAY"]}}
    together = margincast.dim(
        run(*TRADES, OPTION, grid={"every": "6M"}, csa=csa), method="mc", paths=1024
    )
    for name, one in apart.netting_sets.items():
        own = together.netting_sets[name]
        assert (own.spot_im, own.npv) == pytest.approx((one.spot_im, one.npv))
        assert own.deltas["USD OIS"] == pytest.approx(one.deltas["USD OIS"])
        assert abs(own.mva - one.mva) < 4 * (own.mva_error + one.mva_error) < 0.03 * one.mva


def as_table(*trades):
    return pl.DataFrame(trades).with_columns(counterparty=pl.lit("Alder"))


def test_a_counterpartys_sets_are_a_group_until_one_has_a_fixed_share():
    document = run(steps=16, csa={"threshold": THRESHOLD}) | {"trades": as_table(*TRADES)}
    found = margincast.dim(document)
    assert found.mva == pytest.approx(margincast.dim(grouped()).mva)
    assert [one["group"] for one in found.book] == ["Alder", "Alder"]
    shares = {"threshold": THRESHOLD, "thresholds": {"ASH": 1e6, "BAY": 1e6}}
    fixed = margincast.dim(document | {"csa": shares})
    assert fixed.mva == margincast.dim(run(*TRADES, steps=16, csa={"threshold": 1e6})).mva


def test_each_agreement_has_its_own_haircut_and_spread():
    plain = margincast.dim(grouped())
    own = {"ASH": {"haircut": "20%"}, "BAY": {"funding_spread": "100bp"}}
    found = margincast.dim(grouped(haircut=0.5, netting_sets=own))
    for name, factor in (("ASH", 1.25), ("BAY", 4.0)):
        one = found.netting_sets[name]
        assert one.mva == pytest.approx(factor * plain.netting_sets[name].mva, rel=1e-3)
        assert one.dim == pytest.approx(plain.netting_sets[name].dim, abs=1e-3 * one.dim.max())
    halved = margincast.dim(grouped(haircut=0.5))
    assert halved.collateral_quantiles[0.95] == pytest.approx(2 * plain.quantiles[0.95])


def test_a_threshold_in_another_currency_and_a_minimum_transfer():
    in_euros = grouped(threshold=THRESHOLD / 1.25, threshold_currency="EUR") | {
        "fx": {"EURUSD": 1.25}
    }
    assert margincast.dim(in_euros).mva == pytest.approx(margincast.dim(grouped()).mva)
    still = run(swap(notional=1e8, end=8.0), sigma=0.0, csa={"threshold": 1e6})
    called = margincast.dim(still)
    least = called.dim[5] * np.exp(0.03 * called.times[5]) * 0.89
    found = margincast.dim(still | {"csa": {"threshold": 1e6, "im_minimum_transfer": least}})
    assert found.dim[:6] == pytest.approx(called.dim[:6]) and called.dim[7] > found.dim[7] == 0


def test_the_chance_of_being_above_is_that_of_a_low_enough_rate():
    """One payer swap's margin falls as rates rise, so it passes its median half of the time."""
    document = run(TRADES[0] | {"start": 4.0, "end": 14.0}, steps=14)
    quantiles = margincast.dim(document, method="mc", paths=1 << 16).quantiles
    (group,) = margincast.dim(document | {"csa": {"threshold": quantiles[0.75][2]}}).groups
    assert group["above"][2] == pytest.approx(0.25, abs=0.01)
    assert np.all(np.diff(group["crossed"]) >= 0) and np.all(group["crossed"] >= group["above"])
    assert group["crossed"][3] > group["above"][3] + 0.02


@pytest.mark.parametrize("trades", [TRADES, [*TRADES, OPTION]], ids=["nodes", "paths"])
def test_what_if_is_the_change_in_the_whole_group(trades):
    own = {"BAY": {"funding_spread": "100bp"}}
    document, new = (
        grouped(*trades, netting_sets=own),
        swap("new", netting_set="BAY", notional=3e7, end=8.0),
    )
    before, after = (margincast.dim(document | {"trades": one}) for one in (trades, [*trades, new]))
    for quote in (margincast.what_if(document, new), margincast.prepare(document).what_if(new)):
        gap = 4 * (quote.error + before.mva_error + after.mva_error)
        assert quote.incremental_mva == pytest.approx(after.mva - before.mva, abs=gap)
        change = quote.netting_sets[0].incremental_dim
        assert change == pytest.approx(after.dim - before.dim, abs=0.05 * before.dim.max())
    moved = margincast.what_if(document, move={"a": "BAY"})
    joined = [trade | {"netting_set": "BAY"} for trade in trades]
    expected = margincast.dim(
        run(*joined, steps=16, csa={"threshold": THRESHOLD}, funding={"spread": 0.01})
    )
    assert moved.mva_after == pytest.approx(expected.mva, abs=0.02 * before.mva)
    ranked = margincast.what_if(document, {k: v for k, v in new.items() if k != "netting_set"})
    assert [one.id for one in ranked.netting_sets] == ["BAY", "ASH"]


def test_shares_add_up_to_each_sets_own_figures():
    document = grouped(*TRADES, OPTION, netting_sets={"ASH": {"haircut": 0.2}})
    whole, parts = (call(document, paths=256) for call in (margincast.dim, margincast.allocate))
    for name, one in whole.netting_sets.items():
        own = [share for share in parts.trades if share.netting_set == name]
        assert sum(share.mva for share in own) == pytest.approx(one.mva)
        assert sum(share.spot_im for share in own) == pytest.approx(one.spot_im)
        assert sum(share.dim for share in own) == pytest.approx(one.dim, abs=1e-3)


def test_greeks_are_those_of_the_group():
    def mva(rate=0.03, spread=0.0):
        own = {"ASH": {"funding_spread": 0.002 + spread, "haircut": 0.1}}
        keys = {"rates": run(rate=rate)["rates"], "funding": {"spread": 0.005 + spread}}
        return grouped(netting_sets=own) | keys

    found = {one.name: one.value for one in margincast.greeks(mva()).greeks}
    for name, key, centre in (("beta0", "rate", 0.03), ("spread", "spread", 0.0)):
        up, down = (margincast.dim(mva(**{key: centre + one})).mva for one in (1e-4, -1e-4))
        assert found[name] == pytest.approx((up - down) / 2, rel=5e-3)


def test_a_close_out_is_covered_by_the_sets_own_part():
    copy = TRADES[0] | {"id": "copy", "netting_set": "BAY"}
    both = margincast.exposure(grouped(TRADES[0], copy) | {"credit": CREDIT})
    alone = run(TRADES[0], steps=16, csa={"threshold": THRESHOLD / 2}, credit=CREDIT)
    expected = margincast.exposure(alone)
    for one in both.netting_sets:
        assert one.initial_margin.cva == pytest.approx(expected.initial_margin.cva, rel=0.02)
        assert one.mva == pytest.approx(expected.mva, rel=1e-3)
    quote = margincast.what_if(grouped(TRADES[0], copy) | {"credit": CREDIT}, unwind="copy")
    assert quote.incremental_cva == pytest.approx(-expected.initial_margin.cva, rel=0.02)


def test_a_supplied_set_shares_the_threshold():
    document = grouped(*TRADES) | {"simm": {"version": "2.7"}}
    crif = margincast.crif(document)
    modelled = margincast.dim(document)
    supplied = {"supplied": {"crif": crif}, "trades": TRADES[:1]}
    found, parts = (call(document | supplied) for call in (margincast.dim, margincast.allocate))
    for name, one in found.netting_sets.items():
        assert one.spot_im == pytest.approx(modelled.netting_sets[name].spot_im)
        assert one.dim[0] == pytest.approx(modelled.netting_sets[name].dim[0])
        assert one.mva == pytest.approx(modelled.netting_sets[name].mva, rel=0.25)
    assert found.netting_sets["BAY"].run_off["share_of_mva"] == pytest.approx(1.0)
    assert [share.mva for share in parts.trades] == pytest.approx(
        [one.mva for one in found.netting_sets.values()]
    )


def test_states_and_a_stored_result(tmp_path):
    document = grouped(haircut=0.1)
    whole = margincast.dim(document, checkpoint=tmp_path / "kept", report=tmp_path / "page.html")
    found = margincast.dim(document, states={"sigma": [0.01]})
    assert found.mva[0] == pytest.approx(whole.mva) and found.dim[0] == pytest.approx(whole.dim)
    whole.save(tmp_path)
    assert margincast.DimResult.load(tmp_path).to_dict() == whole.to_dict()
    assert margincast.dim(document, checkpoint=tmp_path / "kept").to_dict() == whole.to_dict()


@pytest.mark.slow
@pytest.mark.usefixtures("few_fresh_states")
def test_a_network_and_a_cluster():
    document = grouped(haircut=0.1) | {"domain": {"sigma": [0.008, 0.012]}}
    whole, network = margincast.dim(document), margincast.train(document, label_count=32)
    assert margincast.predict(network, {"sigma": 0.01}).mva[0] == pytest.approx(whole.mva, rel=2e-3)
    doubled = margincast.predict(network, {"sigma": 0.01}, funding={"spread": 0.01})
    assert doubled.mva[0] == pytest.approx(2 * whole.mva, rel=2e-3)
    document["trades"].append(swap("other", netting_set="COB"))
    assert margincast.dim(document, cluster="local").to_dict() == margincast.dim(document).to_dict()


@pytest.mark.parametrize("fault", [{"end": -1.0}, {"index": "USD-SOFR", "start": -0.3}])
def test_a_bad_set_fails_its_whole_group_by_name(fault):
    document = grouped(TRADES[0], TRADES[1] | fault, swap("other", netting_set="COB"))
    with pytest.raises(NettingSetError) as caught:
        margincast.dim(document)
    assert list(caught.value.results) == ["COB"] and set(caught.value.failures) == {"ASH", "BAY"}
    assert "group G" in caught.value.failures["ASH"]


@pytest.mark.parametrize(
    ("csa", "message"),
    [
        ({"groups": {"G": ["ASH", "BAYS"]}}, "csa.groups.G: BAYS: "),
        ({"groups": {"G": ["ASH"], "H": ["ASH", "BAY"]}}, "ASH is in G too"),
        ({"groups": {"ASH": ["BAY"]}}, "is the name of a netting set outside it"),
        ({"netting_sets": {"OAK": {"haircut": 0.1}}}, "csa.netting_sets.OAK"),
        ({"haircut": 2}, "csa.haircut"),
    ],
)
def test_bad_terms_are_named(csa, message):
    with pytest.raises(InputError, match=message):
        margincast.dim(grouped(**csa))


def test_a_new_set_of_the_same_counterparty_shares_its_threshold():
    document = run(steps=16, csa={"threshold": THRESHOLD}) | {"trades": as_table(TRADES[0])}
    before, after = margincast.dim(document), margincast.dim(grouped())
    quote = margincast.what_if(document, as_table(TRADES[1]))
    assert quote.incremental_mva == pytest.approx(after.mva - before.mva, rel=2e-3)


def test_both_sides_come_from_one_run():
    def side(name):
        return margincast.dim(run(OPTION, simm={"side": name}), paths=256)

    both = side("both")
    assert (both.mva, both.collected.mva) == (side("post").mva, side("collect").mva)
    assert both.to_dict()["collected"]["spot_im"] == both.collected.spot_im != both.spot_im


def test_states_give_each_set_and_group_and_may_change_simm(tmp_path):
    document = grouped()
    (tmp_path / "states.csv").write_text("simm_version,simm_scale\n2.7,1\n2.3,1\n2.7,1.25\n")
    found = margincast.dim(document, states=tmp_path / "states.csv")
    for row, version in enumerate(("2.7", "2.3")):
        whole = margincast.dim(document | {"simm": {"version": version, "sensitivities": "zero"}})
        for name, one in whole.netting_sets.items():
            assert found.mva_by_netting_set[name][row] == pytest.approx(one.mva, rel=1e-3)
        assert found.groups[0]["above"][row] == pytest.approx(whole.groups[0]["above"], abs=0.02)
    lower = grouped(threshold=THRESHOLD / 1.25) | {
        "simm": {"version": "2.7", "sensitivities": "zero"}
    }
    assert found.mva[2] == pytest.approx(1.25 * margincast.dim(lower).mva, rel=1e-3)
    assert found.to_dict()["states"]["simm_version"] == ["2.7", "2.3", "2.7"]
    with pytest.raises(InputError, match="simm_scale: 25 is not a factor"):
        margincast.dim(document, states={"simm_scale": 25, "simm_version": "2.7"})


def test_a_counterparty_that_has_the_name_of_one_of_its_sets():
    trades = as_table(TRADES[0] | {"netting_set": "Alder"}, TRADES[1])
    document = run(steps=16, fx={"EURUSD": 1.25}) | {"trades": trades}
    in_euros = {"threshold": THRESHOLD / 1.25, "threshold_currency": {"Alder": "EUR"}}
    found = margincast.dim(document | {"csa": in_euros})
    assert found.mva == pytest.approx(margincast.dim(grouped()).mva)
    with pytest.raises(InputError, match="is a counterparty, and one of its netting sets too"):
        margincast.dim(document | {"csa": {"thresholds": {"Alder": THRESHOLD}}})


def test_a_minimum_transfer_is_in_the_currency_of_its_group():
    in_euros = grouped(
        threshold=THRESHOLD / 1.25, im_minimum_transfer=4e5, threshold_currency={"G": "EUR"}
    )
    found = margincast.dim(in_euros | {"fx": {"EURUSD": 1.25}})
    assert found.mva == pytest.approx(margincast.dim(grouped(im_minimum_transfer=5e5)).mva)
    assert found.mva != pytest.approx(margincast.dim(grouped(im_minimum_transfer=4e5)).mva)
