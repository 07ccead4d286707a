"""Finds names that are nearly the same, and so may be one trade or netting set written two ways.

Each rule gives the other forms that a name could have been meant as. Those are looked up among the
names, so the work grows with their number and not with its square. Names that differ in a number,
as CP1 and CP2 do, or in a letter that counts, as Fund A and Fund B do, are never near.
"""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

_SEPARATORS = r"\s_\-./\\:;,|\u00ad\u200b-\u200d\u2010-\u2015\u2060\ufeff"
_BETWEEN_DIGITS = re.compile(rf"(?<=\d)[{_SEPARATORS}]+(?=\d)")
_SEPARATOR = re.compile(rf"(?<=.)[{_SEPARATORS}]+|^[\s\u200b\ufeff]+|[\u0300-\u036f]")
_BREAK = "\0"  # in a spelling, between two numbers: T1-11 and T11-1 are different names
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+|\d+")
_ROMAN_NUMERAL = re.compile(r"x{0,3}(ix|iv|v?i{0,3})")
_LEGAL_FORMS = {
    "ag",
    "bv",
    "co",
    "corp",
    "gmbh",
    "inc",
    "llc",
    "llp",
    "lp",
    "ltd",
    "nv",
    "plc",
    "sa",
}
# UBS and RBS are two banks, so a changed letter counts only in a longer word.
_SHORTEST_WORD = 4
_LONGEST_NAME = 200  # characters. A longer text is compared by its spelling alone.


def spelling(name: str) -> str:
    """The name without its letter case, accents, spacing and the punctuation that separates."""
    plain = name.casefold() if name.isascii() else unicodedata.normalize("NFKD", name).casefold()
    return plain if plain.isalnum() else _SEPARATOR.sub("", _BETWEEN_DIGITS.sub(_BREAK, plain))


class Rule(NamedTuple):
    difference: str  # completes "differ only by"
    forms: Callable[[str], Iterable[str]]  # the spellings that a name could have been meant as
    is_mutual: bool = False  # whether two names are also near if they share such a form


def _with_plain_numbers(name: str) -> list[str]:
    """A spreadsheet drops a number's leading zeros, and may add .0 to it."""
    return [re.sub(r"(?<!\d)0+(?=\d)", "", spelling(name.removesuffix(".0")))]


def _with_numbers_joined(name: str) -> list[str]:
    return [spelling(name).replace(_BREAK, "")]


def _without_prefix(name: str) -> Iterator[str]:
    return (spelling(name[word.start() :]) for word in _WORD.finditer(name) if word.start())


def _without_suffix(name: str) -> Iterator[str]:
    return (spelling(name[: word.end()]) for word in _WORD.finditer(name) if name[word.end() :])


def _without_legal_form(name: str) -> Iterator[str]:
    own = spelling(name)
    return (head for head in _without_suffix(name) if own[len(head) :] in _LEGAL_FORMS)


def _without_first_letters(name: str) -> Iterator[str]:
    """A prefix that nothing sets off, as in MXA1."""
    own = spelling(name)
    letters = re.match(r"[^\W\d]+(?=\d)", own)
    return (own[at:] for at in range(1, letters.end() if letters else 0))


def _last_long_number(name: str) -> list[str]:
    """Two systems may each put a prefix of their own before it."""
    return [f"{_BREAK}{number}" for number in re.findall(r"^\D*(\d{5,})$", spelling(name))]


def _words(name: str, least: int) -> Iterator[tuple[str, str, str]]:
    """Each word of so many letters, with the spelling of all before it and after it."""
    for found in _WORD.finditer(name):
        word = spelling(found[0])
        if len(word) >= least and word.isalpha() and not _ROMAN_NUMERAL.fullmatch(word):
            yield spelling(name[: found.start()]), word, spelling(f"a{name[found.end() :]}")[1:]


def _with_a_slip_undone(name: str) -> Iterator[str]:
    """Two letters change places, or one is too many."""
    for before, word, after in _words(name, _SHORTEST_WORD - 1):
        for at in range(len(word) - 1):
            yield before + word[:at] + word[at + 1] + word[at] + word[at + 2 :] + after
        for at in range(len(word)) if len(word) >= _SHORTEST_WORD else ():
            yield before + word[:at] + word[at + 1 :] + after


def _with_any_letter(name: str) -> Iterator[str]:
    """With one letter left open, or with the digits that O and l are taken for."""
    yield spelling(name).replace("o", "0").replace("l", "1") + _BREAK
    for before, word, after in _words(name, _SHORTEST_WORD):
        # Beta and Zeta are two names.
        for at in range(len(word) == _SHORTEST_WORD, len(word)):
            yield before + word[:at] + _BREAK + word[at + 1 :] + after


CASE_OR_SPACING = Rule("case or spacing", lambda name: [spelling(name)])
PREFIX = Rule("a prefix", _without_prefix)
NUMBERS = (
    Rule("how a number is written", _with_plain_numbers, is_mutual=True),
    Rule("how a number is written", _with_numbers_joined),
)
SUFFIX = Rule("a suffix", _without_suffix)
LEGAL_FORM = Rule("a legal form", _without_legal_form)
SLIPS = Rule("a slip", _with_a_slip_undone), Rule("a slip", _with_any_letter, is_mutual=True)
JOINED_PREFIXES = (
    Rule("a prefix", _without_first_letters),
    Rule("a prefix", _last_long_number, is_mutual=True),
)


class NearPair(NamedTuple):
    one: str
    other: str
    difference: str

    def __str__(self) -> str:
        return f"'{self.one}' and '{self.other}' differ only by {self.difference}"


def near_pairs(
    names: Iterable[str],
    rules: Sequence[Rule],
    others: Iterable[str] | None = None,
    distinct: Collection[str] = (),
) -> list[NearPair]:
    """Each of the `names` with each of the `others` that it is near; by default, with each other.

    A pair is passed over if the user has listed both of its names as `distinct`.
    """
    own = dict.fromkeys(names)
    theirs = own if others is None else dict.fromkeys(others)
    every = own | theirs
    if not (own and theirs) or len(every) < 2:
        return []
    by_spelling = _by_form(every, CASE_OR_SPACING)
    found: dict[frozenset[str], NearPair] = {}
    for rule in rules:
        for one, other in _matches(every, rule, by_spelling):
            if not (one in own and other in theirs):
                one, other = other, one
            is_asked = one != other and one in own and other in theirs
            if is_asked and not (one in distinct and other in distinct):
                found.setdefault(frozenset((one, other)), NearPair(one, other, rule.difference))
    return list(found.values())


def _by_form(names: Iterable[str], rule: Rule) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        for form in rule.forms(name):
            groups.setdefault(form, []).append(name)
    return groups


def _matches(
    names: Iterable[str], rule: Rule, by_spelling: Mapping[str, list[str]]
) -> Iterator[tuple[str, str]]:
    if rule is CASE_OR_SPACING:
        return (pair for group in by_spelling.values() for pair in _pairs(group))
    short = (name for name in names if len(name) <= _LONGEST_NAME)
    if rule.is_mutual:
        groups = (group for group in _by_form(short, rule).values() if group[1:])
        return (pair for group in groups if not _is_series(group) for pair in _pairs(group))
    forms = ((name, form) for name in short for form in rule.forms(name))
    return ((other, name) for name, form in forms for other in by_spelling.get(form, ()))


def _pairs(group: Sequence[str]) -> Iterator[tuple[str, str]]:
    """A large group shows itself by its first few names."""
    return combinations(group[:20], 2)


def _is_series(group: Sequence[str]) -> bool:
    """Whether the names count by their last letter, as BANKA and BANKB do."""
    spellings = {spelling(name) for name in group}
    last = {one[-1:] for one in spellings}
    counts = len(last) > 2 or last <= set("abcdef") or last <= set("xyz")
    return counts and len({one[:-1] for one in spellings}) == 1


def refusal(pair: NearPair, remedy: str, setting: str = "distinct_names") -> str:
    return f"{pair}: if they are one, {remedy}; if they are two, list both under {setting}"
