"""The `[credit]` section."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import margincast
from margincast import InputError
from margincast.run_file.load import load_job
from tests.exposure.books import CREDIT, with_credit
from tests.support import swap

QUOTES = {"1Y": "60bp", "3Y": "110bp", "5Y": "150bp", "10Y": "170bp"}


def job_of(**changes):
    return load_job(with_credit(swap(), **changes))


@pytest.mark.parametrize(
    "given", [QUOTES, pl.DataFrame({"Tenor": list(QUOTES), "Spread (bp)": [60, 110, 150, 170]})]
)
def test_quantlib_finds_the_quotes_again_from_the_implied_intensities(given):
    credit = {"counterparty_cds": given, "counterparty_recovery": "40%"}
    intensity = job_of(valuation_date="2025-06-30", credit=credit).credit.counterparty.intensity
    today = ql.Settings.instance().evaluationDate = ql.Date(30, 6, 2025)
    days, ends = ql.Actual365Fixed(), [today + ql.Period(tenor) for tenor in QUOTES]
    curve = ql.HazardRateCurve([today, *ends], [intensity.values[0], *intensity.values], days)
    curve.enableExtrapolation()
    discounts = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days))
    engine = ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), 0.4, discounts)
    for end, quote in zip(ends, QUOTES.values(), strict=True):
        schedule = ql.MakeSchedule(today, end, ql.Period("3M"), convention=ql.Unadjusted)
        swap_ = ql.CreditDefaultSwap(
            ql.Protection.Buyer, 1, 0.01, schedule, ql.Unadjusted, ql.Actual360()
        )
        swap_.setPricingEngine(engine)
        assert 1e4 * swap_.fairSpread() == pytest.approx(float(quote[:-2]), rel=3e-3)


def test_funding_and_credit_each_take_what_the_other_states():
    own = {"own_intensity": 0.01, "recovery": 0.4, "counterparty_intensity": 0.02}
    times = np.array([0.5, 7.0])
    stated = job_of(funding=own | {"im_spread": 0.001}, credit=None).funding.rate(times)
    assert job_of(funding={"im_spread": 0.001}).funding.rate(times) == pytest.approx(stated)
    document = with_credit(swap())
    del document["funding"]
    assert load_job(document).funding.rate(times) == pytest.approx(0.006 * np.exp(-0.03 * times))
    credit = job_of(funding=own, credit=margincast.Credit(counterparty_recovery=0.25)).credit
    found = [one.values.item() for party in credit[:2] for one in party]
    assert found == [0.02, 0.25, 0.01, 0.4]
    assert job_of(funding=own).credit.own.intensity.values == 0.01  # stated twice, and alike


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"funding": {"own_intensity": 0.02, "recovery": 0.4}}, "funding.own_intensity: differs"),
        ({"credit": {"counterparty_intensity": 0.02}}, "credit.counterparty_recovery: is missing"),
        ({"credit": CREDIT | {"own_cds": "1%"}}, "own_intensity or own_cds, not both"),
        ({"credit": CREDIT | {"counterparty_intensity": 2}}, "would be 200%"),
        ({"credit": CREDIT | {"counterparty_recovery": 40}}, "counterparty_recovery"),
        (
            {"credit": {"own_cds": {"1Y": "9%", "2Y": "1%"}, "own_recovery": 0.4}},
            "own_cds: no intensity",
        ),
        ({"credit": {"own_cds": {"1Y": 150}, "own_recovery": 0.4}}, '"150bp"'),
        ({"credit": CREDIT | {"netting_sets": {"B": {}}}}, "no trade is in that netting set"),
        ({"credit": {}, "funding": {"im_spread": 0.001}}, "funding: give either spread"),
        ({"credit": None}, "credit.counterparty_intensity: is missing"),
        ({"csa": {"close_out_days": -1}}, "csa.close_out_days"),
        ({"csa": {"flows_in_close_out": "payed"}}, "paid"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        margincast.exposure(with_credit(swap(), **changes))
