"""Expected future ISDA SIMM initial margin (DIM) and its funding cost (MVA)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from margincast.version import __version__ as __version__

if TYPE_CHECKING:
    from margincast.api.allocate import Allocation, allocate
    from margincast.api.calibrate import CalibrationResult, calibrate, curve_history
    from margincast.api.crif import crif
    from margincast.api.dim import DimResult, NettingSetError, dim
    from margincast.api.exposure import Exposure, exposure
    from margincast.api.greeks import Greeks, greeks
    from margincast.api.load import LoadedRun, load
    from margincast.api.predict import DimNetwork, Prediction, predict
    from margincast.api.reproduce import reproduce
    from margincast.api.simm import SimmResult, simm_margin
    from margincast.api.states import StatesResult
    from margincast.api.train import train
    from margincast.api.what_if import PreparedBook, WhatIf, prepare, what_if
    from margincast.errors import InputError, MargincastWarning
    from margincast.inputs.correlation import Correlation
    from margincast.inputs.credit import Credit
    from margincast.inputs.curves import (
        CurveTable,
        EcbCurve,
        FlatCurve,
        NelsonSiegelCurve,
        QuotesCurve,
        SvenssonCurve,
        TreasuryCurve,
    )
    from margincast.inputs.funding import Funding
    from margincast.inputs.fx import FxRate
    from margincast.inputs.inflation import Inflation
    from margincast.inputs.models import CalibratedHullWhite, CirPlusPlus, HullWhite, Vasicek
    from margincast.inputs.rates import Rates
    from margincast.inputs.run import Csa, Grid, Run, SimmSettings
    from margincast.inputs.supplied import Supplied
    from margincast.inputs.term_structure import TermStructure
    from margincast.trades.base import Trade
    from margincast.trades.products.basis_swap import BasisSwap
    from margincast.trades.products.bermudans import BermudanSwaption, CancellableSwap
    from margincast.trades.products.caps import Cap, Collar, Floor
    from margincast.trades.products.cross_currency import CrossCurrencySwap
    from margincast.trades.products.fra import Fra
    from margincast.trades.products.fx import FxForward, FxSwap
    from margincast.trades.products.fx_options import FxOption
    from margincast.trades.products.inflation_swaps import (
        YearOnYearInflationSwap,
        ZeroCouponInflationSwap,
    )
    from margincast.trades.products.multi_leg import MultiLegSwap, SwapLeg
    from margincast.trades.products.registry import register_product
    from margincast.trades.products.swap import Swap
    from margincast.trades.products.swaptions import EuropeanSwaption
    from margincast.trades.schedules import Leg

__all__ = [
    "Allocation",
    "BasisSwap",
    "BermudanSwaption",
    "CalibratedHullWhite",
    "CalibrationResult",
    "CancellableSwap",
    "Cap",
    "CirPlusPlus",
    "Collar",
    "Correlation",
    "Credit",
    "CrossCurrencySwap",
    "Csa",
    "CurveTable",
    "DimNetwork",
    "DimResult",
    "EcbCurve",
    "EuropeanSwaption",
    "Exposure",
    "FlatCurve",
    "Floor",
    "Fra",
    "Funding",
    "FxForward",
    "FxOption",
    "FxRate",
    "FxSwap",
    "Greeks",
    "Grid",
    "HullWhite",
    "Inflation",
    "InputError",
    "Leg",
    "LoadedRun",
    "MargincastWarning",
    "MultiLegSwap",
    "NelsonSiegelCurve",
    "NettingSetError",
    "Prediction",
    "PreparedBook",
    "QuotesCurve",
    "Rates",
    "Run",
    "SimmResult",
    "SimmSettings",
    "StatesResult",
    "Supplied",
    "SvenssonCurve",
    "Swap",
    "SwapLeg",
    "TermStructure",
    "Trade",
    "TreasuryCurve",
    "Vasicek",
    "WhatIf",
    "YearOnYearInflationSwap",
    "ZeroCouponInflationSwap",
    "allocate",
    "calibrate",
    "crif",
    "curve_history",
    "dim",
    "exposure",
    "greeks",
    "load",
    "predict",
    "prepare",
    "register_product",
    "reproduce",
    "simm_margin",
    "train",
    "what_if",
]

# Each name's module is loaded on first use, so that a command pays only for what it needs.
_NAMES = {
    "api.allocate": ("Allocation", "allocate"),
    "api.calibrate": ("CalibrationResult", "calibrate", "curve_history"),
    "api.crif": ("crif",),
    "api.dim": ("DimResult", "NettingSetError", "dim"),
    "api.exposure": ("Exposure", "exposure"),
    "api.greeks": ("Greeks", "greeks"),
    "api.load": ("LoadedRun", "load"),
    "api.predict": ("DimNetwork", "Prediction", "predict"),
    "api.reproduce": ("reproduce",),
    "api.simm": ("SimmResult", "simm_margin"),
    "api.states": ("StatesResult",),
    "api.train": ("train",),
    "api.what_if": ("PreparedBook", "WhatIf", "prepare", "what_if"),
    "errors": ("InputError", "MargincastWarning"),
    "inputs.curves": (
        "CurveTable",
        "EcbCurve",
        "FlatCurve",
        "NelsonSiegelCurve",
        "QuotesCurve",
        "SvenssonCurve",
        "TreasuryCurve",
    ),
    "inputs.funding": ("Funding",),
    "inputs.correlation": ("Correlation",),
    "inputs.credit": ("Credit",),
    "inputs.fx": ("FxRate",),
    "inputs.inflation": ("Inflation",),
    "trades.products.cross_currency": ("CrossCurrencySwap",),
    "trades.products.fx": ("FxForward", "FxSwap"),
    "trades.products.fx_options": ("FxOption",),
    "trades.products.inflation_swaps": ("YearOnYearInflationSwap", "ZeroCouponInflationSwap"),
    "trades.products.multi_leg": ("MultiLegSwap", "SwapLeg"),
    "inputs.models": ("CalibratedHullWhite", "CirPlusPlus", "HullWhite", "Vasicek"),
    "inputs.rates": ("Rates",),
    "inputs.run": ("Csa", "Grid", "Run", "SimmSettings"),
    "inputs.supplied": ("Supplied",),
    "inputs.term_structure": ("TermStructure",),
    "trades.base": ("Trade",),
    "trades.products.basis_swap": ("BasisSwap",),
    "trades.products.fra": ("Fra",),
    "trades.products.bermudans": ("BermudanSwaption", "CancellableSwap"),
    "trades.products.caps": ("Cap", "Collar", "Floor"),
    "trades.products.swaptions": ("EuropeanSwaption",),
    "trades.products.registry": ("register_product",),
    "trades.schedules": ("Leg",),
    "trades.products.swap": ("Swap",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'margincast' has no attribute '{name}'")
    return getattr(import_module(f"margincast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
