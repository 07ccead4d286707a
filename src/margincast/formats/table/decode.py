"""Turning the bytes of a text file into UTF-8 with plain line feeds."""

import codecs
import re

from margincast.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is the start of this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1b]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_SET_ENCODING = 'set encoding, such as "cp1250", "cp1251" or "cp932", or save it as UTF-8'


def to_utf8(name: str, data: bytes, encoding: str | None) -> bytes:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is None:
        _refuse_binary(name, data)
        data = data if data.isascii() else _utf8_or_western(name, data)
    else:
        data = _recode(name, data, encoding)
        _refuse_binary(name, data)
    if not data.isascii():
        for character in _INVISIBLE:
            data = data.replace(character.encode(), b"")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS tools


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every second byte."""
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 4 or min(even, odd) > len(sample) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _refuse_binary(name: str, data: bytes) -> None:
    if b"\0" in data or _CONTROL.search(data, 0, _SAMPLE_BYTES):
        raise InputError(
            f"{name}: the file holds binary data or is damaged; give a CSV, xlsx or Parquet file"
        )


def _recode(name: str, data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{name}, row {line}: not {encoding} text; {_SET_ENCODING}") from None


def _utf8_or_western(name: str, data: bytes) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if not data.decode(errors="ignore").isascii():  # partly UTF-8, so hardly cp1252
            raise InputError(f"{name}, row {line}: not utf-8 text; {_SET_ENCODING}") from None
        recoded = _recode(name, data, "cp1252")
        before = data[max(error.start - 12, 0) : error.start].rpartition(b"\n")[2]
        sample = (before + data[error.start : error.start + 12].splitlines()[0]).decode("cp1252")
        warn(
            f'{name}: the file is not UTF-8, so it is read with encoding = "cp1252", in which '
            f"row {line} has {sample!r}; if that is wrong, {_SET_ENCODING}"
        )
        return recoded
    return data
