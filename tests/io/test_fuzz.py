"""Damaged files give a result or an InputError, and never another exception.

FUZZ_ROUNDS in the environment sets how many mutants of each sample are tried.
"""

import datetime as dt
import io
import json
import os
import random
import re
import shutil
import tomllib
import warnings
from pathlib import Path

import polars as pl
import pytest

import margincast
from margincast import InputError
from margincast.formats.simm_parameters import load_parameters
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import build_job, load_readable_sets
from margincast.run_file.source import read_spec
from margincast.run_file.state_inputs import read_run_states
from margincast.simm.calibration import TENOR_LABELS
from tests.fx import cases as fx
from tests.io import ore_xml
from tests.support import DATA, bermudan, cap, run, swap, three_currencies, toml_text

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "25"))
ROOT = Path(__file__).parents[2]
CRIF = ROOT / "tests" / "simm" / "data" / "crif.csv"
WORDS = (
    *(
        "",
        " ",
        "0",
        "-1",
        "1e308",
        "-1e308",
        "1e-320",
        "nan",
        "inf",
        "9" * 400,
        "1,5",
        "50%",
        "par",
    ),
    *("#N/A", "true", "1D", "100Y", "0M", "0001-01-01", "9999-12-31", "2159-12-31", "1971-01-01"),
    *(
        "2025-02-30",
        "2025-04-23",
        "USD",
        "é",
        "\u0663",
        "²",
        "\0",
        '"',
        "\n",
        ",",
        ";",
        "<",
        "/",
        "..",
    ),
)
VALUES = (
    *(0, -1, 1e308, 1e-320, float("nan"), float("inf"), 10**400, 2**63, True, 0.4999, 100),
    *([], {}, [[]], [{}], [1, 2], {"file": 1}, {"type": []}, *WORDS),
)
_WORD = re.compile(rb"[\w.%/-]+")


def mutate_bytes(chance, content):
    at, other = chance.randrange(len(content) + 1), chance.randrange(len(content) + 1)
    kind, words = chance.randrange(10), list(_WORD.finditer(content))
    if kind < 5 and words:
        word = chance.choice(words)
        new = chance.choice(words)[0] if kind == 0 else chance.choice(WORDS).encode()
        return content[: word.start()] + new + content[word.end() :]
    if kind in (5, 6):
        lines = content.splitlines(keepends=True) or [b""]
        line = chance.randrange(len(lines))
        lines[line] *= chance.choice((0, 2))
        return b"".join(lines)
    if kind == 7:
        return content[:at]
    return (
        content[:at]
        + (chance.randbytes(1) if kind == 8 else content[other:][:30])
        + content[at + 1 :]
    )


def mutate_tree(chance, value):
    """With one value, at any depth, removed or replaced."""
    if not isinstance(value, dict | list) or not value or chance.random() < 0.1:
        return chance.choice(VALUES)
    copy = value.copy()
    key = chance.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if chance.random() < 0.1:
        del copy[key]
    else:
        copy[key] = mutate_tree(chance, copy[key])
    return copy


def mutate_xml(chance, content):
    """Still well-formed, so that it gets past the parser."""
    element = chance.choice(list(re.finditer(rb"<(\w+)([^>]*)>([^<]*)</\1>", content)))
    word = re.sub("[<\0]", "", chance.choice(WORDS)).encode()
    tag, attributes, text = element.groups()
    forms = [(attributes, word)] * 3 + [(b"", text), (b' bucket="7" startDate="x"', text)]
    new = b"<%s%s>%s</%s>" % (tag, *chance.choice(forms), tag)
    new = chance.choice((new, new, new, b"", element[0] + new))
    return content[: element.start()] + new + content[element.end() :]


def fuzz(path, read, *mutations):
    original, mutations = path.read_bytes(), mutations or (mutate_bytes,)
    refused, faults = 0, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read()
        for seed in range(ROUNDS):
            chance = random.Random(f"{path.name} {seed}")
            path.write_bytes(chance.choice(mutations)(chance, original))
            try:
                read()
            except InputError:
                refused += 1
            except (Exception, pl.exceptions.PanicException) as error:
                faults.setdefault(repr(error)[:200], seed)
    path.write_bytes(original)
    assert not faults
    assert refused


def planned(path):
    job, _ = load_readable_sets(path)
    for one in job.by_group().values() or [job]:
        net_netting_set(one)


def mutate_toml(chance, content):
    document = mutate_tree(chance, tomllib.loads(content.decode()))
    return toml_text(document).encode()


@pytest.mark.parametrize("name", ["currencies", "paper"])
def test_run_files(tmp_path, name):
    path = tmp_path / f"{name}.toml"
    paper = (DATA / "reference" / "portfolio-vasicek.toml").read_text()
    path.write_text(paper if name == "paper" else toml_text(three_currencies()))
    fuzz(path, lambda: planned(path), mutate_bytes, mutate_toml, mutate_toml)


@pytest.mark.parametrize(
    "name",
    [
        "run.toml",
        "trades.csv",
        "estr_fixings.csv",
        "estr_quotes.csv",
        "euribor_6m_quotes.csv",
        "euribor_fixings.csv",
    ],
)
def test_market_files(tmp_path, name):
    folder = shutil.copytree(ROOT / "examples" / "market", tmp_path / "market")
    path = folder / "run.toml"
    fitted = 'volatilities = "volatilities.csv", sigma = "piecewise"'
    path.write_text(path.read_text().replace(fitted, "a = 0.03, sigma = 0.01"))
    fuzz(folder / name, lambda: planned(path), mutate_toml if name == "run.toml" else mutate_bytes)


DATED = {"start": "2025-07-02", "end": "2028-07-02", "index": "USD-SOFR"}
LEG = {"dates": ["2025-07-02", "2026-07-02", "2028-07-03"], "notional_shares": [1, 0.5]}
COUPONS = {"lookback": 2, "lockout": 1, "observation_shift": True, "averaging": "averaged"}
# Parts of a run file. Only the part is damaged, so that every mutant reaches its reader.
PARTS = {
    "legs": {
        "trades": [
            swap("listed", **DATED, fixed_leg=LEG | {"rate_steps": {"2026-07-02": "3.5%"}}),
            swap("geared", **DATED, **COUPONS, float_leg={"gearing_steps": "2026-07-02:2"}),
            swap("annuity", amortisation={"type": "annuity", "rate": 0.03, "frequency": "1Y"}),
        ]
    },
    "many legs": {
        "trades": [
            {"id": "legs", "type": "multi_leg_swap", "notional": 1e6, "start": 0.0, "end": 3.0}
            | {
                "legs": [
                    {"direction": "pay", "leg_type": "zero_coupon", "fixed_rate": 0.03},
                    {"direction": "receive", "frequency": "6M", "final_exchange": True},
                    {"direction": "pay", "currency": "EUR", "fixed_rate": 0.02, "frequency": "1Y"},
                ]
            }
        ]
    },
    "options": {
        "trades": [
            bermudan(premium=1e4, premium_date=0.5, settlement="cash"),
            bermudan("cancellable", type="cancellable_swap"),
            cap(type="collar", fixed_rate=None, cap_rate=0.04, floor_rate=0.02),
        ]
    },
    "FX trades": {
        "trades": [
            fx.forward(fixing_date=1.9),
            fx.forward("swap", type="fx_swap", start=0.5, near_strike=1.11),
            fx.option(volatility=0.1),
            fx.cross_currency(reset_currency="USD"),
        ]
    },
    "FX market": {
        "fx": {"EURUSD": {"spot": 1.1, "volatility": 0.09, "volatilities": {"1Y": "8%"}}},
        "correlation": {"pairs": {"USD EUR": 0.5, "EUR": {"EURUSD": 0.2}}, "default": 0},
    },
    "inflation": {
        "trades": [
            fx.inflation_swap(),
            fx.inflation_swap("yearly", type="year_on_year_inflation_swap", spread=0.001),
        ],
        "inflation": {
            "EUHICPXT": {"rates": {"2Y": "2%"}, "base_level": 128, "observation_lag": "3M"}
        },
    },
    "credit": {
        "credit": {
            "counterparty_cds": {"1Y": "70bp", "5Y": "120bp"},
            "counterparty_recovery": {"times": [2], "values": [0.4, 0.3]},
            "own_intensity": 0.01,
            "own_recovery": 0.4,
        },
        "csa": {"close_out_days": 10, "vm_threshold": "1m", "flows_in_close_out": "unpaid"},
    },
    "conventions": {
        "trades": [swap(**DATED | {"index": "USD-OWN-6M", "calendar": "London+2026-01-02"})],
        "indices": {
            "USD-OWN-6M": {"calendar": "London", "day_count": "ACT/360", "spot_lag": 2}
            | {"fixed_frequency": "1Y", "ceased": "2026-06-30", "fallback_spread": "20bp"}
        },
        "holidays": {"London": ["2026-07-02"]},
    },
}


@pytest.mark.parametrize("name", PARTS)
def test_parts_of_a_run_file(tmp_path, name):
    whole = fx.market(fx.option(), valuation_date=fx.TODAY)
    (path := tmp_path / f"{name}.toml").write_text(toml_text(whole | PARTS[name]))

    def mutate_part(chance, _):
        key = chance.choice(list(PARTS[name]))
        damaged = {key: mutate_tree(chance, PARTS[name][key])}
        return toml_text(whole | PARTS[name] | damaged).encode()

    fuzz(path, lambda: planned(path), mutate_part)


@pytest.mark.parametrize(
    ("example", "name"),
    [("demo", "trades.csv"), ("supplied", "crif.csv"), ("supplied", "run.toml")],
)
def test_examples(tmp_path, example, name):
    folder = shutil.copytree(ROOT / "examples" / example, tmp_path / "run")
    mutate = mutate_toml if name == "run.toml" else mutate_bytes
    fuzz(folder / name, lambda: planned(folder / "run.toml"), mutate)


def test_domains_and_states(tmp_path):
    days = [dt.date(2025, 4, 1) + dt.timedelta(day) for day in range(25)]
    rows = (f"{day},{4 + n / 100},{3.9 + n % 3 / 50}\n" for n, day in enumerate(days))
    (tmp_path / "yields.csv").write_text("Date,6 Mo,7 Yr\n" + "".join(rows))
    history = {
        "curve": {"type": "us-treasury", "file": "yields.csv"},
        "horizon": 2,
        "components": 2,
    }
    domain = {"history": history, "zero_5y": ["-1%", "1%"], "a": [0.01, 0.1]}
    (path := tmp_path / "run.toml").write_text(toml_text(run(swap(), domain=domain)))
    (states := tmp_path / "states.csv").write_text("pc1,zero_5y,sigma\n1bp,0.2%,0.01\n0,0,0.02\n")

    def read():
        spec, files = read_spec(path)
        read_run_states(states, spec, build_job(spec, files), files)

    def mutate_domain(chance, _):
        return toml_text(run(swap(), domain=mutate_tree(chance, domain))).encode()

    fuzz(path, read, mutate_domain)
    fuzz(states, read)
    fuzz(tmp_path / "yields.csv", read)


def test_volatilities(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "market" / "data", tmp_path / "market")
    fuzz(folder / "volatilities.csv", lambda: margincast.calibrate(folder / "calibration.toml"))


def test_curve_tables(tmp_path):
    folder = shutil.copytree(DATA / "swap10y", tmp_path / "run")
    fuzz(folder / "curve.csv", lambda: planned(folder / "run.toml"))


def test_trades_in_netting_sets(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "currencies", tmp_path / "run")
    trades = pl.read_csv(folder / "trades.csv", infer_schema=False).head(6)
    trades.insert_column(2, pl.Series("netting_set", list("ABABCC"))).write_csv(
        folder / "trades.csv"
    )
    fuzz(folder / "trades.csv", lambda: planned(folder / "run.toml"))


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("skip", [False, True])
def test_crifs(tmp_path, kind, skip):
    path, content = tmp_path / f"{skip}.{kind}", io.BytesIO()
    getattr(pl.read_csv(CRIF), f"write_{kind.replace('xlsx', 'excel')}")(content)
    path.write_bytes(content.getvalue())

    def read():
        found = margincast.simm_margin(path, simm="2.7", skip_bad_rows=skip)
        json.dumps(found.to_dict(), allow_nan=False)

    fuzz(path, read)


def test_portfolio_xml(tmp_path):
    trades = {"swap": ore_xml.swap(), "swaption": ore_xml.swaption()}
    (path := tmp_path / "portfolio.xml").write_text(ore_xml.portfolio(trades))
    job = run(trades=str(path), valuation_date="2025-02-10", currency="EUR", fx={"EURUSD": 1.1})
    job["rates"] = {"EUR": job["rates"]["USD"]}
    fuzz(path, lambda: planned(job), mutate_bytes, mutate_xml, mutate_xml)


def calibration_xml():
    """Made-up SIMM parameters in ORE's layout, with the fewest entries that make them whole."""

    def tag(name, *parts, **keys):
        attributes = "".join(f' {key}="{value}"' for key, value in keys.items())
        return f"<{name}{attributes}>{''.join(map(str, parts))}</{name}>"

    def tags(names, *parts):
        return "".join(tag(name, *parts) for name in names.split())

    flat, one = tag("Value", 0.2), tag("Value", 5, bucket=1)
    two = one + tag("Value", 7, bucket=2)
    tenors = (tag("Value", 50, bucket=1, label1=label) for label in TENOR_LABELS)
    others = tag("Currency", "Other", bucket=1)
    lists = tag("CurrencyLists", others)
    vega = tag("Vega", flat) + tag("HistoricalVolatilityRatio", 0.5)
    thresholds = tag("ConcentrationThresholds", tags("Delta Vega", one), lists)
    rates = (
        tag("RiskWeights", tag("Delta", *tenors), tags("Inflation XCcyBasis", 9), vega, lists),
        tag(
            "Correlations",
            tags("SubCurves Inflation XCcyBasis Outer", 0.3),
            tag("IntraBucket", flat),
        ),
        thresholds,
    )
    bucketed = (
        tag("RiskWeights", tag("Delta", two), vega, tag("BaseCorrelation", 9)),
        tag("Correlations", tags("IntraBucket InterBucket", flat), tag("BaseCorrelation", 0.3)),
        tag("ConcentrationThresholds", tags("Delta Vega", two)),
    )
    groups = tag("CurrencyLists", others, tag("Currency", "TRY", bucket=2))
    fx = (
        tag("RiskWeights", tag("Delta", flat), vega, groups),
        tag("Correlations", tag("IntraBucket", flat), tag("Volatility", 0.5)),
        thresholds,
    )
    return tag(
        "SIMMCalibration",
        tag("VersionNames", tag("Name", "mine")),
        tag("InterestRate", *rates),
        tags("CreditQualifying CreditNonQualifying Equity Commodity", *bucketed),
        tag("FX", *fx),
        tag("RiskClassCorrelations", flat),
    )


def test_simm_calibration_xml(tmp_path):
    (path := tmp_path / "calibration.xml").write_text(calibration_xml())
    fuzz(path, lambda: load_parameters(path), mutate_bytes, mutate_xml, mutate_xml)


def test_simm_parameter_files(tmp_path):
    path = Path(shutil.copy(CRIF.with_name("parameters_format1.toml"), tmp_path))
    fuzz(path, lambda: load_parameters(path), mutate_bytes, mutate_toml)


@pytest.mark.parametrize("name", ["\0", "a\0.csv", "9" * 400, "x" * 400])
def test_names_that_no_file_can_have(name):
    for job in (run(trades=name), run(swap(), fixings=name), run(swap(), simm={"version": name})):
        with pytest.raises(InputError):
            planned(job)


def mutate_json(chance, content):
    return json.dumps(mutate_tree(chance, json.loads(content))).encode()


@pytest.mark.parametrize("name", ["dim-1.json", "dim-incomplete-1.json"])
def test_stored_results(tmp_path, name):
    path = Path(shutil.copy(DATA / "stored" / name, tmp_path))

    def read():
        try:
            result = margincast.DimResult.load(path)
        except margincast.NettingSetError as error:
            result = error
        else:
            result.to_frame()
        assert repr(result) and json.dumps(result.to_dict())

    fuzz(path, read, mutate_bytes, mutate_json, mutate_json)
