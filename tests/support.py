"""Small runs to vary, and the bridge from the NumPy baseline's paths to the engine."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from benchmarks import baseline
from margincast.measures.base import total
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.pricing.today import todays_risk
from margincast.run_file.load import load_job
from margincast.simm.parameters import shipped_parameters
from margincast.simm.rates import rates_delta_rule
from margincast.simm.risk import IR_DELTA
from tests.fixed_paths import looked_up, on_date, states_on

DATA = Path(__file__).parent / "data"
REFERENCES = sorted(path.stem for path in (DATA / "reference").glob("*.toml"))
VERSION = "2.7"


def reference(name):
    """The run file, and the profile and MVA of a separate calculation."""
    figures = json.loads((DATA / "reference" / f"{name}.json").read_text())
    return DATA / "reference" / f"{name}.toml", np.array(figures["dim"]), figures["mva"]


def dated_run(name, **changes):
    """One of the dated cases as a mapping, with its tables' paths made absolute."""
    run = tomllib.loads((DATA / name / "run.toml").read_text())
    run["trades"] = str(DATA / name / "trades.csv")
    run["rates"]["EUR"]["curve"]["file"] = str(DATA / name / "curve.csv")
    return run | changes


def swap(id="swap", **changes):
    terms = {
        "id": id,
        "type": "swap",
        "direction": "payer",
        "notional": 1e6,
        "start": 0.0,
        "end": 5.0,
        "fixed_rate": 0.03,
        "fixed_frequency": "1Y",
        "float_frequency": "6M",
    }
    return {key: value for key, value in (terms | changes).items() if value is not None}


def swaption(id="swaption", **changes):
    option = {"type": "european_swaption", "position": "long", "expiry": 2.0, "start": 2.0}
    return swap(id, **(option | changes))


def bermudan(id="bermudan", **changes):
    return swaption(id, **({"type": "bermudan_swaption", "expiry": [2.0, 3.0, 4.0]} | changes))


def cap(id="cap", **changes):
    option = {"type": "cap", "position": "long", "direction": None, "fixed_frequency": None}
    return swap(id, **(option | changes))


def rates(a=0.05, sigma=0.01, rate=0.03):
    return {
        "model": {"type": "hull-white", "a": a, "sigma": sigma},
        "curve": {"type": "flat", "rate": rate},
    }


def run(*trades, a=0.05, sigma=0.01, rate=0.03, steps=13, simm=None, **changes):
    return {
        "currency": "USD",
        "rates": {"USD": rates(a, sigma, rate)},
        "simm": {"version": VERSION, "sensitivities": "zero"} | (simm or {}),
        "grid": {"steps": steps},
        "funding": {"spread": 0.005},
        "trades": list(trades),
    } | changes


def three_currencies(scale=1.0, side="post", **changes):
    size = {"notional": 1e6 * scale}
    trades = [
        swap("eur swap", end=7.0, **size),
        cap("eur floor", type="floor", start=0.5, end=3.0, fixed_rate=0.02, **size),
        swap("usd swap", currency="USD", direction="receiver", end=6.0, **size),
        swaption("usd swaption", currency="USD", fixed_rate="par", **size),
        swap("jpy swap", currency="JPY", fixed_rate=0.02, notional=1.5e8 * scale),
    ]
    matrix = [
        [1.0, 0.6, 0.3, 0.2, 0.1],
        [0.6, 1.0, 0.3, -0.3, 0.1],
        [0.3, 0.3, 1.0, 0.0, -0.2],
        [0.2, -0.3, 0.0, 1.0, 0.4],
        [0.1, 0.1, -0.2, 0.4, 1.0],
    ]
    market = {
        "currency": "EUR",
        "rates": {
            "EUR": rates(rate=0.025),
            "USD": rates(0.03, 0.012, 0.04),
            "JPY": rates(0.02, 0.004, 0.008),
        },
        "fx": {
            "EURUSD": {"spot": 1.1, "volatility": 0.08},
            "EURJPY": {"spot": 160, "volatility": 0.1},
        },
        "correlation": {"factors": ["EUR", "USD", "JPY", "EURUSD", "EURJPY"], "matrix": matrix},
    }
    return run(*trades, simm={"sensitivities": "par", "side": side}, **market | changes)


def toml_text(value, top=True):
    if isinstance(value, dict):
        entries = [f"{json.dumps(key)} = {toml_text(item, False)}" for key, item in value.items()]
        return "\n".join(entries) + "\n" if top else "{ " + ", ".join(entries) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(toml_text(item, False) for item in value) + "]"
    return json.dumps(value) if isinstance(value, str | bool) else str(value)


def write_run(folder, document):
    path = folder / "run.toml"
    path.write_text(toml_text(document))
    return path


def flat_market(a=0.05, sigma=0.01, rate=0.03, **options):
    return baseline.Market(a, sigma, lambda time: -rate * time, **options)


def delta_margin(version=VERSION, curves=1):
    rule = rates_delta_rule(shipped_parameters(version), "USD", curves=curves)
    return baseline.DeltaMargin(rule.risk_weights, rule.correlations, rule.threshold)


def par_deltas(trades, paths, time, float_periods=(1.0,), size=1e-7):
    """By bumping every zero yield, for the book and for each curve's par instruments alike."""

    def par_rates(curves):
        found = []
        for curve, period in enumerate(float_periods):
            found += [(1 / curves.bond(time + t, curve) - 1) / t for t in baseline.TENORS[:4]]
            ends = time + np.arange(period, 30 + period / 2, period)
            coupons = [
                (curves.bond(end - period, curve) / curves.bond(end, curve) - 1) * curves.bond(end)
                for end in ends
            ]
            annuities = np.cumsum([curves.bond(time + year) for year in range(1, 31)], axis=0)
            floating = np.cumsum(coupons, axis=0)
            found += [
                floating[round(t / period) - 1] / annuities[round(t) - 1]
                for t in baseline.TENORS[4:]
            ]
        return np.array(found)

    def central(measure):
        return baseline.bumped(measure, paths, time, size) - baseline.bumped(
            measure, paths, time, -size
        )

    jacobian = central(par_rates).transpose(2, 0, 1)
    zero = central(lambda curves: sum(trade.value(curves) for trade in trades))
    return 1e-4 * np.linalg.solve(jacobian, zero.T[..., None])[..., 0].T


def netted(document, **options):
    return net_netting_set(next(iter(load_job(document).by_group().values())), **options)


def deltas_of(risk):
    """[sub-curve × tenor, ...], with the sub-curves in order of name."""
    keys = sorted(key for key in risk.sensitivities if key.risk_type == IR_DELTA)
    return np.concatenate([risk.sensitivities[key] for key in keys] or [np.zeros((0, 1))])


def by_curve(book):
    """The book with each curve on a sub-curve of its own, named by its number."""
    curves = {
        name: one._replace(sub_curves=tuple(map(str, range(len(one.indices)))))
        for name, one in book.curves.items()
    }
    return replace(book, curves=curves)


def today_of(job, netting_set=None):
    """Today's values by trade, deltas by curve and margin. The set is the job's, in any market."""
    netting_set = netting_set or net_netting_set(job, only_times=np.zeros(1))
    ids, today = [trade.id for trade in job.trades], netting_set.todays
    numbered = todays_risk(by_curve(netting_set.book), ids)
    by_type = {k: np.ravel(v).item() for k, v in margin_of(job).figures([today.total]).items()}
    return SimpleNamespace(
        exempt=today.exempt_values,
        ids=ids,
        values=today.by_trade.value,
        deltas=deltas_of(numbered.total)[:, 0],
        deltas_by_trade=deltas_of(numbered.by_trade),
        by_type=by_type,
        margin=sum(by_type.values()),
    )


def engine_on(paths, document):
    """Yield each time with the engine's value, deltas and margin on the baseline's own paths."""
    netting_set = netted(document)
    book, grid = by_curve(netting_set.book), netting_set.grid
    own = (looked_up(paths.times, np.array(one)) for one in (paths.states, paths.integrals))
    risk = book.on(grid).risk(states_on({book.currencies[0]: (*own, None)}, book, grid.times))
    margins = total(margin_of(netting_set.job).figures([risk]))
    for date, time in enumerate(grid.times):
        found = on_date(risk, date)
        yield time, SimpleNamespace(value=found.value, deltas=deltas_of(found)), margins[date]


def stored(name):
    return json.loads((DATA / "stored" / name).read_text())


def assert_holds(now, then, figures=True):
    """A document has all that a stored one has: with the same figures, or else of the same type."""
    if isinstance(then, dict):
        for key in then.keys() - {"version", "input_hashes"}:
            assert_holds(now[key], then[key], figures)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, figures)
    elif not isinstance(then, float):
        assert now == then
    elif figures:
        assert now == pytest.approx(then, rel=1e-3, abs=1e-3)
    else:
        assert isinstance(now, float)


def assert_holds_on_other_paths(now, then):
    """As `assert_holds`, but a figure that states its error is held to four of both runs'."""
    assert_holds(now, then, figures=False)
    assert sum(map(bool, _compared_within_errors(now, then))) > 10


def _compared_within_errors(now, then):
    """Yields each stored error that a figure was held to."""
    for key, old in then.items():
        if (error := f"{key}_error") in then:
            every = now[key], old, now[error], then[error]
            for one, other, *errors in zip(*map(jax.tree.leaves, every), strict=True):
                assert abs(one - other) <= 4 * np.hypot(*errors) + 1e-9 * abs(other), key
                yield errors[1]
        elif isinstance(old, dict):
            yield from _compared_within_errors(now[key], old)
        elif key == "netting_sets":
            for pair in zip(now[key], old, strict=True):
                yield from _compared_within_errors(*pair)
