"""One job, with its files read: the trades, the market and what to compute."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import MAX_YEARS, Tenor
from margincast.errors import InputError
from margincast.integration.credit import Credit
from margincast.integration.funding import CollateralFunding, FundingCost
from margincast.integration.grid import EXACT, SUM
from margincast.market.conventions import SHIPPED, Conventions
from margincast.market.curves import Curve
from margincast.market.dates import TIME_TOLERANCE, add_tenors, years_between
from margincast.market.fixings import Fixings
from margincast.market.fx_volatilities import FxVolatilities
from margincast.market.indices import Index
from margincast.market.inflation import PriceIndex
from margincast.market.steps import Steps
from margincast.market.surface import VolatilitySurface
from margincast.measures.group import Member
from margincast.measures.house import House
from margincast.models.calibration import CalibrationInputs
from margincast.models.convexity import Growths, RateVolatility
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import InflationFactor, Market, RatesModel, factor_name
from margincast.netting.agreements import Agreements, group_funding
from margincast.netting.scope import regulations_of
from margincast.simm.calibration import SimmParameters
from margincast.simm.risk import in_set
from margincast.supplied.portfolio import SuppliedSet
from margincast.trades.base import Trade

MAX_DATES = 20_000


@dataclass(frozen=True)
class RatesMarket:
    """One currency's section of the run."""

    currency: str
    rates: RatesModel
    indices: tuple[Index | None, ...]  # of each curve that was given. The first also discounts.
    usd_rate: float  # US dollars per unit
    last_pillar: float = np.inf  # years; curves are extrapolated past it
    usual_indices: tuple[Index, ...] = ()  # that a new trade is likely to be on
    volatilities: VolatilitySurface | None = None  # at which options are priced
    yearly_accrual: float = 1.0  # of its usual index, for a year of model time: as 365 / 360
    has_model: bool = True  # else its rates are deterministic
    price_indices: Mapping[str, PriceIndex] = field(default_factory=dict)  # by name
    calibration: CalibrationInputs | None = None  # if its model was fitted

    @property
    def rate_volatility(self) -> RateVolatility:
        """What its convexity adjustments come from."""
        dynamics = GaussianDynamics(*self.rates.model.dynamics.normal_terms)
        return RateVolatility(dynamics, self.volatilities, self.yearly_accrual)

    def with_price_indices(
        self,
        indices: Sequence[tuple[PriceIndex, Curve]],
        correlations: Mapping[str, Mapping[str, float]],
    ) -> "RatesMarket":
        """Each has its curve. `correlations` are by name, for those that have a volatility."""
        own, factors = {}, list[InflationFactor | None]()
        for index, _ in indices:
            with_each = correlations.get(index.name, {})
            own[index.name] = replace(index, correlations=with_each)
            dynamics = GaussianDynamics(0.0, Steps.constant(index.volatility or 0.0))
            factors.append(
                InflationFactor(dynamics, with_each[self.currency]) if with_each else None
            )
        curves = tuple(curve for _, curve in indices)
        rates = self.rates._replace(inflation=curves, inflation_factors=tuple(factors))
        return replace(self, rates=rates, price_indices=own)

    def growth_variance(self, start: Array, end: Array) -> Array:
        """Of the log of the overnight rate's growth over each of these periods, in years."""
        forward = np.exp(self.log_discount(0, start) - self.log_discount(0, end))
        return self.rate_volatility.variance(Growths(start, start, end, end > start, forward))

    def log_discount(self, curve: int, times: Array) -> Array:
        """Today's. A curve that was not given is the discount curve, on another sub-curve."""
        bases = self.rates.bases
        basis = bases[curve - 1].log_discount(times) if 0 < curve <= len(bases) else 0.0
        return self.rates.model.log_discount(times) + basis


@dataclass(frozen=True)
class FxMarket:
    """Rates are units of the run's currency per unit of each other one."""

    currencies: tuple[str, ...]  # the run's first
    pairs: tuple[str, ...]  # as the user quoted them, for each currency after the first
    fx: Fx
    volatilities: Mapping[str, FxVolatilities] = field(default_factory=dict)  # by market pair
    has_spot_lag: bool = False  # whether any rate was quoted for its spot date, and not for today

    def among(self, currencies: Sequence[str]) -> Fx:
        """The same market for fewer currencies. The run's own stays first."""
        rates = np.array([self.currencies.index(currency) for currency in currencies])
        pairs = rates[1:] - 1
        drivers = np.concatenate([rates, len(self.currencies) + pairs])
        correlation = self.fx.correlation[np.ix_(drivers, drivers)]
        return Fx(self.fx.spots[pairs], self.fx.volatilities[pairs], correlation)

    def pair_of(self, currency: str) -> str:
        return self.pairs[self.currencies.index(currency) - 1]


@dataclass(frozen=True)
class MarginTerms:
    """How initial margin is found from risk, and how much of it is exchanged."""

    parameters: SimmParameters
    sensitivities: str = "par"
    valuation_curve: str = "model"
    side: str = "post"
    threshold: float = 0.0  # the CSA's: only margin above it is exchanged
    has_basis_risk: bool = False  # whether cross-currency swaps have SIMM's Risk_XCcyBasis
    # For the job of one group: its netting sets, unless it is one set with no minimum transfer.
    members: tuple[Member, ...] = ()
    house: House | None = None  # if it is our account at a clearing house

    @property
    def sign(self) -> float:
        """What turns our risk into that of the side which collects."""
        return 1.0 if self.side == "collect" else -1.0

    @property
    def on_pillars(self) -> bool:
        return self.valuation_curve == "pillars"


@dataclass(frozen=True)
class CloseOutTerms:
    """What the CSA says of a default. Amounts are in the run's currency."""

    days: int = 14  # calendar days from the last exchange of collateral to the close-out
    flows: str = "paid"  # or "unpaid": the trades' own, in those days
    vm_threshold: float = 0.0
    minimum_transfer: float = 0.0


@dataclass(frozen=True)
class GridTerms:
    """The dates that are reported, and how the profile becomes MVA."""

    steps: int | None = None
    every: Tenor | None = None
    chosen_integration: str | None = None  # None for the default
    horizon: float | None = None  # that `steps` divide, if not each netting set's own life

    @property
    def integration(self) -> str:
        return self.chosen_integration or (SUM if self.steps else EXACT)

    def times(self, last_payment: float, today: dt.date | None) -> Float[Array, " date"]:
        """In years, from 0 to the first one on or after the last payment."""
        if last_payment <= 0:
            return np.zeros(1)
        last_payment = self.horizon or last_payment
        count = last_payment / self.every.years if self.every else self.steps or 1
        if count > MAX_DATES:
            raise InputError(f"grid: {count:,.0f} dates are past the limit of {MAX_DATES:,}")
        if self.every is None:
            return np.arange(count + 1) * last_payment / count
        # Two spare steps, as months differ in length.
        steps = np.arange(int(count) + 3)
        if today is None:
            times = steps * self.every.years
        else:
            days = add_tenors(np.array([today], dtype="datetime64[D]"), self.every, steps, "none")
            times = years_between(today, days)
        if times[1] > MAX_YEARS:
            raise InputError(
                f"grid.every: a step of {self.every} ends past the limit of {MAX_YEARS} years of "
                "365 days: use a shorter one"
            )
        return times[: np.searchsorted(times, last_payment - TIME_TOLERANCE) + 1]


@dataclass(frozen=True)
class Job:
    """A run with its files read and its market built. It holds no file and can go to a worker."""

    name: str  # of the run file, for messages
    currency: str
    valuation_date: dt.date | None
    trades: tuple[Trade, ...]
    # The run's own currency, the traded ones, and the dollar if the run can simulate it.
    rates: Mapping[str, RatesMarket]
    fixings: Fixings
    margin: MarginTerms
    grid: GridTerms
    funding: FundingCost
    conventions: Conventions = SHIPPED
    credit: Credit | None = None
    close_out: CloseOutTerms = CloseOutTerms()
    agreements: Agreements = field(default_factory=Agreements)
    collateral: float = 1.0  # that a unit of margin takes to post
    counterparties: Mapping[str | None, str] = field(
        default_factory=dict
    )  # by netting set, if stated
    places: Mapping[str, str] = field(default_factory=dict)  # where each trade id was given
    notes: tuple[str, ...] = ()  # for the result: warnings, and how the market was built
    fx: FxMarket | None = None  # if there are several currencies
    files: frozenset[Path] = frozenset()  # that were read
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of each input
    # A supplied CRIF, by netting set; under None if the job names none.
    supplied: Mapping[str | None, SuppliedSet] = field(default_factory=dict)
    # The ids whose rows in it count for one side alone: to post, or to collect.
    one_sided: frozenset[str] = frozenset()
    # Further currencies, whose curves serve only the annuities of supplied deltas.
    supplied_rates: Mapping[str, RatesMarket] = field(default_factory=dict)
    # By id, for a trade that stands for one outcome of an exercise: it counts by that chance.
    chances: Mapping[str, float] = field(default_factory=dict)

    @property
    def netting_set(self) -> str | None:
        """The first one's name. None if the job names none."""
        return self.trades[0].netting_set if self.trades else next(iter(self.supplied), None)

    @property
    def annuity_markets(self) -> dict[str, RatesMarket]:
        """Those whose curves can give a supplied delta its annuity, the run's own first."""
        return {**self.rates, **self.supplied_rates}

    def regulations_of(self, trade: Trade) -> tuple[str, ...] | None:
        """As `scope.regulations_of`, for the job of one group. They name a member's netting set."""
        if not self.margin.members:
            return regulations_of(trade, next(iter(self.supplied.values()), None))
        name, supplied = trade.netting_set or "", self.supplied.get(trade.netting_set)
        if (own := regulations_of(trade, supplied)) is None:
            return None
        return tuple(in_set(name, one) for one in own) or self.every_regulation(trade.netting_set)

    def every_regulation(self, netting_set: str | None) -> tuple[str, ...]:
        """Likewise, for a trade that counts under all those of its netting set."""
        supplied = self.supplied.get(netting_set)
        every = sorted(supplied.ratios) if supplied else [""]
        return tuple(in_set(netting_set or "", one) for one in every if self.margin.members)

    @property
    def group(self) -> str | None:
        """For the job of one group, its name. A set that shares no threshold has its own."""
        return self.agreements.group_of(self.netting_set)

    @property
    def place(self) -> str:
        """For messages about the job of one group."""
        kind = "group" if self.group in self.agreements.groups else "netting set"
        return f"{self.name}: {kind} {self.group}" if self.group else f"{self.name}: its one {kind}"

    @property
    def cost(self) -> FundingCost:
        """Of posting a unit of margin, with any haircut on the collateral."""
        return CollateralFunding(self.funding, self.collateral)

    def market(self, currencies: Sequence[str]) -> Market:
        """Today's market in these currencies, of which the run's own must be the first."""
        rates = tuple(self.rates[currency].rates for currency in currencies)
        fx = self.fx.among(currencies) if self.fx and len(currencies) > 1 else None
        indices = [
            (factor_name(currency, index.number), index.correlations)
            for currency in currencies
            for index in self.rates[currency].price_indices.values()
            if index.volatility is not None
        ]
        drivers = [
            *currencies,
            *(name for name, _ in indices),
            *(f"fx {one}" for one in currencies[1:]),
        ]
        correlation = np.array([[own[driver] for driver in drivers] for _, own in indices])
        usd_rate = np.float64(self.rates[self.currency].usd_rate)
        return Market(rates, fx, usd_rate, correlation if indices else None)

    def fx_spot(self, currency: str) -> float:
        """Today's units of the run's currency for one of this."""
        return self.rates[currency].usd_rate / self.rates[self.currency].usd_rate

    @property
    def netting_sets(self) -> list[str]:
        """The names that it has, in order of first appearance."""
        names = [*(trade.netting_set for trade in self.trades), *self.supplied]
        return list(dict.fromkeys(filter(None, names)))

    def by_group(self) -> dict[str | None, "Job"]:
        """A job for each group of netting sets that share a threshold, and for each other set.

        If no set is named there is one, under None.
        """
        group_of = self.agreements.group_of
        members: dict[str | None, list[Trade]] = {group_of(name): [] for name in self.netting_sets}
        for trade in self.trades:
            members.setdefault(group_of(trade.netting_set), []).append(trade)
        return {name: self.for_group(name, own) for name, own in (members or {None: []}).items()}

    @property
    def on_plain_terms(self) -> "Job":
        """For trades that are valued on their own: in no group or house, and beside no CRIF."""
        return replace(self, supplied={}, agreements=Agreements()).for_group(None, ())

    def of_groups(self, names: Collection[str | None]) -> "Job":
        """With the trades and the supplied risk of these groups alone."""
        group_of = self.agreements.group_of
        trades = tuple(one for one in self.trades if group_of(one.netting_set) in names)
        supplied = {name: one for name, one in self.supplied.items() if group_of(name) in names}
        return replace(self, trades=trades, supplied=supplied)

    def of_set(self, name: str | None) -> "Job":
        """With one netting set's trades and supplied risk alone, on this job's terms."""
        trades = tuple(one for one in self.trades if (one.netting_set or None) == (name or None))
        supplied = {own: one for own, one in self.supplied.items() if own == (name or None)}
        return replace(self, trades=trades, supplied=supplied)

    def for_group(self, name: str | None, trades: Sequence[Trade]) -> "Job":
        """With these trades, on that group's terms. This job must be a whole run's."""
        agreements, house = self.agreements, self.agreements.houses.get(name or "")
        sets = agreements.sets_of(name or "")
        funding, collateral, members = group_funding(
            {one: agreements.of(one) for one in sets}, self.funding
        )
        is_plain = name not in agreements.groups and not members[0].minimum_transfer
        margin = replace(
            self.margin,
            threshold=agreements.threshold_of(name),
            members=() if is_plain else members,
            house=house,
        )
        supplied = {own: one for own, one in self.supplied.items() if (own or "") in sets}
        return replace(
            self,
            trades=tuple(trades),
            margin=margin,
            funding=funding,
            collateral=collateral,
            supplied=supplied,
        )
