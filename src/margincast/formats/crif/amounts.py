"""Reads a CRIF's amounts and brings them into the calculation currency."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from margincast.errors import InputError, warn
from margincast.formats.crif.cells import CrifCells, Mask, currency_code
from margincast.formats.table import Table
from margincast.market.plausible import question_fx_rate
from margincast.simm.calibration import Floats
from margincast.simm.crif import RATIOS, Codes, RiskType, among

_LARGEST_AMOUNT = 1e24
# Rates that differ by more than this are not one rate, rounded.
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Amounts:
    native: Floats  # NaN where blank
    usd: Floats  # NaN where blank, and for a ratio
    is_money: Mask
    currencies: dict[str, Mask]  # the rows of money in each


def usd_rates(quotes: Mapping[str, float]) -> dict[str, float]:
    """USD per unit of each currency, from quotes named like EUR, EURUSD or USDJPY."""
    rates = {"USD": 1.0}
    for name, quote in quotes.items():
        parts = re.fullmatch(r"([A-Z]{3})(?:/?USD)?|USD/?([A-Z]{3})", str(name).strip().upper())
        if not parts:
            raise InputError(f"FX rate '{name}': name it against USD, like EUR, EURUSD or USDJPY")
        if not 1e-12 < quote < 1e12:
            raise InputError(f"FX rate '{name}': {quote} is not a positive rate")
        pair = f"{parts[1]}USD" if parts[1] else f"USD{parts[2]}"
        question_fx_rate(f"FX rate '{name}'", pair, quote)
        currency, rate = (parts[1], quote) if parts[1] else (parts[2], 1 / quote)
        if not math.isclose(rates.setdefault(currency, rate), rate):
            raise InputError(f"FX rate '{name}': {currency} is already {rates[currency]:g} USD")
    return rates


def _numbers(cells: CrifCells, column: str) -> Floats:
    text, values = cells.table.text(column), cells.table.numbers(column).to_numpy()
    cells.refuse(np.isnan(values) & text.is_not_null().to_numpy(), column, "not a number")
    cells.refuse(np.abs(values) > _LARGEST_AMOUNT, column, "too large to be an amount")
    scaled = text.str.contains("[%pP]").fill_null(False).to_numpy()
    cells.refuse(scaled, column, "takes no unit; a notional factor of 12.5% is written 12.5")
    return values


def read_amounts(cells: CrifCells, risk_types: Codes, calculation_currency: str) -> Amounts:
    columns = cells.table.columns
    native, usd = _numbers(cells, "Amount"), _numbers(cells, "AmountUSD")
    is_ratio = among(risk_types, RATIOS)
    is_money = ~is_ratio & (risk_types >= 0)
    column = "Amount" if "Amount" in columns else "AmountUSD"
    blank = np.isnan(native) & np.isnan(usd) & ~cells.refused
    cells.refuse(blank, column, "an amount is required")

    native = np.where(is_ratio & np.isnan(native), usd, native)
    usd = np.where(is_money, usd, np.nan)
    multipliers = risk_types == RiskType.Param_ProductClassMultiplier
    cells.refuse(multipliers & (native < 1), column, "a multiplier is at least 1, such as 1.05")
    cells.refuse(is_ratio & ~multipliers & (native < 0), column, "a factor cannot be negative")

    native_only = is_money & np.isnan(usd) & ~np.isnan(native)
    if "AmountCurrency" not in columns and "AmountUSD" not in columns:
        return Amounts(native, usd, is_money, {calculation_currency: is_money})
    texts, index = cells.distinct("AmountCurrency")
    codes = [currency_code(text) for text in texts]
    unknown = np.array([code is None for code in codes])[index]
    cause = "needs a currency code, such as USD, where there is no AmountUSD"
    cells.refuse(native_only & unknown, "AmountCurrency", cause)
    currencies = {
        currency: is_money & np.array([code == currency for code in codes])[index]
        for currency in sorted(set(filter(None, codes)))
    }
    return Amounts(native, usd, is_money, currencies)


def convert(
    table: Table, amounts: Amounts, currency: str, given: Mapping[str, float]
) -> tuple[Floats, dict[str, float]]:
    """Every amount in `currency`, and the rates that this took, in USD per unit.

    For USD, AmountUSD comes first. Otherwise an Amount in that currency does, then AmountUSD.
    """
    if not {"AmountCurrency", "AmountUSD"} & set(table.columns):
        warn(f"{table.name}: there is no AmountCurrency column; amounts are taken as {currency}")
    implied = {
        name: _implied_rate(table, amounts, name, given.get(name)) for name in amounts.currencies
    }
    used: dict[str, float] = {}

    def rate(name: str, need: str) -> float:
        if not (found := given.get(name) or implied.get(name)):
            raise InputError(
                f"{need}, and the file's Amount and AmountUSD imply no single rate for {name}; "
                f"give USD per {name} with --fx {name}=RATE (fx_rates in Python), or in a run "
                f"file as {name}USD under [fx]"
            )
        if name not in given and name not in used:
            question_fx_rate(f"{table.name}: Amount and AmountUSD", f"{name}USD", found)
        used[name] = found
        return found

    home = rate(currency, f"{table.name}: SIMM's thresholds need converting from USD to {currency}")
    converted = np.where(amounts.is_money, amounts.usd / home, amounts.native)
    for name, rows in amounts.currencies.items():
        as_written = name == currency != "USD"
        rows = rows & (~np.isnan(amounts.native) if as_written else np.isnan(amounts.usd))
        if rows.any():
            need = f"{table.place(int(rows.argmax()))}: an amount in {name} has no AmountUSD"
            converted[rows] = amounts.native[rows] * (rate(name, need) / home)
    return converted, {name: used[name] for name in sorted(used) if name != "USD"}


def _implied_rate(table: Table, amounts: Amounts, name: str, given: float | None) -> float | None:
    """The rate that all the rows with both amounts agree on, if there is one."""
    rows = np.flatnonzero(amounts.currencies[name] & ~np.isnan(amounts.native + amounts.usd))
    native, usd = amounts.native[rows], amounts.usd[rows]
    if not native.any():
        return None
    implied = float(np.abs(usd).sum() / np.abs(native).sum())
    rate = given or implied
    # Either amount may have been rounded to a whole unit.
    excess = np.abs(usd - rate * native) - _RATE_TOLERANCE * np.abs(usd) - (1 + rate) / 2
    if rate > 0 and excess.max() <= 0:
        return implied
    worst = int(np.argmax(excess if rate > 0 else np.abs(native)))
    warn(
        f"{table.place(int(rows[worst]))}: {native[worst]:,.2f} {name} and {usd[worst]:,.2f} USD "
        f"do not fit {'the' if given else 'an average'} rate of {rate:.6g} USD per {name}; "
        "check Amount, AmountCurrency and AmountUSD"
    )
    return None
