"""How a floating coupon's rate is found from its index, where that is not the plainest way."""

from typing import Annotated, NamedTuple

from pydantic import Field

from margincast.basics.fields import Count, Number, one_of
from margincast.basics.terms import Terms
from margincast.market.indices import Index

Lag = Annotated[Count, Field(ge=0, le=30)]  # business days
Gearing = Annotated[Number, Field(ge=-100, le=100)]
Averaging = Annotated[
    str,
    one_of(
        "averaging", {"compounded": ("compound", "compounding"), "averaged": ("average", "simple")}
    ),
]
StubRate = Annotated[str, one_of("stub rate", {"index": (), "interpolated": ("linear",)})]
SubPeriods = Annotated[
    str,
    one_of(
        "sub-periods",
        dict.fromkeys(("none", "averaged", "compounded", "compounded_with_spread"), ()),
    ),
]

OBSERVATION_KEYS = ("lookback", "observation_shift", "lockout", "averaging")
OVERNIGHT_KEYS = (*OBSERVATION_KEYS, "in_advance")
TERM_KEYS = ("in_arrears", "stub_rate", "sub_periods")


class CouponTerms(Terms):
    """Keys of a floating leg, and of a trade for those of its floating legs that they can suit."""

    lookback: Lag | None = None  # each day takes the overnight fixing of this many days before
    observation_shift: bool | None = None  # whether the days' weights move back with the fixings
    lockout: Lag | None = None  # this many last days repeat the fixing before them
    averaging: Averaging | None = None
    in_advance: bool | None = None  # whether a period pays the overnight rate of the one before
    in_arrears: bool | None = None  # whether a term rate is fixed at the period's end
    stub_rate: StubRate | None = None
    sub_periods: SubPeriods | None = None  # how a period joins several fixings of a term rate
    gearing: Gearing | None = None  # multiplies the index's rate


class CouponRules(NamedTuple):
    """The same keys, with their defaults."""

    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0
    averaging: str = "compounded"
    in_advance: bool = False
    in_arrears: bool = False
    stub_rate: str = "index"
    sub_periods: str = "none"
    gearing: float = 1.0

    def with_given(self, terms: CouponTerms | None) -> "CouponRules":
        keys = terms.model_fields_set.intersection(self._fields) if terms else ()
        given = {key: value for key in keys if (value := getattr(terms, key)) is not None}
        return self._replace(**given) if given else self

    def suiting(self, index: Index | None) -> "CouponRules":
        """Without the keys that are for the other kind of rate, or for any index if it has none."""
        idle: tuple[str, ...] = (*OVERNIGHT_KEYS, *TERM_KEYS)
        if index:
            idle = OVERNIGHT_KEYS if index.tenor else TERM_KEYS
        return self._replace(**{key: self._field_defaults[key] for key in idle})

    @property
    def changed(self) -> list[str]:
        """The keys that are not at their defaults."""
        return [key for key, usual in self._field_defaults.items() if getattr(self, key) != usual]


PLAIN_COUPONS = CouponRules()
