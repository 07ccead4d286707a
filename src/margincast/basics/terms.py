"""The base of every typed input, and the wording of what is wrong with one."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from pydantic import AliasChoices, BaseModel, ConfigDict, ValidationError, model_validator

from margincast.errors import problems_error, suggest, warn

Held = TypeVar("Held")
Written = TypeVar("Written")

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass as _WithInputErrors
    from pydantic.fields import FieldInfo

    class Read(Generic[Held, Written]):
        """Tells a type checker that a field holds one type, and may be given as another too."""

        def __get__(self, owner: object, kind: object = None) -> Held: ...

        def __set__(self, owner: object, value: Held | Written) -> None: ...

else:

    class Read:
        def __class_getitem__(cls, types):
            return types[0]

    class _WithInputErrors(type(BaseModel)):
        """Calling a class raises InputError, as any bad input does. Pydantic itself never calls."""

        def __call__(cls, **keys):
            try:
                return questioned(partial(cls.from_keys, keys), cls.__name__)
            except ValidationError as error:
                raise problems_error(explain(error, cls.__name__)) from None


# Defaults for `Read` fields, which a type checker would otherwise want to be `Read` themselves.
NOT_GIVEN: Any = None
EMPTY_LIST: Any = []  # pydantic copies a default
EMPTY_TABLE: Any = {}


class Settled(float):
    """A number whose unit is beyond doubt, so that its size is not questioned again."""


_ON_DOUBT: ContextVar[Callable[[str], None]] = ContextVar("on doubt", default=warn)


def doubt(message: str) -> None:
    """For a validator: its value is allowed, but is more likely a mistake."""
    _ON_DOUBT.get()(message)


def _on_doubt(action: Callable[[str], None], validate: Callable[[], Held]) -> Held:
    token = _ON_DOUBT.set(action)
    try:
        return validate()
    finally:
        _ON_DOUBT.reset(token)


def _refuse(message: str) -> None:
    raise ValueError(message)


def with_doubts(validate: Callable[[], Held]) -> tuple[Held, list[str]]:
    """The validated value, and a line for each doubt that names its key.

    A validator does not know its key, but pydantic gives that of an error. So doubts are first
    raised as errors. If a second pass that allows them succeeds, there was nothing worse.
    """
    try:
        return _on_doubt(_refuse, validate), []
    except ValueError as error:
        doubts = explain(error, "")
    return _on_doubt(lambda _: None, validate), doubts


def questioned(validate: Callable[[], Held], place: str) -> Held:
    """The validated value, after a warning for each doubt."""
    value, doubts = with_doubts(validate)
    for line in doubts:
        warn(f"{place}: {line}")
    return value


def fields_of(kind: type[BaseModel]) -> Mapping[str, "FieldInfo"]:
    """Its `model_fields`, without the property that costs a microsecond for each row of a table."""
    return kind.__pydantic_fields__


class Terms(BaseModel, metaclass=_WithInputErrors):
    """Immutable, and strict about keys: an unknown one is an error that suggests the nearest."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and not given.keys() <= fields_of(cls).keys():
            known = [key for name in cls.model_fields for key in cls._keys_of(name)]
            unknown = [
                f"unknown key '{k}': {suggest(str(k), known)}" for k in given if k not in known
            ]
            if unknown:
                raise ValueError("; ".join(unknown))
        return given

    @classmethod
    def _keys_of(cls, name: str) -> list[str]:
        aliases = cls.model_fields[name].validation_alias
        return list(map(str, aliases.choices)) if isinstance(aliases, AliasChoices) else [name]

    @classmethod
    def from_keys(cls, given: Any) -> Self:
        """From keys that stand alone, as a whole run's do. Raises pydantic's ValidationError."""
        return cls.model_validate(given)

    def given(self) -> dict[str, Any]:
        """The keys that were given, with their values as they were read."""
        given = self.model_fields_set
        return {name: getattr(self, name) for name in fields_of(type(self)) if name in given}

    def replace(self, **changes: Any) -> Self:
        """A copy with these keys changed, checked as a new one is. None removes a key."""
        kept = {k: Settled(v) if type(v) is float else v for k, v in self.given().items()}
        return type(self)(**{k: v for k, v in (kept | changes).items() if v is not None})


def explain(error: ValueError, place: str) -> list[str]:
    """One line for each problem: the place, the key and the cause."""
    if not isinstance(error, ValidationError):
        return [f"{place}: {error}" if place else str(error)]
    lines = []
    for problem in error.errors():
        key = "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in problem["loc"])
        if problem["type"] == "missing":
            cause = "is missing"
        elif problem["type"] == "value_error":
            cause = str(problem["ctx"]["error"])
        elif problem["type"] == "too_long":
            limit = problem["ctx"]["max_length"]
            cause = f"has more items than the limit of {limit:,}: {problem['input']!r:.60}"
        else:
            wanted = (
                "Input should be a table" if problem["type"] == "model_type" else problem["msg"]
            )
            cause = f"{wanted.removeprefix('Input ')}, not {problem['input']!r:.60}"
        lines.append(": ".join(filter(None, [place, key.lstrip("."), cause])))
    return lines
