"""Risk and margin on each path, against a literal bump and revaluation of the same paths."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import margincast
from margincast.integration.grid import TimeGrid
from margincast.market.tenors import TENOR_LABELS, TENORS
from margincast.measures.base import total
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.paths.normals import Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.run_file.load import load_job
from tests.fixed_paths import on_date, states_on, stepped_paths
from tests.fx.cases import (
    MODELS,
    RATES,
    cross_currency,
    forward,
    inflation_swap,
    market,
    with_basis,
)
from tests.support import VERSION, netted

BASIS, BASIS_POINT = -0.004, 1e-4
INFLATION = {1: 0.03, 5: 0.02}  # zero-coupon rates, by years
BOUNDS = np.arange(0.25, 2.3, 0.5)
TIMES = np.array([0.0, 0.1, 0.25, 0.6, 0.9, 1.25, 1.45, 1.55, 2.0, 3.2])
STEPS = np.union1d(TIMES[1:], [*BOUNDS, 1.4, 1.5])
CURRENCIES = ("USD", "EUR")


def document():
    trades = (
        cross_currency(reset_currency="USD", other_spread=0.001),
        forward(strike=1.12, fixing_date=1.4, end=1.5),
        forward(
            "in euros",
            notional=4e6,
            position="short",
            fixing_date=1.4,
            end=1.6,
            settlement_currency="EUR",
        ),
        inflation_swap(),
        inflation_swap(
            "yearly", type="year_on_year_inflation_swap", direction="receiver", notional=3e6
        ),
    )
    inflation = {"EUHICPXT": {"rates": {f"{years}Y": rate for years, rate in INFLATION.items()}}}
    return with_basis(market(*trades, inflation=inflation), EUR=BASIS)


@dataclass(frozen=True)
class Literal:
    """The market at `now` on one path, with bumps. Values are in dollars."""

    path: dict  # by name and time: each short rate's state, and the dollars for a euro
    now: float
    tent: tuple = ("", 0)  # whose zero rates rise by a basis point
    fx_bump: float = 0.0
    basis_bump: float = 0.0
    inflation_bump: float = 0.0

    def model_bond(self, currency, time, maturity):
        (a, sigma), length = MODELS[currency], maturity - time
        b = (1 - np.exp(-a * length)) / a
        variance = sigma**2 * (1 - np.exp(-2 * a * time)) / (2 * a)
        drift = sigma**2 * (1 - np.exp(-a * time)) ** 2 / (2 * a**2)
        x = self.path[currency, round(time, 9)]
        return np.exp(-RATES[currency] * length - b * (x + drift) - b**2 * variance / 2)

    def bond(self, currency, maturity):
        length = maturity - self.now
        height = np.interp(length, TENORS, np.eye(12)[self.tent[1]]) * (self.tent[0] == currency)
        return self.model_bond(currency, self.now, maturity) * np.exp(
            -BASIS_POINT * height * length
        )

    def with_basis(self, currency, maturity, has_risk):
        """A bump of the basis swaps' spread adds to the simple rate of each quarter from now."""
        if currency == "USD":
            return self.bond(currency, maturity)
        quarters = self.now + 0.25 * np.arange(12)
        bonds = self.model_bond("EUR", self.now, quarters) * np.exp(-BASIS * (quarters - self.now))
        logs = np.log1p(has_risk * self.basis_bump * 0.25 * bonds[1:] / bonds[:-1])
        bump = np.interp(maturity, quarters, np.append(0.0, np.cumsum(logs)))
        return self.bond("EUR", maturity) * np.exp(-BASIS * (maturity - self.now) - bump)

    def dollars(self, currency):
        return (
            1.0 if currency == "USD" else self.path["fx", round(self.now, 9)] * (1 + self.fx_bump)
        )

    def paid(self, currency, amount, time, has_risk):
        if time <= self.now + 1e-9:
            return 0.0
        return amount * self.with_basis(currency, time, has_risk) * self.dollars(currency)

    def fixing(self, time, has_risk):
        if time <= self.now + 1e-9:
            return self.path["fx", round(time, 9)]
        return self.paid("EUR", 1.0, time, has_risk) / self.paid("USD", 1.0, time, has_risk)

    def convexity(self, currency, fixing, pay):
        """The factor on an amount that is converted into that currency, and paid later.

        Its log is the covariance of the forward rate with the flow over the bond to the fixing.
        """
        if fixing <= self.now + 1e-9:
            return 1.0
        steps = np.linspace(self.now, fixing, 201)
        times = (steps[1:] + steps[:-1]) / 2

        def volatility(name, maturity):
            a, sigma = MODELS[name]
            return sigma * (1 - np.exp(-a * (maturity - times))) / a

        # The loadings of EURUSD's forward on USD, EUR and the rate, and their correlations.
        forward = [volatility("USD", fixing), -volatility("EUR", fixing), 0.09 + 0 * times]
        correlations = {"USD": [1, 0.5, 0], "EUR": [-0.5, -1, -0.2]}[currency]
        covariances = (volatility(currency, fixing) - volatility(currency, pay)) * (
            correlations @ np.array(forward)
        )
        return np.exp(covariances.mean() * (fixing - self.now))

    def growth(self, currency, start, end):
        if start <= self.now + 1e-9:
            return 1 / self.model_bond(currency, start, end)
        return self.bond(currency, start) / self.bond(currency, end)

    def level(self, time):
        years = [0, *INFLATION]
        logs = [0, *(term * np.log1p(rate) for term, rate in INFLATION.items())]
        base, level = np.exp(np.interp([self.now, time], years, logs))
        if time <= self.now:
            return level
        swap_rate = (level / base) ** (1 / (time - self.now)) - 1
        return base * (1 + swap_rate + self.inflation_bump) ** (time - self.now)

    def resetting_swap(self):
        """What SIMM counts: the coupons, and the principal of periods that have yet to reset."""
        value = 0.0
        for start, end in pairwise(BOUNDS):
            if end <= self.now + 1e-9:
                continue
            dollars = 1.12e7 if start == BOUNDS[0] else 1e7 * self.fixing(start, True)
            value += self.paid("EUR", 1e7 * (self.growth("EUR", start, end) - 1 - 0.001), end, True)
            value -= self.paid(
                "USD", dollars * (self.growth("USD", start, end) - 1 + 0.0005), end, True
            )
            if start > max(BOUNDS[0], self.now + 1e-9):
                for sign, time in ((-1, start), (1, end)):
                    value += sign * (
                        self.paid("EUR", 1e7, time, True) - self.paid("USD", dollars, time, True)
                    )
        return value

    def value(self):
        fixing = self.fixing(1.4, False)
        in_dollars, in_euros = self.convexity("USD", 1.4, 1.5), self.convexity("EUR", 1.4, 1.6)
        value = self.resetting_swap() + self.paid(
            "USD", 1e7 * (fixing * in_dollars - 1.12), 1.5, False
        )
        value -= self.paid("EUR", 4e6 * (1 - 1.15 * in_euros / fixing), 1.6, False)
        flows = [(4.0, 1e7 * (self.level(4.0) - 1.021**4))]
        flows += [
            (end, -3e6 * (self.level(end) / self.level(end - 1) - 1.021)) for end in (1, 2, 3, 4)
        ]
        ahead = ((time, amount) for time, amount in flows if time > self.now + 1e-9)
        return value + self.dollars("EUR") * sum(
            amount * self.bond("EUR", time) for time, amount in ahead
        )

    def slope(self, key, unit):
        up, down = (replace(self, **{key: size}).value() for size in (1e-5, -1e-5))
        return (up - down) / 2e-5 * unit

    def crif(self):
        """By risk type and qualifier, for each label."""
        risks = {
            ("Risk_IRCurve", name): [
                replace(self, tent=(name, k)).value() - self.value() for k in range(12)
            ]
            for name in CURRENCIES
        }
        return risks | {
            ("Risk_FX", "EUR"): [self.slope("fx_bump", 0.01)],
            ("Risk_XCcyBasis", "EUR"): [self.slope("basis_bump", BASIS_POINT)],
            ("Risk_Inflation", "EUR"): [self.slope("inflation_bump", BASIS_POINT)],
        }


def simm_of(risks):
    rows = [
        (
            "RatesFX",
            kind,
            name,
            *((label, "OIS") if len(amounts) > 1 else (None, None)),
            "USD",
            amount,
            amount,
        )
        for (kind, name), amounts in risks.items()
        for label, amount in zip(TENOR_LABELS, amounts, strict=False)
    ]
    columns = [
        "ProductClass",
        "RiskType",
        "Qualifier",
        "Label1",
        "Label2",
        "AmountCurrency",
        "Amount",
        "AmountUSD",
    ]
    (margin,) = margincast.simm_margin(
        pl.DataFrame(rows, columns, orient="row"), simm=VERSION
    ).totals.values()
    return margin


@pytest.mark.slow
def test_resets_ndfs_basis_and_inflation():
    job = load_job(document())
    book, times = net_netting_set(job, only_times=TIMES).book, np.append(0.0, STEPS)
    normals = 1.5 * np.random.default_rng(0).standard_normal((5, len(STEPS), 3))
    paths = stepped_paths(book, STEPS, normals)
    whole = book.on(TimeGrid.of(TIMES)).risk(states_on(paths, book, TIMES))
    series = {name: paths[name][0](times) for name in CURRENCIES}
    series["fx"] = np.exp(paths["EUR"][2](times))
    for date, now in enumerate(TIMES):
        risk = on_date(whole, date)
        margins = total(margin_of(job).figures([risk]))
        found = {key[:2]: block for key, block in risk.sensitivities.items()}
        for number, margin in enumerate(margins):
            path = {
                (name, round(time, 9)): values[row, number]
                for name, values in series.items()
                for row, time in enumerate(times)
            }
            expected = Literal(path, now).crif()
            for key, amounts in expected.items():
                # The basis delta is to first order in a quarter's interest.
                allowed = {"rel": 2e-3} if key[0] == "Risk_XCcyBasis" else {"rel": 1e-6}
                assert found[key][:, number] == pytest.approx(amounts, abs=2e-3, **allowed), (
                    now,
                    key,
                )
            assert margin == pytest.approx(simm_of(expected), rel=1e-4), now


def test_the_simulated_rate_has_the_forward_of_the_basis():
    book = netted(document()).book
    draws = Draws.of(Sampler(1, sobol=False), (0,), range(40_000 // 64 * 64))
    states = Simulation(book, [book.on(TimeGrid.of(np.array([3.0])))]).states(draws)
    mean = np.mean(states.discounts * states.fx_rate("EUR", states.times))
    assert mean == pytest.approx(1.1 * np.exp(-3 * (RATES["EUR"] + BASIS)), rel=5e-4)
