"""A digest of a user's own code, by which a checkpoint knows that a product or pricer has changed.

It covers a class and all of the user's that it can reach: its bases and methods, and the functions,
classes, modules and plain values that those name. It reads compiled code and not files, so it works
in a notebook too, and a new comment or an edit elsewhere in a script changes nothing.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from types import CodeType, FunctionType, ModuleType

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)
# Where a property, a partial or a decorated method keeps its function.
_WRAPPED = ("fget", "func", "args", "keywords", "__wrapped__")
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def code_digest(kind: type) -> str:
    words = _Reader(kind.__module__.partition(".")[0]).words(kind)
    return hashlib.sha256("\0".join(words).encode()).hexdigest()


class _Reader:
    def __init__(self, package: str) -> None:
        self._package = package  # which is the user's own, even if it is installed
        self._seen: dict[int, object] = {}

    def words(self, value: object, names: tuple[str, ...] = ()) -> Iterator[str]:
        """Of a module, only the parts with these `names` count: those that its user reads."""
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield repr(value.tolist())
        elif isinstance(value, set | frozenset):
            yield from sorted("\0".join(self.words(item)) for item in value)
        elif (key := hash((id(value), names * isinstance(value, ModuleType)))) not in self._seen:
            self._seen[key] = value
            own = _names_in(value.__code__) if isinstance(value, FunctionType) else ()
            for part in self._parts(value, names):
                yield from self.words(part, own)

    def _parts(self, value: object, names: tuple[str, ...]) -> list[object]:
        if isinstance(value, tuple | list):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, *value.co_consts]
        if isinstance(value, ModuleType):
            return [vars(value).get(name) for name in names] if self._is_own(value.__name__) else []
        if isinstance(value, type | FunctionType):
            is_own = self._is_own(value.__module__)
            return _definition(value) if is_own else [value.__qualname__]
        if is_dataclass(value):
            return [type(value), *(getattr(value, one.name) for one in fields(value))]
        if self._is_own(type(value).__module__):
            return [type(value), getattr(value, "__dict__", None)]
        if type(value).__module__ in ("datetime", "decimal"):
            return [str(value)]
        return [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]

    def _is_own(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package == self._package:
            return True
        file = getattr(sys.modules.get(module), "__file__", None)
        return package != "margincast" and file is not None and not file.startswith(_INSTALLED)


def _definition(value: type | FunctionType) -> list[object]:
    if isinstance(value, FunctionType):
        named = [value.__globals__.get(name) for name in _names_in(value.__code__)]
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *held, *named]
    own = {name: one for name, one in vars(value).items() if _is_written(name, one)}
    keys = getattr(value, "__pydantic_fields__", {})
    return [*value.__bases__, own, {name: key.default for name, key in keys.items()}]


def _names_in(code: CodeType) -> tuple[str, ...]:
    """Its globals and attributes, with those of the functions within it."""
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names_in(one))
    return (*code.co_names, *inner)


def _is_written(name: str, value: object) -> bool:
    """Whether a class has this from its author, and not from Python or pydantic."""
    return isinstance(value, FunctionType) or not name.startswith(("__", "_abc"))
