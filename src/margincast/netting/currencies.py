"""Which currencies a netting set simulates, and whether their models can do what it needs."""

from collections.abc import Sequence

from margincast.errors import InputError, warn
from margincast.market.tenors import BASIS_POINT
from margincast.models.base import Ability, Dynamics
from margincast.netting.job import Job
from margincast.pricing.positions import NettedBook

# The largest risks that a unit of notional × years can have: a delta per basis point, vega times
# volatility at the money, and an FX delta at 10% from par.
_DELTA, _VEGA, _FX_DELTA = BASIS_POINT, 5e-3, 1e-3
# How many times larger than that they are allowed to grow in dollars, as rates and FX move.
_HEADROOM = 10.0
_MOST_FX_VARIANCE = 6.0  # of the log of an FX rate, at its currency's last payment


def simulated_currencies(job: Job, books: Sequence[NettedBook], method: str) -> tuple[str, ...]:
    """The run's own first, then the traded ones, and the dollar if SIMM's thresholds need it.

    Those thresholds are in dollars. If the run models the dollar they convert at each path's rate,
    whether or not a dollar trade is held. A book that cannot come near them is spared that work,
    as it changes nothing.
    """
    needed = {job.currency, *(currency for book in books for currency in book.currencies)}
    if "USD" not in needed and _can_simulate_dollar(job, needed) and _is_concentrated(job, books):
        if method == "quadrature":
            warn(
                "quadrature converts SIMM's dollar thresholds at today's rate, though the run "
                "models the dollar and the book is large enough to meet them: use method auto"
            )
        else:
            needed.add("USD")
    currencies = tuple(currency for currency in job.rates if currency in needed)
    _check_models(job, books, currencies)
    _check_fx_variances(job, books)
    return currencies


def _dynamics(job: Job, currency: str) -> Dynamics:
    return job.rates[currency].rates.model.dynamics


def _can_simulate_dollar(job: Job, others: set[str]) -> bool:
    return "USD" in job.rates and all(
        Ability.JOINT_STEPS in _dynamics(job, currency).abilities for currency in (*others, "USD")
    )


def _is_concentrated(job: Job, books: Sequence[NettedBook]) -> bool:
    """Whether any concentration threshold is within reach, if no risk offset any other."""
    if any(one.layout.currencies[1:] for book in books for one in book.positions):
        return True  # some thresholds for FX delta and vega are too low to rule out by size
    rates, fx = job.margin.parameters.rates, job.margin.parameters.fx
    for currency in {currency for book in books for currency in book.curves}:
        holders = [book for book in books if currency in book.curves]
        gross = sum(abs(book.events[currency].size).sum() for book in holders)
        supplied = sum(book.run_off.gross_rates_delta(currency) for book in books if book.run_off)
        gross += supplied / _DELTA / job.fx_spot(currency)
        dollars = _HEADROOM * gross * job.rates[currency].usd_rate
        group = rates.threshold_groups.index(currency)
        limits = [rates.delta_thresholds[group] / _DELTA]
        if any(one.pricer.has_vega for book in holders for one in book.positions_in(currency)):
            limits.append(rates.vega_thresholds[group] / _VEGA)
        if currency != job.currency:
            limits.append(fx.delta_thresholds[fx.threshold_groups.index(currency)] / _FX_DELTA)
        if dollars > min(limits):
            return True
    return False


def _check_models(job: Job, books: Sequence[NettedBook], currencies: Sequence[str]) -> None:
    for currency in currencies:
        needs = {Ability.JOINT_STEPS: "a book in several currencies"} if currencies[1:] else {}
        for book in books:
            for position in book.positions_in(currency):
                for ability, (what, claim) in position.pricer.needs().items():
                    trade = book.trades[position.trade_of_claim[claim]]
                    needs.setdefault(ability, f"{what} {trade.id}")
        dynamics = _dynamics(job, currency)
        if lacking := [
            what for ability, what in needs.items() if ability not in dynamics.abilities
        ]:
            raise InputError(
                f"{job.name}: rates.{currency}.model: {dynamics.name} does not cover "
                f"{lacking[0]}: use hull-white or vasicek"
            )


def _check_fx_variances(job: Job, books: Sequence[NettedBook]) -> None:
    """A lognormal rate's mean rests on paths that become too rare to sample as its variance grows,
    and the paths that are sampled then understate their own error too.
    """
    for book in books:
        for currency in set(book.curves) - {job.currency}:
            assert job.fx
            volatility = float(job.fx.among([job.currency, currency]).volatilities[0])
            years = max(one.pricer.last_payment for one in book.positions_in(currency))
            if volatility**2 * years > _MOST_FX_VARIANCE:
                raise InputError(
                    f"{job.name}: fx.{job.fx.pair_of(currency)}.volatility: {volatility:.0%} over "
                    f"the {years:.1f} years of the {currency} trades is a variance of "
                    f"{volatility**2 * years:.1f}, and past {_MOST_FX_VARIANCE:g} paths cannot "
                    "find the mean: check the volatility"
                )


def quadrature_obstacle(
    job: Job, books: Sequence[NettedBook], currencies: Sequence[str]
) -> str | None:
    """Why quadrature does not apply, if it does not."""
    if not any(book.currencies for book in books):
        return None
    if any(currency != job.currency for book in books for currency in book.currencies):
        return "a book in a currency other than the run's"
    for position in (position for book in books for position in book.positions):
        if position.pricer.reads_path:
            return f"a book with {position.pricer.description}"
    if Ability.GAUSSIAN_LAW not in _dynamics(job, job.currency).abilities:
        return "a model that is not Gaussian"
    if len(currencies) > 1:
        return "a book that can meet SIMM's thresholds, which move with the simulated dollar"
    return None
