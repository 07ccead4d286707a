"""The figures of one SIMM version at one horizon.

Arrays are read-only. Thresholds are in USD, and infinite for the 1-day horizon.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from margincast.market.tenors import TENOR_LABELS as TENOR_LABELS
from margincast.market.tenors import TENOR_YEARS as TENOR_YEARS

Floats = NDArray[np.float64]

RISK_CLASSES = (
    "InterestRate",
    "CreditQualifying",
    "CreditNonQualifying",
    "Equity",
    "Commodity",
    "FX",
)
HORIZONS = (10, 1)
RESIDUAL = "Residual"
OTHER = "Other"


@dataclass(frozen=True)
class CurrencyGroups:
    """Lists of currencies. The list that holds "Other" takes every currency not named."""

    members: tuple[tuple[str, ...], ...]

    def __len__(self) -> int:
        return len(self.members)

    def index(self, currency: str) -> int:
        for position, group in enumerate(self.members):
            if currency.upper() in group:
                return position
        return next(position for position, group in enumerate(self.members) if OTHER in group)


@dataclass(frozen=True, eq=False)
class RatesParameters:
    weight_groups: CurrencyGroups
    delta_weights: Floats  # [weight group, tenor]
    inflation_weight: float
    basis_weight: float
    vega_weight: float
    historical_volatility_ratio: float
    threshold_groups: CurrencyGroups
    delta_thresholds: Floats  # [threshold group]
    vega_thresholds: Floats  # [threshold group]
    tenor_correlations: Floats  # [tenor, tenor]
    sub_curve_correlation: float
    inflation_correlation: float
    basis_correlation: float
    currency_correlation: float


@dataclass(frozen=True, eq=False)
class BucketedParameters:
    """A credit class, equity or commodity. Vectors run over `buckets`, any residual one last."""

    buckets: tuple[str, ...]
    delta_weights: Floats
    vega_weights: Floats
    historical_volatility_ratio: float  # 1 for credit
    delta_thresholds: Floats
    vega_thresholds: Floats
    correlations: Floats  # between different names within a bucket
    same_name_correlations: Floats  # differs from `correlations` for credit only
    bucket_correlations: Floats  # [bucket, bucket], without the residual one


@dataclass(frozen=True, eq=False)
class FxParameters:
    volatility_groups: CurrencyGroups  # high, regular
    delta_weights: Floats  # [calculation currency's group, currency's group]
    vega_weight: float
    historical_volatility_ratio: float
    threshold_groups: CurrencyGroups
    delta_thresholds: Floats  # [threshold group]
    vega_thresholds: Floats  # [threshold group, threshold group]
    delta_correlations: Floats  # [calculation currency's group, group, group]
    vega_correlation: float


@dataclass(frozen=True, eq=False)
class SimmParameters:
    """Two that come from the same file and horizon are equal, so they share their cached rules."""

    version: str
    mpor: int  # margin period of risk, in days
    sha256: str  # of the file that the figures came from
    rates: RatesParameters
    credit_qualifying: BucketedParameters
    credit_non_qualifying: BucketedParameters
    equity: BucketedParameters
    commodity: BucketedParameters
    fx: FxParameters
    base_correlation_weight: float
    base_correlation_correlation: float
    risk_class_correlations: Floats  # ψ, in the order of RISK_CLASSES

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SimmParameters) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _identity(self) -> tuple[str, int, str]:
        return self.version, self.mpor, self.sha256
