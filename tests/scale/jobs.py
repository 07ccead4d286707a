"""Small jobs, and how their results are compared."""

import pytest

from tests.support import run, swap

SIMULATED = {"method": "mc", "seed": 3, "paths": 4096}


def sets_job(count=10, **changes):
    trades = [
        swap(f"T{n}", netting_set=f"N{n}", end=3.0 + n % 3, notional=1e6 + n) for n in range(count)
    ]
    return run(*trades, **{"grid": {"every": "6M"}} | changes)


def paths_job():
    """Four stretches of dates."""
    return run(swap(), steps=60)


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}/{key}")
    else:
        yield path, value


def assert_same(document, expected, rounding=1e-9):
    """Two processes can add in different orders, so figures agree only to their rounding.

    That is relative for a large figure, and absolute for an error or a value that cancels.
    """

    def near(value):
        return pytest.approx(value, rel=1e-11, abs=rounding) if isinstance(value, float) else value

    assert dict(leaves(document)) == {path: near(value) for path, value in leaves(expected)}
