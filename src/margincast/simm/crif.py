"""A CRIF as validated columns of integer codes, and the vocabulary that the codes index."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from margincast.basics.arrays import Array, rows_at
from margincast.simm.calibration import BucketedParameters, Floats, SimmParameters
from margincast.simm.formulas import Bucket

Codes = NDArray[np.int64]

PRODUCT_CLASSES = ("RatesFX", "Credit", "Equity", "Commodity")
MARGIN_TYPES = ("Delta", "Vega", "Curvature", "BaseCorr")
SUB_CURVES = ("OIS", "Libor1m", "Libor3m", "Libor6m", "Libor12m", "Prime", "Municipal")
CREDIT_TENORS = ("1y", "2y", "3y", "5y", "10y")
# A row marked so counts under no regulation.
EXCLUDED = "EXCLUDED"


class RiskType(IntEnum):
    """Named as a CRIF spells them, but for the last three, which `simm.schedule` makes."""

    Risk_IRCurve = 0
    Risk_Inflation = auto()
    Risk_XCcyBasis = auto()
    Risk_IRVol = auto()
    Risk_InflationVol = auto()
    Risk_CreditQ = auto()
    Risk_CreditVol = auto()
    Risk_BaseCorr = auto()
    Risk_CreditNonQ = auto()
    Risk_CreditVolNonQ = auto()
    Risk_Equity = auto()
    Risk_EquityVol = auto()
    Risk_Commodity = auto()
    Risk_CommodityVol = auto()
    Risk_FX = auto()
    Risk_FXVol = auto()
    Param_ProductClassMultiplier = auto()
    Param_AddOnNotionalFactor = auto()
    Param_AddOnFixedAmount = auto()
    Notional = auto()
    ScheduleGross = auto()
    ScheduleAsset = auto()
    ScheduleLiability = auto()


SENSITIVITIES = tuple(kind for kind in RiskType if kind.name.startswith("Risk_"))
# Their amounts are plain numbers, not money.
RATIOS = (RiskType.Param_ProductClassMultiplier, RiskType.Param_AddOnNotionalFactor)
SCHEDULE = (RiskType.ScheduleGross, RiskType.ScheduleAsset, RiskType.ScheduleLiability)
RATES_DELTAS = (RiskType.Risk_IRCurve, RiskType.Risk_Inflation, RiskType.Risk_XCcyBasis)
RATES_VEGAS = (RiskType.Risk_IRVol, RiskType.Risk_InflationVol)
VEGAS = tuple(kind for kind in RiskType if "Vol" in kind.name)
FX_RISKS = (RiskType.Risk_FX, RiskType.Risk_FXVol)
CREDIT = (
    RiskType.Risk_CreditQ,
    RiskType.Risk_CreditVol,
    RiskType.Risk_CreditNonQ,
    RiskType.Risk_CreditVolNonQ,
)
WITH_ANY_TENOR = (
    RiskType.Risk_IRCurve,
    *RATES_VEGAS,
    RiskType.Risk_EquityVol,
    RiskType.Risk_CommodityVol,
    RiskType.Risk_FXVol,
)


def simm_name(currency: str) -> str:
    """SIMM has one renminbi."""
    return "CNY" if currency == "CNH" else currency


def among(risk_types: Codes, kinds: Sequence[RiskType]) -> NDArray[np.bool_]:
    """A refused risk type, -1, is among none."""
    wanted = np.zeros(len(RiskType) + 1, bool)
    wanted[list(kinds)] = True
    return wanted[risk_types]


class BucketedClass(NamedTuple):
    name: str
    delta: RiskType
    vega: RiskType
    parameters: BucketedParameters


def bucketed_classes(parameters: SimmParameters) -> tuple[BucketedClass, ...]:
    return (
        BucketedClass(
            "CreditQualifying",
            RiskType.Risk_CreditQ,
            RiskType.Risk_CreditVol,
            parameters.credit_qualifying,
        ),
        BucketedClass(
            "CreditNonQualifying",
            RiskType.Risk_CreditNonQ,
            RiskType.Risk_CreditVolNonQ,
            parameters.credit_non_qualifying,
        ),
        BucketedClass("Equity", RiskType.Risk_Equity, RiskType.Risk_EquityVol, parameters.equity),
        BucketedClass(
            "Commodity", RiskType.Risk_Commodity, RiskType.Risk_CommodityVol, parameters.commodity
        ),
    )


class Rows(NamedTuple):
    """One entry per row. A code that the row's risk type does not use is 0, so such rows net."""

    portfolio: Codes
    product_class: Codes  # for a multiplier, the class that it applies to
    risk_type: Codes
    qualifier: Codes
    bucket: Codes  # into the risk class's buckets
    tenor: Codes  # into TENOR_LABELS
    label: Codes  # into SUB_CURVES, or for credit into the CRIF's labels
    regulations: Codes
    trade: Codes  # into the CRIF's trade ids, which are unique only within a portfolio
    end: Floats  # years until its trade's end; NaN where that is not stated, or was not read
    # [row, ...], in the calculation currency, as the side that collects sees it. Any further axis
    # runs over dates.
    amount: Array

    @classmethod
    def joined(cls, *parts: "Rows") -> "Rows":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, selection: NDArray[np.bool_] | Codes) -> "Rows":
        index: Any = np.flatnonzero(selection) if selection.dtype == bool else selection
        return self.sample(index, rows_at(self.amount, index))

    def sample(self, index: Codes, amount: Array) -> "Rows":
        """These rows, each standing for a group, with the groups' amounts."""
        return Rows._make([*(column[index] for column in self[:-1]), amount])

    def of(self, *risk_types: RiskType) -> "Rows":
        return self.take(among(self.risk_type, risk_types))

    @property
    def size(self) -> int:
        return len(self.risk_type)

    @property
    def factor(self) -> tuple[Codes, ...]:
        """The columns that name a risk factor, but for its tenor."""
        return self.product_class, self.risk_type, self.qualifier, self.bucket, self.label

    @property
    def book(self) -> Codes:
        """A portfolio's product class: nothing nets across books."""
        return self.portfolio * len(PRODUCT_CLASSES) + self.product_class


@dataclass(frozen=True)
class Crif:
    source: str
    rows: Rows
    portfolios: tuple[str, ...]
    qualifiers: tuple[str, ...]  # a currency pair is in alphabetical order
    labels: tuple[str, ...]  # credit's Label2, in lower case
    trades: tuple[str, ...]  # their ids; "" for a row with none, or if the ids were not read
    regulation_sets: tuple[frozenset[str], ...]  # those of the side asked for
    regulated: NDArray[np.bool_]  # [portfolio]: whether a row names a regulation, on either side
    currency: str
    usd_rate: float  # USD per unit of `currency`


class RiskMeasure(NamedTuple):
    """One margin type of one risk class, for the books that hold it."""

    risk_class: str
    margin_type: str
    books: Codes
    margins: Array
    # K_b of each bucket that a book holds, where the risk class has buckets.
    bucket_books: Codes = np.zeros(0, np.int64)
    bucket_names: NDArray[np.str_] = np.zeros(0, np.str_)
    bucket_margins: Array = np.zeros(0)
    currencies: Bucket | None = None  # for interest rates, all that is known of those buckets
