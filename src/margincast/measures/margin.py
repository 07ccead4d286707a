"""Initial margin in each state: SIMM of the modelled and supplied risks, less the CSA's threshold.

The formulas are those of `simm`, which serve a CRIF too. This module finds each risk class's blocks
by their keys, and looks up their weights and thresholds.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from margincast.basics.arrays import Array, Float, is_single, namespace, over_states, safe_ratio
from margincast.basics.trees import in_precision
from margincast.measures.base import BEFORE_THRESHOLD, SLIGHT, Figures, Measure, total
from margincast.simm import fx, rates
from margincast.simm.calibration import SimmParameters
from margincast.simm.formulas import Bucket, curvature_scaling, shared_between_classes
from margincast.simm.risk import (
    BASIS,
    FX_DELTA,
    FX_VEGA,
    INFLATION,
    INFLATION_VEGA,
    IR_DELTA,
    IR_VEGA,
    Risk,
    Sensitivities,
    SuppliedPart,
    netted,
    under,
)

UNWEIGHTED = "unweighted"

Rule = TypeVar("Rule")


@dataclass(frozen=True)
class Margin(Measure):
    """The margin exchanged on all the books together, in shares by type of margin."""

    has_quantiles = True

    parameters: SimmParameters
    currency: str  # the calculation currency
    side: Array  # 1 to collect, and -1 to post
    threshold: Array  # the CSA's: only margin above it is exchanged

    def figures(self, risks: Sequence[Risk]) -> Figures:
        return self.exchanged_shares(self.before_threshold(risks))

    def with_gross(self, risks: Sequence[Risk]) -> Figures:
        shares = self.before_threshold(risks)
        gross = {BEFORE_THRESHOLD: total(shares)} if self.threshold else {}
        return self.exchanged_shares(shares) | gross

    def exchanged_shares(self, shares: Figures) -> Figures:
        if not self.threshold:
            return shares
        if len(shares) == 1:
            return {name: self.exchanged(share) for name, share in shares.items()}
        margin = total(shares)
        exchanged_part = safe_ratio(self.exchanged(margin), margin)
        return {name: share * exchanged_part for name, share in shares.items()}

    @property
    def least_size(self) -> float:
        return SLIGHT * float(self.threshold)

    @property
    def is_weighted(self) -> bool:
        """Whether some of its figures are scaled by what they cost to fund."""
        return False

    def exchanged(self, margin: Array) -> Array:
        return namespace(margin).maximum(margin - self.threshold, 0.0)

    def before_threshold(self, risks: Sequence[Risk]) -> Figures:
        """Under the worst regulation in each state. A later book's supplied CRIF replaces an
        earlier one's, as it is aggregated already and so cannot be added to.
        """
        modelled, usd_rate = netted(risk.sensitivities for risk in risks), risks[0].usd_rate
        supplied = next((risk.supplied for risk in reversed(risks) if risk.supplied), None)
        if supplied is None:
            return self.simm(modelled, usd_rate)
        states = np.broadcast_shapes(*(block.shape[1:] for block in modelled.values()))
        factors = next(one.supplied for one in risks if one.supplied).factors or {}
        found = [
            self._with_supplied(under(regulation, modelled), part, factors, usd_rate, len(states))
            for regulation, part in supplied.parts.items()
        ]
        return _largest(found, states)

    def simm(self, sensitivities: Sensitivities, usd_rate: Array) -> Figures:
        """SIMM before any threshold, as shares that add up to it. Product classes do not offset.

        `usd_rate` converts the concentration thresholds, which are in dollars.
        """
        shares: Figures = {}
        for product_class in sorted({key.product_class for key in sensitivities}):
            own = {k: v for k, v in sensitivities.items() if k.product_class == product_class}
            for name, share in self._product_class(_Held(own, usd_rate, {}), {}).items():
                shares[name] = shares.get(name, 0.0) + share
        return shares or {"delta": 0.0 * usd_rate}

    def delta_weights(self, currency: str) -> Array:
        return _rule(rates.rates_delta_rule, np.float64, self.parameters, currency).risk_weights

    def _with_supplied(
        self,
        modelled: Sensitivities,
        part: SuppliedPart,
        factors: Mapping[tuple[str, str], Array],
        usd_rate: Array,
        state_axes: int,
    ) -> Figures:
        own = {
            key: block.reshape(block.shape + (1,) * (1 + state_axes - block.ndim))
            * factors.get(key[:2], 1.0)
            for key, block in part.sensitivities.items()
        }
        held = _Held(netted([modelled, own]), usd_rate, part.other_currencies)
        shares = self._product_class(held, part.other_classes)
        shares["add_on"] = (part.multiplier - 1) * sum(shares.values())
        return shares | {name: shares.get(name, 0.0) + one for name, one in part.finished.items()}

    def _product_class(self, held: "_Held", aggregated: Mapping[str, Figures]) -> Figures:
        """`aggregated` has the margins of any risk classes that have no sensitivities here."""
        known = {kind for one in _RISK_CLASSES.values() for kind in one.risk_types}
        if unknown := sorted({key.risk_type for key in held.sensitivities} - known):
            raise NotImplementedError(f"margin on paths does not cover {', '.join(unknown)}")
        found = {
            name: margins
            for name, risk_class in _RISK_CLASSES.items()
            if (margins := risk_class.margins(self, held))
        }
        return shared_between_classes(
            found | dict(aggregated), self.parameters.risk_class_correlations
        )


class _Held(NamedTuple):
    """One product class's risk."""

    sensitivities: Sensitivities
    usd_rate: Array
    other_currencies: Mapping[str, Bucket]


def _largest(candidates: Sequence[Figures], states: tuple[int, ...]) -> Figures:
    """In each state, the figures with the largest total."""
    names = sorted({name for figures in candidates for name in figures})
    xp = namespace(*map(total, candidates))
    nothing = xp.zeros(states)
    best, *others = ({name: nothing + one.get(name, 0.0) for name in names} for one in candidates)
    for other in others:
        is_larger = total(other) > total(best)
        best = {name: xp.where(is_larger, other[name], best[name]) for name in names}
    return best


@dataclass(frozen=True)
class MarginChange(Measure):
    """What the other books add to the first one's margin. Both are found in the same states."""

    margin: Margin
    before: Figures | None = None  # the first book's margin in these states, if it was kept

    def figures(self, risks: Sequence[Risk]) -> Figures:
        before = self.margin.figures(risks[:1]) if self.before is None else self.before
        after = self.margin.figures(risks)
        found = {"after": total(after), "less before": -total(before)}
        if not self.margin.is_weighted:
            return found
        # These two cancel in MVA, and the first is the change in DIM itself.
        later, earlier = (total(self.margin.by_netting_set(one)) for one in (after, before))
        return found | {UNWEIGHTED: later - earlier, "less that": earlier - later}

    @property
    def least_size(self) -> float:
        return self.margin.least_size

    def delta_weights(self, currency: str) -> Array:
        return self.margin.delta_weights(currency)


def _by_qualifier(sensitivities: Sensitivities, risk_type: str) -> dict[str, list[Array]]:
    """For each qualifier, its block on each sub-curve."""
    blocks: dict[str, list[Array]] = {}
    for key in sorted(sensitivities):
        if key.risk_type == risk_type:
            blocks.setdefault(key.qualifier, []).append(sensitivities[key])
    return blocks


def _precision(blocks: Iterable[Array]) -> type:
    return np.float32 if all(map(is_single, blocks)) else np.float64


@lru_cache(maxsize=1024)
def _rule(make: Callable[..., Rule], precision: type, *given: object, **named: object) -> Rule:
    """In the precision of the sensitivities, which a rule in doubles would otherwise widen."""
    return in_precision(make(*given, **named), precision)


def _joined(blocks: Sequence[Array]) -> Float[Array, " factor *state"]:
    if len(blocks) == 1:
        return blocks[0]
    xp = namespace(*blocks)
    states = np.broadcast_shapes(*(block.shape[1:] for block in blocks))
    return xp.concatenate([xp.broadcast_to(block, (len(block), *states)) for block in blocks])


def _currency_deltas(
    terms: Margin, held: _Held, currency: str, by_type: Sequence[Sequence[Array]]
) -> tuple[Array, rates.RatesDeltaRule, rates.FixedCurves | None]:
    """From its blocks of each sub-curve, of inflation and of basis.

    A supplied CRIF can have many sub-curves that no modelled trade is on. Those are kept apart.
    """
    curves, inflation, basis = by_type
    rule_for = partial(
        _rule,
        rates.rates_delta_rule,
        _precision([*curves, *inflation, *basis]),
        terms.parameters,
        currency,
        inflation=bool(inflation),
        basis=bool(basis),
    )
    varying = [block for block in curves if block.shape[-1] > 1]
    same, fixed = [block for block in curves if block.shape[-1] == 1], None
    if varying and same:
        fixed = rates.fixed_curves(_joined(same), rule_for(curves=len(curves)))
        curves = varying
    rule = rule_for(curves=len(curves))
    rule = rule._replace(threshold=rule.threshold / held.usd_rate)
    return _joined([*curves, *inflation, *basis]), rule, fixed


def _rates_margins(terms: Margin, held: _Held) -> Figures:
    """Delta margin is the same for both sides. So is vega margin, but not curvature."""
    sensitivities, usd_rate, others = held
    margins = {}
    by_type = [_by_qualifier(sensitivities, kind) for kind in (IR_DELTA, INFLATION, BASIS)]
    if found := [
        _currency_deltas(terms, held, currency, [blocks.get(currency, ()) for blocks in by_type])
        for currency in dict.fromkeys(chain(*by_type))
    ]:
        deltas, delta_rules, fixed = zip(*found, strict=True)
        margins["delta"] = rates.multi_currency_delta_margin(
            deltas, delta_rules, others.get("delta"), fixed
        )
    of_rates, of_inflation = (
        _by_qualifier(sensitivities, kind) for kind in (IR_VEGA, INFLATION_VEGA)
    )
    if currencies := list(of_rates | of_inflation):
        precision = _precision(chain(*of_rates.values(), *of_inflation.values()))
        vega_rule = partial(_rule, rates.rates_vega_rule, precision, terms.parameters)
        vega_rules = [
            vega_rule(currency, inflation=currency in of_inflation) for currency in currencies
        ]
        vega_rules = [rule._replace(threshold=rule.threshold / usd_rate) for rule in vega_rules]
        vegas = [
            in_precision(terms.side, precision)
            * _joined(
                [
                    *(of_rates.get(name) or [0.0 * of_inflation[name][0]]),
                    *of_inflation.get(name, ()),
                ]
            )
            for name in currencies
        ]
        margins["vega"] = rates.rates_vega_margin(vegas, vega_rules, others.get("vega"))
        margins["curvature"] = rates.rates_curvature_margin(
            vegas, vega_rules, others.get("curvature")
        )
    return margins


def _fx_margins(terms: Margin, held: _Held) -> Figures:
    """Delta, vega and curvature, as one figure. The calculation currency has no FX delta."""
    sensitivities, usd_rate, _ = held
    deltas, margins = _by_qualifier(sensitivities, FX_DELTA), []
    deltas.pop(terms.currency, None)
    if deltas:
        stacked = _joined([sum(blocks) for blocks in deltas.values()])
        given = terms.parameters, tuple(deltas), terms.currency
        rule = _rule(fx.fx_delta_rule, _precision([stacked]), *given)
        rule = rule._replace(thresholds=over_states(rule.thresholds, stacked[0]) / usd_rate)
        margins.append(fx.fx_delta_margin(stacked, rule))
    if vegas := _by_qualifier(sensitivities, FX_VEGA):
        by_pair = _joined([block[None] for (block,) in vegas.values()])
        xp, parameters = namespace(by_pair, terms.side), terms.parameters
        precision = _precision([by_pair])
        vega_rule = _rule(fx.fx_vega_rule, precision, parameters, tuple(vegas))
        volatilities, thresholds = (over_states(part, by_pair[0, 0]) for part in vega_rule)
        risks = volatilities * xp.swapaxes(by_pair, 0, 1).sum(axis=0)
        scaling = _rule(curvature_scaling, precision, parameters.mpor)
        scaled = xp.einsum("e,pe...->p...", scaling, by_pair)
        margins.append(fx.fx_vega_margin(risks, thresholds / usd_rate, parameters))
        margins.append(fx.fx_curvature_margin(terms.side * volatilities * scaled, parameters))
    return {"fx": sum(margins)} if margins else {}


class _RiskClass(NamedTuple):
    risk_types: tuple[str, ...]
    # Its margins by type, which add up to the class's. Empty if there is no such risk.
    margins: Callable[[Margin, _Held], Figures]


_RISK_CLASSES = {
    "InterestRate": _RiskClass(
        (IR_DELTA, INFLATION, BASIS, IR_VEGA, INFLATION_VEGA), _rates_margins
    ),
    "FX": _RiskClass((FX_DELTA, FX_VEGA), _fx_margins),
}
