"""Spot rates: from a file of quotes, and from the spot date back to today."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.formats.market.ore_keys import check_column, keyed_pair_rows, todays_quotes
from margincast.formats.market.own_rows import PAIR_NAMES, pairs_rows
from margincast.formats.sources.files import Inputs, TableSource
from margincast.inputs.fx import FxRate, route_between
from margincast.market.dates import years_between

_COLUMNS = {"pair": PAIR_NAMES, "spot": ("rate", "spot rate", "mid", "quote")}


def with_spots_read(quotes: Mapping[str, FxRate], inputs: Inputs) -> dict[str, FxRate]:
    """Each pair that names a file takes its rate, which like any quote is for the spot date."""
    found = dict(quotes)
    for pair, quote in quotes.items():
        if quote.spot_file:
            spot = _read_spot(quote.spot_file, pair, inputs)
            changes = {"spot": spot, "spot_file": None, "quoted_for": quote.quoted_for or "spot"}
            found[pair] = quote.model_copy(update=changes)
    return found


def _read_spot(source: TableSource, pair: str, inputs: Inputs) -> float:
    table = todays_quotes(source, inputs, _COLUMNS, "spot")
    if "key" in table.columns:
        table, _, named = keyed_pair_rows(table, "FX/RATE/{}", pair)
    else:
        check_column(table, "pair")
        table, named = pairs_rows(table, pair)
    rates = table.numbers("spot", required=True)
    table.reject(rates <= 0, "spot", "an FX rate is a positive number")
    table.check()
    if rates.n_unique() != 1:
        raise InputError(f"{table.name}: it has {rates.n_unique()} spot rates of {pair}: give one")
    return float(rates[0]) ** (1 if named == pair else -1)


def pairs_for_spot_date(
    quotes: Mapping[str, FxRate], with_forwards: Collection[str], inputs: Inputs
) -> list[str]:
    """Those whose `spot` is the rate for their spot date, rather than for value today.

    Forwards run from the spot date. So unless a pair says otherwise, it is among these if it leads
    from a currency `with_forwards` to the dollar.
    """
    routes = (route_between(quotes, one, "USD", inputs.name) or {} for one in with_forwards)
    beside_forwards = {pair for route in routes for pair in route}
    return [
        pair
        for pair, quote in quotes.items()
        if quote.quoted_for == "spot" or (quote.quoted_for is None and pair in beside_forwards)
    ]


def spot_time(pair: str, inputs: Inputs) -> float:
    """In years. A run with no dates has no spot lag."""
    today = inputs.valuation_date
    return (
        float(years_between(today, inputs.conventions.pair(pair).spot_day(today))) if today else 0.0
    )


def for_value_today(
    quotes: Mapping[str, FxRate],
    pairs: Collection[str],
    log_discount: Callable[[str, float], Array],
    inputs: Inputs,
) -> dict[str, FxRate]:
    """The quotes, with the carry to the spot date taken out of those of `pairs`.

    `log_discount` gives the ln P, basis included, at which a currency's FX flows are discounted.
    """
    found = dict(quotes)
    for pair in pairs:
        first, second = (log_discount(one, spot_time(pair, inputs)) for one in (pair[:3], pair[3:]))
        spot = float(quotes[pair].spot * np.exp(second - first))
        found[pair] = quotes[pair].model_copy(update={"spot": spot})
    return found
