"""Reads what each CRIF row is about: its risk type, product class, qualifier, bucket and labels."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from margincast.basics.fields import tenor_in
from margincast.errors import squash
from margincast.formats.crif.cells import CrifCells, Mask, currency_code, spelling_of
from margincast.simm.calibration import TENOR_LABELS, SimmParameters
from margincast.simm.crif import (
    CREDIT,
    CREDIT_TENORS,
    PRODUCT_CLASSES,
    RATES_DELTAS,
    RATES_VEGAS,
    SCHEDULE,
    SENSITIVITIES,
    SUB_CURVES,
    WITH_ANY_TENOR,
    Codes,
    RiskType,
    among,
    bucketed_classes,
    simm_name,
)
from margincast.simm.schedule import GRID

_OF_A_CURRENCY = (*RATES_DELTAS, *RATES_VEGAS, RiskType.Risk_FX)
_SPELLED = {kind.name: kind for kind in RiskType if kind not in SCHEDULE}
# Until its trade's rows are netted, a PV is held as an asset whatever its sign.
_SCHEDULE_TYPES = {"Notional": RiskType.ScheduleGross, "PV": RiskType.ScheduleAsset}


def simm_currency(text: str) -> str | None:
    code = currency_code(text)
    return code and simm_name(code)


def _numbered(choices: Sequence[str]) -> dict[str, int]:
    return {choice: code for code, choice in enumerate(choices)}


def read_risk_types(cells: CrifCells) -> Codes:
    """-1 for a row that is refused, so that its other cells raise no further problems."""
    model = partial(cells.where, "IMModel")
    is_value = cells.where("RiskType", lambda text: squash(text) == "pv")
    is_notional = cells.where("RiskType", lambda text: squash(text) == "notional")
    # With no IMModel, only the product classes that SIMM lacks can mark a Schedule row.
    has_own_class = cells.where(
        "ProductClass", lambda text: squash(text) in ("rates", "fx", "other")
    )
    scheduled = model(lambda text: squash(text) == "schedule") | (
        model(lambda text: not text) & (is_value | is_notional) & has_own_class
    )
    is_simm = ~scheduled & model(lambda text: not text or squash(text).startswith("simm"))
    cells.refuse(
        ~is_simm & ~scheduled, "IMModel", "write SIMM or Schedule, or leave the cell blank"
    )
    cause = "a PV counts in Schedule margin alone: write Schedule or SIMM in a column IMModel"
    cells.refuse(is_simm & is_value, "RiskType", cause)
    is_simm &= ~is_value
    of_simm = cells.choice("RiskType", is_simm, _SPELLED, "risk type")
    of_schedule = cells.choice("RiskType", scheduled, _SCHEDULE_TYPES, "Schedule risk type")
    return np.where(is_simm | scheduled, of_simm + of_schedule, -1)


def read_product_classes(cells: CrifCells, risk_types: Codes) -> Codes:
    classes, what = _numbered(PRODUCT_CLASSES), "SIMM product class"
    multipliers = risk_types == RiskType.Param_ProductClassMultiplier
    own = cells.choice("ProductClass", among(risk_types, SENSITIVITIES), classes, what)
    return own + cells.choice("Qualifier", multipliers, classes, what)


def read_buckets(cells: CrifCells, risk_types: Codes, parameters: SimmParameters) -> Codes:
    """An interest-rate row's bucket follows from its currency, so its cell is not read.

    A Schedule row's is its product class.
    """

    def spell(text: str) -> str:
        whole = re.fullmatch(r"0*([0-9]+)([.,]0*)?", text)
        return whole[1] if whole else text.capitalize()

    scheduled, classes = among(risk_types, SCHEDULE), _numbered(list(GRID))
    buckets = cells.choice("ProductClass", scheduled, classes, "Schedule product class")
    for name, delta, vega, table in bucketed_classes(parameters):
        rows = among(risk_types, (delta, vega))
        buckets += cells.choice(
            "Bucket", rows, _numbered(table.buckets), f"bucket of {name}", spell
        )
    return buckets


def read_tenors(cells: CrifCells, risk_types: Codes) -> Codes:
    def spell(text: str) -> str:
        """12m is 1y, and 14d is 2w."""
        return str(tenor_in(text) or "").lower()

    tenors = _numbered(TENOR_LABELS)
    of_credit = {label: tenors[label] for label in CREDIT_TENORS}
    usual = cells.choice("Label1", among(risk_types, WITH_ANY_TENOR), tenors, "SIMM tenor", spell)
    credit = among(risk_types, CREDIT)
    return usual + cells.choice("Label1", credit, of_credit, "SIMM credit tenor", spell)


def read_labels(cells: CrifCells, risk_types: Codes) -> tuple[tuple[str, ...], Codes]:
    """Credit's labels, and each row's index among them or among the sub-curves."""
    curves = risk_types == RiskType.Risk_IRCurve
    sub_curves = cells.choice("Label2", curves, _numbered(SUB_CURVES), "SIMM sub-curve")
    texts, index = cells.distinct("Label2")
    codes: dict[str, int] = {}
    labels: Codes = np.array([codes.setdefault(text.casefold(), len(codes)) for text in texts])
    return tuple(codes), sub_curves + labels[index] * among(risk_types, CREDIT)


def _pair(text: str) -> str | None:
    """USDGBP and GBPUSD are one risk factor."""
    parts = re.fullmatch(r"([A-Za-z]{3})[-/_. ]?([A-Za-z]{3})", text)
    currencies = sorted({simm_currency(part) or "" for part in parts.groups()}) if parts else []
    return "".join(currencies) if len(currencies) == 2 else None


def read_qualifiers(cells: CrifCells, risk_types: Codes) -> tuple[tuple[str, ...], Codes]:
    """The names, and each row's index among them. Letter case does not tell names apart."""
    currencies = among(risk_types, _OF_A_CURRENCY)
    pairs = risk_types == RiskType.Risk_FXVol
    multipliers = risk_types == RiskType.Param_ProductClassMultiplier
    unused = (risk_types < 0) | among(risk_types, (RiskType.Param_AddOnFixedAmount, *SCHEDULE))
    kinds: list[tuple[Mask, Callable[[str], str | None], str]] = [
        (currencies, simm_currency, "needs a currency code, such as USD"),
        (pairs, _pair, "needs a pair of different currencies, such as EURUSD"),
        (multipliers, spelling_of(PRODUCT_CLASSES), "needs a SIMM product class"),
        (~(currencies | pairs | multipliers | unused), str.upper, "a value is required"),
    ]
    texts, index = cells.distinct("Qualifier")
    names: dict[str, int] = {}
    qualifiers = np.zeros_like(risk_types)
    for rows, spell, cause in kinds:
        spelled = {at: spell(text) for at, text in cells.texts("Qualifier", rows)}
        # Sorted, so that currencies are reported in alphabetical order.
        for name in sorted(set(filter(None, spelled.values()))):
            names.setdefault(name, len(names))
        codes = np.zeros(len(texts), np.int64)
        codes[list(spelled)] = [names[name] if name else -1 for name in spelled.values()]
        qualifiers += codes[index] * rows
        cells.refuse(rows & (qualifiers < 0), "Qualifier", cause)
    return tuple(names), qualifiers
