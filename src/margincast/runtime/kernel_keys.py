"""Names a compiled kernel without tracing it.

A kernel's machine code is decided by our source, the libraries and processor that compile it, its
static arguments, and the structure and shapes of the others. The key is a digest of all of those.
A kernel that depends on anyone else's code, such as a user's pricer, has no key: that code could
change without our seeing it.
"""

import hashlib
import os
import platform
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType

import numpy as np

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "numpy")
_PLAIN = (type(None), bool, int, float, str, bytes)


class _ForeignError(Exception):
    """A value's meaning lies in code that is not ours."""


def kernel_key(identity: object) -> str | None:
    """The same in every process that would compile the same code from this identity."""
    try:
        words = [_source(), _compiler(), *_words(identity)]
    except _ForeignError:
        return None
    return hashlib.sha256("\0".join(words).encode()).hexdigest()


def program_key(program: str) -> str:
    """Of a kernel that has been traced to this text."""
    return hashlib.sha256((_compiler() + program).encode()).hexdigest()


def _words(value: object) -> Iterator[str]:
    from jax.tree_util import PyTreeDef

    if type(value) in _PLAIN or isinstance(value, np.dtype):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, type | FunctionType):
        yield _name(value)
    elif isinstance(value, Enum):
        yield f"{_name(type(value))} {value.name}"
    elif isinstance(value, PyTreeDef):
        yield from _words((value.node_data(), value.children()))
    else:
        yield f"{_name(type(value))}("
        for part in _parts(value):
            yield from _words(part)
        yield ")"


def _parts(value: object) -> list[object]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, frozenset):
        return sorted(value)
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    raise _ForeignError


def _name(defined: type | FunctionType) -> str:
    """Anything that is made inside a function can hold values that its name does not tell."""
    home = defined.__module__.partition(".")[0]
    if home not in ("margincast", "builtins", *_LIBRARIES) or "<" in defined.__qualname__:
        raise _ForeignError
    return f"{defined.__module__}.{defined.__qualname__}"


@cache
def _source() -> str:
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(_PACKAGE):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(names):
            digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()


@cache
def _compiler() -> str:
    """All that turns a program into machine code."""
    import jax

    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    versions = [import_module(name).__version__ for name in _LIBRARIES]
    return repr((sys.version, versions, settings, jax.devices()[0].device_kind, _processor()))


def _processor() -> str:
    """Its instruction sets where the system lists them, and otherwise this very machine."""
    listing = Path("/proc/cpuinfo")
    if listing.exists():
        with listing.open() as lines:
            for line in lines:
                if line.startswith(("flags", "Features")):
                    return line
    return f"{platform.machine()} {platform.node()}"
