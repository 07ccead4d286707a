"""Swaption volatilities in ORE's market data file: at the money, smiles and shifts."""

import re

import numpy as np

from margincast.basics.fields import Tenor
from margincast.errors import InputError, check_limit, squash
from margincast.formats.market.by_tenor import tenors_in_keys
from margincast.formats.market.ore_keys import keyed_rows
from margincast.formats.table import Table
from margincast.market.indices import Index
from margincast.market.surface import Smiles, VolatilitySurface, in_years

MAX_SMILE_QUOTES = 50_000
_TAG = r"(?:([^/\d][^/]*)/)?"  # any name of an index
_QUOTE_TYPES = {"NVOL": "normal", "LNVOL": "lognormal", "SLNVOL": "lognormal"}  # the best first

Labels = list[tuple[Tenor | None, Tenor | None]]  # None is for a bad one, which the table has noted


class SwaptionKeys:
    """One currency's keys: normal ones if there are any, and the index's own."""

    def __init__(self, table: Table, index: Index, kind: str | None) -> None:
        self._table, self._currency = table, index.currency
        _, keys = keyed_rows(table, f"SWAPTION/RATE_(\\w+)/{index.currency}/{_TAG}[^/]+/[^/]+/ATM")
        types = [one for one in _QUOTE_TYPES if kind in (None, _QUOTE_TYPES[one])]
        self._type = next((one for one in types if any(key[1] == one for key in keys)), types[0])
        self.kind = _QUOTE_TYPES[self._type]
        tags = {squash(key[2] or ""): key[2] for key in keys if key[1] == self._type}
        if not tags:
            example = f"SWAPTION/RATE_{self._type}/{index.currency}/5Y/5Y/ATM"
            raise InputError(
                f"{table.name}: there are no {self.kind} volatilities, such as {example}"
            )
        own = [squash(index.name), squash(index.family), "ester" * (index.family == "ESTR"), ""]
        tag = next((tag for tag in own if tag in tags), None)
        if tag is None and len(tags) > 1:
            raise InputError(
                f"{table.name}: there are volatilities for {', '.join(tags).upper()}, and none for "
                f"{index.name}: set the model's `index`"
            )
        written = tags[next(iter(tags)) if tag is None else tag]
        self._owner = f"{index.currency}/{re.escape(written)}" if written else index.currency

    def at_the_money(self) -> tuple[Table, Labels]:
        """The rows, and the expiry and tenor of each."""
        table, keys = self._rows("ATM")
        return table, _labels(table, keys)

    def with_smiles(self, at_the_money: Smiles) -> Smiles:
        """A smile's key has a distance from the forward rate. Its value is added to the money's.

        Smiles are quoted at fewer points, and are interpolated to the others as a surface is.
        """
        table, keys = self._rows(r"SMILE/([-+]?\d*\.?\d+)(?:/[PR])?")
        check_limit(table.height, MAX_SMILE_QUOTES, "quotes of smiles", place=table.name)
        values, spreads = table.rates("volatility", required=True, usual="decimal"), Smiles()
        labels = _labels(table, keys)
        table.check()
        for row, (key, (expiry, tenor), value) in enumerate(zip(keys, labels, values, strict=True)):
            assert expiry and tenor
            if (
                spreads.setdefault((expiry, tenor), {0.0: 0.0}).setdefault(float(key[3]), value)
                != value
            ):
                cause = "differs from an earlier row, or is a spread at the money that is not 0"
                table.reject_row(row, "key", cause)
        table.check()
        if not spreads:
            return at_the_money
        levels = [smile[0.0] for smile in at_the_money.values()]
        if np.min(values.to_numpy()) > min(levels) / 2:
            raise InputError(
                f"{table.name}: the smiles of {self._currency} look like whole volatilities, and "
                "ORE's keys hold what each strike adds to the volatility at the money"
            )
        surface = VolatilitySurface(table.name, in_years(spreads), True, False, 0.0)
        strikes = sorted({strike for smile in spreads.values() for strike in smile})
        smiles = {
            (expiry, tenor): {
                at: smile[0.0] + surface.at(expiry.years, tenor.years, at, 0.0) for at in strikes
            }
            for (expiry, tenor), smile in at_the_money.items()
        }
        for (expiry, tenor), smile in smiles.items():
            if min(smile.values()) <= 0:
                raise InputError(
                    f"{table.name}: a smile takes {expiry} × {tenor} below 0: check it"
                )
        return smiles

    def shift(self) -> float:
        """Of shifted lognormal volatilities, and otherwise 0."""
        if self._type != "SLNVOL":
            return 0.0
        table, _ = keyed_rows(self._table, f"SWAPTION/SHIFT/{self._owner}/[^/]+")
        shifts = table.rates("volatility", required=True, usual="decimal")
        table.check()
        if shifts.n_unique() != 1:
            raise InputError(
                f"{table.name}: the shifted volatilities of {self._currency} need one shift for "
                f"every tenor, and there are {shifts.n_unique()}: give normal ones, or `shift`"
            )
        return float(shifts[0])

    def _rows(self, strike: str) -> tuple[Table, list[re.Match[str]]]:
        pattern = rf"SWAPTION/RATE_{self._type}/{self._owner}/(\d[^/]*)/([^/]+)/{strike}"
        return keyed_rows(self._table, pattern)


def _labels(table: Table, keys: list[re.Match[str]]) -> Labels:
    expiries, tenors = (tenors_in_keys(table, [key[part] for key in keys]) for part in (1, 2))
    return list(zip(expiries, tenors, strict=True))
