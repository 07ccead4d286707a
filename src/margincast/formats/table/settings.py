"""The settings that settle what a file leaves ambiguous."""

from dataclasses import dataclass
from typing import Literal, get_args

from margincast.errors import InputError, suggest

DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal[".", ","]
RateUnit = Literal["decimal", "percent", "bp"]


@dataclass(frozen=True)
class TableFormat:
    """A setting left at None is detected from the file."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    rate_unit: RateUnit | None = None

    def __post_init__(self) -> None:
        kinds = {"date_order": DateOrder, "decimal": DecimalMark, "rate_unit": RateUnit}
        for key, kind in kinds.items():
            value = getattr(self, key)
            if value is not None and value not in get_args(kind):
                choices = " or ".join(f'"{choice}"' for choice in get_args(kind))
                raise InputError(f"{key} = {value!r} is not known; use {choices}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                usual = suggest(self.encoding, ["utf-8", "utf-16", "cp1250", "cp1252", "cp932"])
                raise InputError(f"encoding = {self.encoding!r} is not known; {usual}") from None


DETECT = TableFormat()
