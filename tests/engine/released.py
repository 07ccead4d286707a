"""Small runs through every route of the engine, whose figures from release 0.1.0 are stored.

They all use `steps` and pseudo-random draws. Those that give their errors have other draws now.
"""

import numpy as np

import margincast
from margincast.api.train import read_problem
from margincast.network.dataset import labeller
from tests.network.cases import RUN
from tests.support import rates, run, swap, swaption, three_currencies

PSEUDO = {"method": "mc", "paths": 256, "sampler": "pseudo"}
BOOK = [swap("a", end=7.0, notional=5e6), swap("b", direction="receiver", start=0.75, end=4.75)]
LINEAR = run(*BOOK, simm={"sensitivities": "par"})
OPTION = run(swaption(), simm={"side": "collect"})
TWO_CURVES = run(
    swap("ois", end=7.0, index="SOFR", float_frequency="1Y", fixed_rate=0.01),
    swap("term", direction="receiver", start=0.25, end=6.25, index="USD-LIBOR-6M"),
    rates={"USD": rates() | {"projection": {"USD-LIBOR-6M": {"type": "flat", "rate": 0.034}}}},
    simm={"sensitivities": "par"},
)
CIR = {"type": "cir++", "a": 0.1, "sigma": 0.05, "theta": 0.02, "x0": 0.03}


def profile(document, **numerics):
    result = margincast.dim(document, **numerics)
    today = [result.spot_im, result.npv]
    errors = {"error": result.error, "mva error": result.mva_error} if numerics else {}
    return errors | {"dim": result.dim, "mva": [result.mva], "today": today, **result.dim_by_type}


def crif(document):
    return {"amounts": margincast.crif(document)["Amount"].abs().sort().tail(40).to_numpy()}


def change(document, add, unwind=(), **numerics):
    found = margincast.what_if(document, add, unwind, **numerics)
    (own,) = found.netting_sets
    errors = {
        "error": own.dim_error,
        "spread error": found.spread_bp * found.error / own.incremental_mva,
    }
    return {"dim": own.incremental_dim, "spread": [found.spread_bp]} | (errors if numerics else {})


def shares(document, **numerics):
    trades = margincast.allocate(document, **numerics).trades
    return {name: [getattr(one, name) for one in trades] for name in ("mva", "dim", "spot_im")}


def greeks(document, **numerics):
    frame = margincast.greeks(document, **numerics).to_frame()
    errors = {"error": frame["error"].to_numpy()} if numerics else {}
    return {"values": frame["value"].to_numpy()} | errors


def labels():
    problem = read_problem(RUN)[1]
    states = problem.domain.from_unit(np.linspace(0.05, 0.95, 15).reshape(3, 1, 5))
    return {"labels": labeller(problem, False).labels(problem.markets_at(states[:, 0]), 0, (0, 0))}


CASES = {
    "quadrature": lambda: profile(LINEAR),
    "quadrature on two curves": lambda: profile(TWO_CURVES),
    "paths on two curves": lambda: profile(TWO_CURVES, **PSEUDO),
    "paths of three currencies": lambda: profile(three_currencies(3e5, "collect"), **PSEUDO),
    "paths of cir++": lambda: profile(
        run(swap(), rates={"USD": rates() | {"model": CIR}}), **PSEUDO
    ),
    "crif": lambda: crif(three_currencies()),
    "what-if by quadrature": lambda: change(LINEAR, swap("new", start=0.3, end=3.3), "b"),
    "what-if on paths": lambda: change(OPTION, swap("new", end=4.0), **PSEUDO),
    "allocation by quadrature": lambda: shares(LINEAR),
    "greeks by quadrature": lambda: greeks(run(*BOOK)),
    "greeks on paths": lambda: greeks(OPTION, **PSEUDO),
    "labels by quadrature": labels,
}
