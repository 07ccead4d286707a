"""XML elements that remember what has been read, so that nothing is passed over unnoticed."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from margincast.basics.fields import squash
from margincast.errors import InputError
from margincast.formats.table import TableFormat
from margincast.formats.text import read_text

_MAX_DEPTH = 50
_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([-\w]+)""", re.IGNORECASE)
_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "0"), False
)


@dataclass(slots=True)
class Node:
    """Its methods raise ValueError. An empty element counts as an absent one."""

    tag: str
    attributes: dict[str, str]
    line: int
    content: str = ""
    children: list["Node"] = field(default_factory=list)
    is_read: bool = False  # of its own content. An attribute that is read leaves `attributes`.
    taken: dict[str, str] | None = None  # those attributes

    def all(self, path: str) -> list["Node"]:
        first, _, rest = path.partition("/")
        found = [child for child in self.children if child.tag == first]
        if rest:
            return [node for child in found for node in child.all(rest)]
        return [node for node in found if node.content or node.children]

    def find(self, path: str) -> "Node | None":
        found = self.all(path)
        if len(found) > 1:
            raise ValueError(f"{self.tag} has {len(found)} of {path}, and can have only one")
        return found[0] if found else None

    def one(self, path: str) -> "Node":
        if node := self.find(path):
            return node
        raise ValueError(f"{self.tag} has no {path}")

    def take(self) -> str:
        self.is_read = True
        return self.content

    def attribute(self, name: str) -> str:
        """Empty if it is absent."""
        if name in self.attributes:
            self.taken = {**(self.taken or {}), name: self.attributes.pop(name).strip()}
        return (self.taken or {}).get(name, "")

    def text(self, path: str, default: str | None = None) -> str:
        """With no default, the element is required."""
        node = self.one(path) if default is None else self.find(path)
        return node.take() if node else default or ""

    def flag(self, path: str, default: str | None = None) -> bool:
        text = self.text(path, default)
        if text.casefold() not in _TRUTH:
            raise ValueError(f"{path} is '{text}': write true or false")
        return _TRUTH[text.casefold()]

    def unread(self, idle: Mapping[str, tuple[str, ...] | None]) -> Iterator[str]:
        """Each value that was not read. `idle` has those that change nothing; None is for any."""
        for child in self.children:
            harmless = idle.get(child.tag, ())
            is_passed = child.is_read or harmless is None
            if child.content and not is_passed and _plain(child.content) not in (harmless or ()):
                yield f"{child.tag} '{child.content:.40}'"
            if child.children:
                yield from (f"{child.tag}/{value}" for value in child.unread(idle))

    def unread_attributes(self) -> Iterator[str]:
        """Of this element and all within it, but for XML's own."""
        for name, value in self.attributes.items():
            if value.strip() and not name.startswith(("xmlns", "xsi:", "xml:")):
                yield f"{self.tag}@{name}"
        for child in self.children:
            if child.attributes or child.children:
                yield from child.unread_attributes()


def _plain(text: str) -> str:
    """One spelling for each number and truth value: false is "0", and true is "1"."""
    try:
        return f"{float(_TRUTH.get(text.casefold(), text)):.17g}"
    except ValueError:
        return squash(text)


def read_xml_text(path: Path, limit: int, encoding: str | None) -> tuple[str, str]:
    """The text and its SHA-256. A code page that the file declares is honoured."""
    with path.open("rb") as stream:
        declared = _CODE_PAGE.match(stream.read(200))
    encoding = encoding or (declared[1].decode() if declared else None)
    try:
        TableFormat(encoding=encoding)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return read_text(path, limit, encoding)


def parse_xml(name: str, text: str) -> Node:
    """Entities can only be declared in a DOCTYPE, so refusing one turns their expansion off."""
    parser, stack = expat.ParserCreate(), [Node("", {}, 0)]
    skipped_lines = text[: len(text) - len(text.lstrip())].count("\n")

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{name}: has a DOCTYPE, whose entities we do not expand: remove it")

    def start(tag: str, attributes: dict[str, str]) -> None:
        node = Node(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped_lines)
        stack[-1].children.append(node)
        stack.append(node)
        if len(stack) > _MAX_DEPTH:
            raise InputError(f"{name}, line {node.line}: nested more than {_MAX_DEPTH} deep")

    def add(characters: str) -> None:
        if stack[-1].content or not characters.isspace():
            stack[-1].content += characters

    def end(_: str) -> None:
        node = stack.pop()
        node.content = node.content.strip()

    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = add
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line, cause = error.lineno + skipped_lines, expat.ErrorString(error.code)
        raise InputError(f"{name}, line {line}: not well-formed XML: {cause}") from None
    return stack[0].children[0]


def number(node: Node) -> float:
    try:
        value = float(node.take())
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{node.tag} '{node.content:.40}' is not a number, such as 1000000.5")
    return value
