"""What exercising a swaption leaves, and each market's standard for that."""

from typing import Annotated

from pydantic import TypeAdapter

from margincast.basics.fields import one_of
from margincast.market.indices import Index

PHYSICAL, CLEARED, CASH, PAR_YIELD = "physical", "cleared", "cash", "par_yield"

# With the names that ISDA's definitions, FpML and ORE have for each.
Settlement = Annotated[
    str,
    one_of(
        "settlement",
        {
            PHYSICAL: ("physical settlement", "physical OTC", "physical uncleared"),
            CLEARED: (
                *("cleared physical", "cleared physical settlement"),
                *("physical cleared", "cleared swap"),
            ),
            CASH: (
                *("cash settlement", "collateralized cash price", "collateralised cash price"),
                "collateralized cash price method",
            ),
            PAR_YIELD: (
                *("par yield curve", "cash par yield", "par yield curve unadjusted"),
                "par yield curve unadjusted method",
            ),
        },
    ),
]
_SETTLEMENT = TypeAdapter[str](Settlement)
_METHODS = {PHYSICAL: (PHYSICAL, CLEARED), CASH: (CASH, PAR_YIELD)}

# By currency, or by currency and family of index. The dollars' are from ISDA's Settlement Matrix
# for its 2021 definitions, version 2.0. The euro's is from ISDA's notice of 26 November 2018.
_STANDARDS = {"USD": CLEARED, "CAD-CDOR": CLEARED, "EUR": CASH}


def standard_settlement(index: Index) -> str:
    """How a European swaption on this index settles, unless its confirmation says otherwise.

    Where we can cite no standard it is physical, which keeps its margin for longest.
    """
    family = f"{index.currency}-{index.family}"
    return _STANDARDS.get(family) or _STANDARDS.get(index.currency, PHYSICAL)


def settlement_by_method(kind: str, method: str) -> str:
    """One settlement, from a file that states its kind (physical or cash) and its method apart.

    Raises ValueError if the method is not one of that kind.
    """
    own_kind, own_method = map(_SETTLEMENT.validate_python, (kind, method))
    if own_method not in _METHODS.get(own_kind, (own_kind,)):
        raise ValueError(f"'{method}' is no method of '{kind}' settlement: correct one of them")
    return own_method
