"""What holds for every kind of input: nothing in it is passed over, however it is saved."""

import csv
import datetime as dt
import io
import re
import warnings
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import margincast
from margincast import InputError, MargincastWarning
from margincast.formats.simm_parameters import load_parameters
from margincast.run_file.load import build_job, load_job
from margincast.run_file.source import read_spec
from margincast.run_file.state_inputs import read_run_states
from tests.fx import cases as fx
from tests.io import ore_xml
from tests.io.test_fuzz import calibration_xml, fuzz
from tests.network.cases import STATE
from tests.support import DATA, rates, run, swap, swaption, today_of

TODAY = "2025-06-30"
DATED = swap(start="2025-06-27", end="2030-06-27", index="SOFR", float_frequency=None)
EURUSD = {"spot": 1.1, "volatility": 0.09}
SPOT = DATED | {"start": "2025-07-02", "end": "2030-07-02"}


def value(*trades, **keys):
    job = load_job(run(*trades, valuation_date=TODAY) | keys)
    return today_of(job).values.tolist()


def curve(kind):
    return lambda path: value(
        SPOT, rates={"USD": rates() | {"curve": {"type": kind, "file": path}}}
    )


def calibrated(path):
    model = {"type": "hull-white", "a": 0.03, "volatilities": path}
    found = margincast.calibrate(
        {"valuation_date": TODAY, "rates": {"USD": rates() | {"model": model}}}
    )
    return found.rates["USD"]["model"]["sigma"]


def fx_value(trade, basis=None, **keys):
    keys |= {"valuation_date": TODAY, "correlation": {"default": 0}}
    return fx.today(fx.with_basis(fx.market(trade, **keys), EUR=basis)).values.tolist()


def predicted(path):
    return margincast.predict(DATA / "stored" / "network-1.safetensors", path).mva.tolist()


def engine_states(path):
    spec, files = read_spec(run(swap()))
    return read_run_states(path, spec, build_job(spec, files), files)[0].values.tolist()


def correlations(path):
    job = load_job(fx.market(fx.option(), correlation={"table": path, "default": 0}))
    return job.fx.fx.correlation.tolist()


def intensities(path):
    credit = {"counterparty_cds": path, "counterparty_recovery": 0.4}
    job = load_job(run(swap(), valuation_date=TODAY, credit=credit))
    return job.credit.counterparty.intensity.values.tolist()


def on_a_cube(path):
    return value(swaption(), rates={"USD": rates() | {"volatilities": path}})


# Each kind of table, and a figure that depends on all of it.
TABLES = {
    "trades": (
        "id,type,direction,notional,start,end,fixed_rate,index\n"
        "Zürich,swap,payer,1000000.5,2025-07-15,2030-07-15,0.035,SOFR\n"
        "B,swap,receiver,2000000,2025-07-02,2027-07-02,0.031,SOFR",
        lambda path: value(trades=path),
    ),
    "curve": ("date,zero_rate\n2026-06-30,0.038\n2031-07-01,0.034", curve("table")),
    "quotes": ("date,tenor,quote\n2025-06-30,1Y,0.039\n2025-06-30,7Y,0.034", curve("quotes")),
    "ORE's quotes": (
        "date,key,value\n2025-06-30,IR_SWAP/RATE/USD/SOFR/2D/1D/1Y,0.039\n"
        "2025-06-30,IR_SWAP/RATE/USD/SOFR/2D/1D/7Y,0.034",
        curve("quotes"),
    ),
    "treasury": ("Date,6 Mo,7 Yr\n2025-06-27,4.2,3.9\n2025-06-30,4.3,3.8", curve("us-treasury")),
    "ECB": (
        "date,BETA0,BETA1,BETA2,BETA3,TAU1,TAU2\n2025-06-27,3.1,0.5,1.5,2.5,1.5,9.5\n"
        "2025-06-30,3.2,0.5,1.5,2.5,1.5,9.5",
        curve("ecb-svensson"),
    ),
    "fixings": (
        "index,date,rate\nSOFR,2025-06-26,0.0431\nSOFR,2025-06-27,0.0432",
        lambda path: value(DATED, fixings=path),
    ),
    "volatilities": (
        "date,expiry,tenor,volatility\n2025-06-30,1Y,5Y,0.0085\n2025-06-30,5Y,5Y,0.008",
        calibrated,
    ),
    "FX volatilities": (
        "date,expiry,volatility\n2025-06-30,1Y,0.085\n2025-06-30,5Y,0.095",
        lambda path: fx_value(fx.option(), fx={"EURUSD": EURUSD | {"volatilities": path}}),
    ),
    "basis quotes": (
        "date,tenor,instrument,quote\n2025-06-30,6M,forward,1.1125\n2025-06-30,5Y,basis,-0.0025",
        lambda path: fx_value(fx.forward(), basis={"type": "quotes", "file": path}),
    ),
    "inflation": (
        "date,tenor,rate\n2025-06-30,1Y,0.0215\n2025-06-30,5Y,0.0195",
        lambda path: fx_value(fx.inflation_swap(), inflation={"HICPxT": {"rates": path}}),
    ),
    "basis table": (
        "date,zero_rate (bp)\n2026-06-30,-12.5\n2031-07-01,-20.5",
        lambda path: fx_value(fx.forward(), basis={"type": "table", "file": path}),
    ),
    "correlations": ("name,EUR,EURUSD\nUSD,0.55,-0.25\nEUR,1,0.15", correlations),
    "CDS spreads": ("date,tenor,spread\n2025-06-30,1Y,0.007\n2025-06-30,5Y,0.012", intensities),
    "legs": (
        "id,type,leg,direction,notional,start,end,fixed_rate,index,lookback\n"
        "A,multi_leg_swap,1,pay,1000000.5,2025-07-15,2030-07-15,0.035,,\n"
        "A,multi_leg_swap,2,receive,1000000.5,2025-07-15,2030-07-15,,SOFR,2",
        lambda path: value(trades=path),
    ),
    "volatility cube": (
        "expiry,tenor,strike_offset (bp),volatility\n2Y,3Y,-50,0.0091\n2Y,3Y,50,0.0085",
        on_a_cube,
    ),
    "states for dim": ("a,sigma,zero_5y\n0.03,0.009,0.001\n0.02,0.012,-0.002", engine_states),
    "volatility matrix": ("expiry,2Y,5Y\n1Y,0.009,0.0085\n5Y,0.0084,0.008", calibrated),
    "CRIF": (
        "ValuationDate,ProductClass,RiskType,Qualifier,Bucket,Label1,Label2,AmountUSD\n"
        "2025-06-30,RatesFX,Risk_IRCurve,USD,1,5y,OIS,1000.5\n"
        "2025-06-30,RatesFX,Risk_IRCurve,USD,1,2y,OIS,-300.25",
        lambda path: margincast.simm_margin(path).totals,
    ),
    "states": ("\n".join([",".join(STATE), *[",".join(map(str, STATE.values()))] * 2]), predicted),
}
NAMES = st.text("bcdfghjklmnpqrstvwxz", min_size=6, max_size=12).map(str.capitalize)
VALUES = st.sampled_from([("1", "2"), ("0.5", "1.5"), ("north", "south"), ("Y", "N"), ("1Y", "2Y")])


def rows_of(text):
    return [line.split(",") for line in text.splitlines()]


def write(path, rows, separator=",", encoding="utf-8"):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def complaints(read, path):
    """The error, or else the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", MargincastWarning)
        try:
            read(path)
        except InputError as error:
            return str(error)
    return " ".join(str(one.message) for one in said)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("readers")


@pytest.mark.parametrize("kind", TABLES)
@given(name=NAMES, values=VALUES, at=st.integers(0, 9))
def test_an_unknown_column_is_named(folder, kind, name, values, at):
    text, read = TABLES[kind]
    rows = rows_of(text)
    for row, cell in zip(rows, (name, *values), strict=True):
        row.insert(at, cell)
    # A correlation's factor is named in capitals.
    assert name.upper() in complaints(read, write(folder / "table.csv", rows)).upper()


@pytest.mark.parametrize("kind", TABLES)
def test_a_damaged_table_gives_a_result_or_an_input_error(tmp_path, kind):
    text, read = TABLES[kind]
    path = write(tmp_path / f"{kind}.csv", rows_of(text))
    fuzz(path, lambda: read(path))


@pytest.mark.parametrize("label", ["Total", "SUM", "Grand total:"])
def test_a_row_of_totals_among_states_is_named(tmp_path, label):
    rows = rows_of("scenario,sigma\ntotal return,0.01\nup,0.02")
    assert not complaints(engine_states, write(tmp_path / "states.csv", rows))
    said = complaints(engine_states, write(tmp_path / "states.csv", [*rows, [label, "0.03"]]))
    assert "row 4" in said and "row of totals" in said


DOCUMENTS = {
    "portfolio": (
        ore_xml.portfolio(
            {name: ore_xml.SUPPORTED[name][0] for name in ("basis", "fra", "swaption", "cap")}
        ),
        lambda path: load_job(
            run(valuation_date="2025-02-10", currency="EUR", fx={"EURUSD": 1.1})
            | {"rates": {"EUR": rates()}, "trades": path}
        ),
    ),
    "SIMM calibration": (calibration_xml(), load_parameters),
}


@pytest.mark.parametrize("kind", DOCUMENTS)
@given(name=NAMES, values=VALUES, data=st.data(), is_attribute=st.booleans())
def test_an_unknown_element_or_attribute_is_named(folder, kind, name, values, data, is_attribute):
    text, read = DOCUMENTS[kind]
    root = ElementTree.fromstring(text)
    # One of each kind of element, so that a long list does not crowd out the rest.
    parent = data.draw(st.sampled_from(list({one.tag: one for one in root.iter()}.values())))
    if is_attribute:
        parent.set(name, values[0])
    else:
        ElementTree.SubElement(parent, name).text = values[0]
    (path := folder / "document.xml").write_bytes(ElementTree.tostring(root))
    assert name in complaints(read, path)


def respelled(rows, dates, decimal):
    def cell(text):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return dt.date.fromisoformat(text).strftime(dates)
        return text.replace(".", decimal) if re.fullmatch(r"-?[\d.]+", text) else text

    return [[cell(text) for text in row] for row in rows]


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(
    ("encoding", "separator", "dates", "decimal"),
    [
        ("utf-8-sig", ";", "%d.%m.%Y", ","),
        ("utf-16", "\t", "%m/%d/%Y", "."),
        ("utf-8", "|", "%d-%b-%y", "."),
        ("utf-32", ",", "%Y%m%d", "."),
    ],
)
def test_a_table_saved_another_way_gives_the_same(
    tmp_path, kind, encoding, separator, dates, decimal
):
    text, read = TABLES[kind]
    rows = rows_of(text)
    other = write(tmp_path / "other.csv", respelled(rows, dates, decimal), separator, encoding)
    assert read(other) == read(write(tmp_path / "plain.csv", rows))
