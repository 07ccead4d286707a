"""Every product, by the name that users give as `type`."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

from margincast.basics.fields import squash
from margincast.basics.terms import fields_of
from margincast.errors import InputError, suggest
from margincast.market.conventions import KnownRun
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
from margincast.trades.products.multi_leg import MultiLegSwap
from margincast.trades.products.swap import Swap
from margincast.trades.products.swaptions import EuropeanSwaption

Product = TypeVar("Product", bound=type[Trade])


def _name_of(product: type[Trade]) -> Any:
    return fields_of(product)["type"].default


_BUILT_IN = (
    Swap,
    BasisSwap,
    Fra,
    EuropeanSwaption,
    BermudanSwaption,
    CancellableSwap,
    Cap,
    Floor,
    Collar,
    FxForward,
    FxSwap,
    FxOption,
    CrossCurrencySwap,
    ZeroCouponInflationSwap,
    YearOnYearInflationSwap,
    MultiLegSwap,
)
PRODUCTS: dict[str, type[Trade]] = {_name_of(product): product for product in _BUILT_IN}
_NDF_NAMES = ("ndf", "fxndf", "nondeliverableforward")
_OTHER_NAMES = {
    "irs": "swap",
    "ois": "swap",
    "interestrateswap": "swap",
    "vanillaswap": "swap",
    "overnightindexswap": "swap",
    "forwardrateagreement": "fra",
    "basis": "basis_swap",
    "swaption": "european_swaption",
    "bermudan": "bermudan_swaption",
    "callableswap": "cancellable_swap",
    "cancelableswap": "cancellable_swap",
    **dict.fromkeys(("fxfwd", "fxoutright", *_NDF_NAMES), "fx_forward"),
    **dict.fromkeys(("xccy", "xccyswap", "ccs", "crosscurrency"), "cross_currency_swap"),
    **dict.fromkeys(("zcis", "zciis", "zcinflationswap"), "zero_coupon_inflation_swap"),
    **dict.fromkeys(("yyiis", "yoyswap", "yoyinflationswap"), "year_on_year_inflation_swap"),
}
# Such a trade's nearest name is that of a plain one, which would be bad advice.
_UNPRICED = re.compile("american|asian|barrier|cms|digital|knock|quanto|script|touch|tarf")


def register_product(product: Product) -> Product:
    """Make a subclass of `Trade` a product that run files, tables and mappings can name.

    Its name is the default of its `type` field, and its other fields become keys and columns. Use
    this as a class decorator. A name that you registered can be registered again, as in a notebook.

    Raises:
        InputError: If it has no name, or one that margincast itself uses.
    """
    is_trade = isinstance(product, type) and issubclass(product, Trade)
    name = _name_of(product) if is_trade else None
    if not isinstance(name, str) or not squash(name):
        raise InputError(
            f"register_product: {getattr(product, '__name__', product)} must be a subclass of "
            'Trade with a name, as in type: str = "zero_coupon_swap"'
        )
    earlier = product_named(name)
    if earlier in _BUILT_IN:
        raise InputError(f"register_product: '{name}' names a product already: choose another type")
    if earlier:
        del PRODUCTS[_name_of(earlier)]
    PRODUCTS[name] = product
    return product


def product_named(given: str) -> type[Trade] | None:
    """In any letter case and spacing."""
    if given in PRODUCTS:
        return PRODUCTS[given]
    names = {squash(name): name for name in PRODUCTS} | _OTHER_NAMES
    return PRODUCTS.get(names.get(squash(given), ""))


def make_trade(terms: Mapping[str, Any], run: KnownRun) -> Trade:
    """Raises ValueError, of which pydantic's ValidationError is one."""
    if "type" not in terms:
        raise ValueError(f"type is missing: use one of: {', '.join(PRODUCTS)}")
    given = str(terms["type"])
    if (product := product_named(given)) is None:
        if _UNPRICED.search(squash(given)):
            raise ValueError(f"we cannot price the trade type '{given}' yet")
        raise ValueError(f"unknown trade type '{given}': {suggest(given, PRODUCTS)}")
    if squash(given) in _NDF_NAMES:
        terms = {"settlement": "cash", **terms}
    return product.model_validate({**terms, "type": _name_of(product)}, context=run)
