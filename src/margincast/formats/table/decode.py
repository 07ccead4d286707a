"""Turns the bytes of a text file into text with plain line feeds."""

import json
import re

from bs4.dammit import UnicodeDammit

from margincast.errors import InputError, warn

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_WESTERN = "cp1252"
_SET_ENCODING = 'set encoding, such as "cp1250", "cp1251" or "cp932", or save it as UTF-8'


def to_text(name: str, data: bytes, encoding: str | None) -> str:
    """A byte-order mark decides, and then any `encoding`. Otherwise it is Unicode or cp1252."""
    encodings = [encoding] if encoding else [json.detect_encoding(data), _WESTERN]
    read = UnicodeDammit(data, user_encodings=encodings)
    text, used = read.unicode_markup or "", read.original_encoding
    if "\0" in text or _CONTROL.search(text, 0, 4096):
        raise InputError(
            f"{name}: the file holds binary data or is damaged; give a CSV, xlsx or Parquet file"
        )
    is_guess = not encoding and used == _WESTERN
    # In a file that is partly UTF-8, one name could be read in two ways.
    is_mixed = is_guess and not data.decode(errors="ignore").isascii()
    is_asked = used in (read.detector.sniffed_encoding, *encodings)
    if text and (is_mixed or not is_asked or read.contains_replacement_characters):
        row = data.decode(encodings[0], "replace").partition("\ufffd")[0].count("\n") + 1
        raise InputError(f"{name}, row {row}: not {encodings[0]} text; {_SET_ENCODING}")
    if is_guess and (sample := re.search(r".{0,12}[^\0-\x7f].{0,11}", text)):
        row = text.count("\n", 0, sample.start()) + 1
        warn(
            f'{name}: the file is not UTF-8, so it is read with encoding = "{_WESTERN}", in which '
            f"row {row} has {sample[0].strip()!r}; if that is wrong, {_SET_ENCODING}"
        )
    for character in _INVISIBLE:
        text = text.replace(character, "")
    # DOS tools end a file with a mark.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
