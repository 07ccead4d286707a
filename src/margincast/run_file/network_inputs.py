"""The names of all that a state can change in a run's market."""

from collections.abc import Collection, Iterator, Mapping
from itertools import permutations
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from margincast.basics.fields import FxLevel, FxVolatility, Number, Rate, Spread
from margincast.errors import suggest
from margincast.inputs.models import CirPlusPlus, Reversion, Volatility
from margincast.inputs.run import Run
from margincast.market.pairs import market_pair
from margincast.market.tenors import tents
from margincast.models.gaussian import VasicekCurve
from margincast.models.moves import parameters_of
from margincast.netting.job import Job
from margincast.states.coordinates import (
    BASIS,
    BETAS,
    CURVE,
    DAYS,
    KNOT_LABELS,
    KNOTS,
    MAX_DAYS,
    QUOTES,
    STRIKE_OFFSET,
    Action,
    Input,
    Quantity,
)
from margincast.states.readings import spot_quantity, spread_quantities
from margincast.trades.base import RatesTrade

_PARALLEL = (1.0,) * len(KNOTS)
_AT_KNOT = {f"zero_{label}": place for place, label in enumerate(KNOT_LABELS)}


class Choice(NamedTuple):
    input: Input
    field: Any  # the type that reads its values


def choices_of(spec: Run, job: Job) -> dict[str, Choice]:
    """Every input that this run can have, but for those of a history."""
    choices: dict[str, Choice] = {}
    for currency, market in job.rates.items():
        for key, choice in _of_currency(spec, job, currency):
            choices |= dict.fromkeys(names_of(job, currency, key), choice)
        for quantity in spread_quantities(market):
            choices[f"{quantity.owner}.basis"] = _shift(quantity)
    if job.fx:
        for currency, pair in zip(job.fx.currencies[1:], job.fx.pairs, strict=True):
            volatility = Input(Quantity(currency, "volatility"))
            choices[f"{pair}.volatility"] = Choice(volatility, FxVolatility)
            choices[f"{pair}.spot"] = Choice(Input(spot_quantity(job, currency)), FxLevel)
        for one, other in permutations(job.fx.currencies, 2):
            choices[f"{one}{other}.volatility_scale"] = _quote_scale(market_pair(one, other))
    if any(isinstance(trade, RatesTrade) and trade.strike.from_par for trade in job.trades):
        choices[STRIKE_OFFSET.key] = Choice(Input(STRIKE_OFFSET), Spread)
    if job.valuation_date:
        choices[DAYS.key] = Choice(Input(DAYS), Annotated[Number, Field(ge=0, le=MAX_DAYS)])
    return choices


def names_of(job: Job, currency: str, key: str) -> list[str]:
    """A bare key belongs to the run's own currency."""
    return [key] * (currency == job.currency) + [f"{currency}.{key}"]


def _of_currency(spec: Run, job: Job, currency: str) -> Iterator[tuple[str, Choice]]:
    def setting(key: str, field: Any, quantity: str = "") -> tuple[str, Choice]:
        return key, Choice(Input(Quantity(currency, quantity or key)), field)

    rates, given = job.rates[currency].rates, spec.rates[currency]
    present = parameters_of(rates.model.dynamics)
    if isinstance(given.model, CirPlusPlus):
        fields = CirPlusPlus.model_fields
        yield from (setting(key, fields[key].rebuild_annotation()) for key in present)
    elif len(present["sigma"]) > 1:
        yield setting("a", Reversion)
        scale = Input(Quantity(currency, "sigma"), Action.SCALES)
        yield "sigma_scale", Choice(scale, Annotated[Number, Field(ge=0, le=10)])
    else:
        yield from (setting("a", Reversion), setting("sigma", Volatility))
    if isinstance(rates.model.curve, VasicekCurve):
        yield from (setting("theta", Rate), setting("r0", Rate))
    else:
        has_betas = given.curve and (given.curve.type == "nelson-siegel" or given.curve.fit)
        yield from (setting(key, Rate, key if has_betas else f"added {key}") for key in BETAS)
        for key, knot in _AT_KNOT.items():
            yield key, _shift(Quantity(currency, CURVE), tuple(np.eye(len(KNOTS))[knot]))
    if rates.cross_currency_basis is not None:
        yield "basis", _shift(Quantity(currency, BASIS))
    yield "volatility_scale", _quote_scale(currency)


def _shift(quantity: Quantity, shape: tuple[float, ...] = _PARALLEL) -> Choice:
    return Choice(Input(quantity, Action.SHIFTS, shape), Spread)


def _quote_scale(underlying: str) -> Choice:
    scale = Input(Quantity(underlying, QUOTES), Action.SCALES)
    return Choice(scale, Annotated[Number, Field(ge=0.01, le=10)])


def between_tenors(chosen: Mapping[str, Input]) -> dict[str, Input]:
    """Each shift at a tenor falls to 0 at its curve's neighbouring chosen tenors."""
    knots = {name: _AT_KNOT.get(name.rpartition(".")[2]) for name in chosen}
    inputs = dict(chosen)
    for name, one in chosen.items():
        if (knot := knots[name]) is not None:
            on_curve = (knots[other] for other in chosen if chosen[other].quantity == one.quantity)
            own = sorted(place for place in on_curve if place is not None)
            shape = tents(KNOTS, KNOTS[own])[own.index(knot)]
            inputs[name] = one._replace(shape=tuple(shape.tolist()))
    return inputs


def name_among(written: str, names: Collection[str]) -> str | None:
    folded = written.replace("/", "").casefold()
    return next((name for name in names if name.casefold() == folded), None)


def why_not(name: str, choices: Mapping[str, Choice]) -> str:
    """The cause and the remedy, for a name that is not among the choices."""
    key = name.rpartition(".")[2]
    if name == STRIKE_OFFSET.key:
        return 'moves only trades with fixed_rate = "par", and the book has none: remove it'
    if name == DAYS.key:
        return "counts from the run's valuation_date, and it has none: give one"
    if f"{name}_scale" in choices and key == "sigma":
        return f"sigma is piecewise here: give {name}_scale, a factor on every piece"
    if key == "basis":
        return "shifts a currency's `basis`, or a curve under `projection`, which this run lacks"
    keys = {other.rpartition(".")[2] for other in choices}
    if key in {*BETAS, *_AT_KNOT, "theta", "r0", "x0"} - keys:
        usual = [other for other in choices if "zero_" not in other and "volatility" not in other]
        return f"is not a parameter of this model: use one of: {', '.join(usual)}"
    if key.startswith("zero_") and key not in _AT_KNOT:
        return f"is not a tenor that can be shifted: use one of: {', '.join(_AT_KNOT)}"
    return f"is not an input of this run: {suggest(name, choices)}"
