import json
from dataclasses import dataclass

import pytest
from hypothesis import settings
from jaxtyping import install_import_hook

import tests.shapes  # noqa: F401
from margincast.cli import main

# From here on, each call checks the array shapes that its annotations state.
_ENGINE = """analytics integration measures methods netting network paths pricing states supplied
market.tenors"""
install_import_hook([f"margincast.{name}" for name in _ENGINE.split()], "tests.shapes.check_shapes")


settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def small_reproduction(monkeypatch):
    """`reproduce` on one small book, in seconds."""
    from margincast.network.experiments import SCALES, Scale
    from margincast.network.study import STUDIES
    from tests.network.cases import RUN, STATE

    study = STUDIES["vasicek"]._replace(portfolio_state=STATE)
    monkeypatch.setattr("margincast.api.reproduce.STUDIES", {"vasicek": study})
    monkeypatch.setattr("margincast.api.reproduce.paper_run", lambda *_: RUN)
    monkeypatch.setitem(SCALES, "quick", Scale("tuned", (256, 4096), 2, 2, 32))


@pytest.fixture
def few_fresh_states(monkeypatch):
    """For a test of training that does not read the network's own error."""
    from margincast.network import training

    def sizes(*given):
        return default(*given)._replace(stopping=16, fresh=2)

    default = training.default_sizes
    monkeypatch.setattr("margincast.network.learning.default_sizes", sizes)


@pytest.fixture
def long_series(monkeypatch):
    """For a check of the formulas that is closer than a table's series usually is."""
    monkeypatch.setattr("margincast.pricing.tables.series._DROPPED", 1e-13)
