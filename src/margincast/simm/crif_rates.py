"""Interest-rate margin of CRIF rows, by the formulas that also run along paths."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from margincast.basics.arrays import Array, namespace
from margincast.simm.calibration import TENOR_LABELS, SimmParameters
from margincast.simm.crif import (
    RATES_DELTAS,
    RATES_VEGAS,
    SUB_CURVES,
    Codes,
    Crif,
    RiskMeasure,
    RiskType,
    Rows,
)
from margincast.simm.formulas import Bucket, across_currencies
from margincast.simm.groups import Groups
from margincast.simm.rates import (
    curvature_across_currencies,
    rates_curvature_bucket,
    rates_delta_bucket,
    rates_delta_rule,
    rates_vega_bucket,
    rates_vega_rule,
)

_TENORS = len(TENOR_LABELS)
_CURVE_FACTORS = len(SUB_CURVES) * _TENORS
# Bounds the dense [factor, book] arrays, however many portfolios a file holds.
_BOOKS_AT_ONCE = 16_384


def rates_measures(rows: Rows, crif: Crif, parameters: SimmParameters) -> Iterator[RiskMeasure]:
    if (deltas := rows.of(*RATES_DELTAS)).size:
        yield _delta_measure(deltas, crif, parameters)
    if (vegas := rows.of(*RATES_VEGAS)).size:
        yield from _vega_measures(vegas, crif, parameters)


def _delta_measure(deltas: Rows, crif: Crif, parameters: SimmParameters) -> RiskMeasure:
    factors = np.select(
        [deltas.risk_type == RiskType.Risk_IRCurve, deltas.risk_type == RiskType.Risk_Inflation],
        [deltas.label * _TENORS + deltas.tenor, _CURVE_FACTORS],
        _CURVE_FACTORS + 1,
    )
    delta_rule = partial(
        rates_delta_rule,
        parameters,
        curves=len(SUB_CURVES),
        usd_rate=crif.usd_rate,
        inflation=True,
        basis=True,
    )
    return _measure(
        "Delta",
        _Currencies(deltas, factors, _CURVE_FACTORS + 2, crif),
        lambda amounts, currency: rates_delta_bucket(amounts, delta_rule(currency)),
        partial(across_currencies, correlation=parameters.rates.currency_correlation),
    )


def _vega_measures(vegas: Rows, crif: Crif, parameters: SimmParameters) -> Iterator[RiskMeasure]:
    inputs = vegas.tenor + _TENORS * (vegas.risk_type == RiskType.Risk_InflationVol)
    currencies = _Currencies(vegas, inputs, 2 * _TENORS, crif)
    vega_rule = partial(rates_vega_rule, parameters, usd_rate=crif.usd_rate, inflation=True)
    yield _measure(
        "Vega",
        currencies,
        lambda amounts, currency: rates_vega_bucket(amounts, vega_rule(currency)),
        partial(across_currencies, correlation=parameters.rates.currency_correlation),
    )
    # Curvature has no threshold, so one currency's rule serves them all.
    rule = vega_rule(crif.currency)
    yield _measure(
        "Curvature",
        currencies,
        lambda amounts, _: rates_curvature_bucket(amounts, rule),
        partial(curvature_across_currencies, rule=rule),
    )


class _Currencies:
    """The buckets of some rows: one per book and currency."""

    def __init__(self, rows: Rows, factors: Codes, size: int, crif: Crif) -> None:
        self._rows, self._factors, self._size = rows, factors, size
        self._groups = Groups(rows.book, rows.qualifier)
        self._batches = Groups(rows.qualifier, rows.book // _BOOKS_AT_ONCE)
        self.books = rows.book[self._groups.sample]
        codes, index = np.unique(rows.qualifier[self._groups.sample], return_inverse=True)
        self.names = np.array([crif.qualifiers[code] for code in codes], np.str_)[index]

    def apply(self, formula: Callable[[Array, str], Bucket]) -> Bucket:
        xp, found, order = namespace(self._rows.amount), [], []
        for members in self._batches:
            batch = Groups(self._groups.index[members])
            buckets = self._groups.index[members[batch.sample]]
            amounts = batch.dense(self._factors[members], self._size, self._rows.amount[members])
            found.append(xp.broadcast_arrays(*formula(amounts, self.names[buckets[0]])))
            order.append(buckets)
        places = np.argsort(np.concatenate(order))
        return Bucket(*(xp.concatenate(field)[places] for field in zip(*found, strict=True)))


def _measure(
    margin_type: str,
    currencies: _Currencies,
    within: Callable[[Array, str], Bucket],
    across: Callable[[Bucket], Array],
) -> RiskMeasure:
    buckets, books = currencies.apply(within), Groups(currencies.books)
    margins = books.reduce(
        lambda *fields: across(Bucket(*fields)),
        [buckets.margin, buckets.net, buckets.gross],
        [buckets.concentration],
    )
    return RiskMeasure(
        "InterestRate",
        margin_type,
        currencies.books[books.sample],
        margins,
        currencies.books,
        currencies.names,
        buckets.margin,
        buckets,
    )
