"""Reads ORE's SIMM calibration XML into a parameter document of our own format."""

import itertools
from collections.abc import Sequence
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from margincast.errors import InputError
from margincast.formats.unread import warn_of_unread
from margincast.simm.calibration import HORIZONS, RESIDUAL, RISK_CLASSES, TENOR_LABELS
from margincast.simm.document import FORMAT
from margincast.simm.parameters import known_version

_KEYS = ("bucket", "label1", "label2")
_ENTRIES = ("Weight", "Correlation", "Threshold")
_HARMLESS = ("VersionNames/Name", "AdditionalFields//*")
_VOLATILITY_GROUPS = ("1", "2")


class _Node:
    """An element that knows its place in the file."""

    def __init__(self, element: Element, place: str, read: set[Element]) -> None:
        self.element, self.place = element, place
        self.read = read  # the elements of the whole file whose text has been taken

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def matches(self, path: str, mpor: int | None = None) -> list[Element]:
        found = self.element.findall(path)
        return [each for each in found if mpor is None or each.get("mporDays", "10") == str(mpor)]

    def child(self, path: str, mpor: int | None = None) -> "_Node":
        found = self.matches(path, mpor)
        name = path if mpor is None else f"{path}[mporDays={mpor}]"
        if len(found) != 1:
            self.refuse(f"needs one {name}, but has {len(found)}")
        return _Node(found[0], f"{self.place}/{name}", self.read)

    def number(self) -> float:
        self.read.add(self.element)
        text = (self.element.text or "").strip()
        try:
            return float(text)
        except ValueError:
            self.refuse(f"'{text}' is not a number; write it like 0.25")

    def entries(self) -> dict[tuple[str, ...], float]:
        """The children's numbers, by those of bucket, label1 and label2 that each one has."""
        entries: dict[tuple[str, ...], float] = {}
        # Any other element among them is left, and so named as unread.
        for element in [one for one in self.element if one.tag in _ENTRIES] or self.element:
            key = tuple(element.attrib[name] for name in _KEYS if element.get(name))
            place = f"{self.place}/{element.tag}({', '.join(key)})"
            value = _Node(element, place, self.read).number()
            if entries.setdefault(key, value) != value:
                self.refuse(f"has two values for ({', '.join(key)}); keep one")
        return entries

    def grid(self, *axes: Sequence[str], unit_diagonal: bool = False) -> Any:
        """Nested lists over `axes`. An entry with no key stands for all."""
        entries = self.entries()
        for key in entries.keys() - {(), *itertools.product(*axes)}:
            self.refuse(f"has an entry for ({', '.join(key)}), which SIMM does not use; remove it")

        def build(key: tuple[str, ...]) -> Any:
            if len(key) < len(axes):
                return [build((*key, label)) for label in axes[len(key)]]
            fallback = 1.0 if unit_diagonal and key[0] == key[1] else entries.get(())
            if (value := entries.get(key, fallback)) is None:
                self.refuse(f"has no entry for ({', '.join(key)}); add it")
            return value

        return build(())

    def matrix(self, labels: Sequence[str]) -> Any:
        return self.grid(labels, labels, unit_diagonal=True)

    def currency_groups(self, labels: Sequence[str]) -> list[list[str]]:
        groups: dict[str, list[str]] = {label: [] for label in labels}
        for element in self.child("CurrencyLists").element:
            self.read.add(element)
            currency = (element.text or "").strip()
            if (label := element.get("bucket", "")) not in groups:
                self.refuse(f"{currency} is in group '{label}'; use one of {', '.join(labels)}")
            groups[label].append(currency)
        return [sorted(group) for group in groups.values()]

    def buckets(self) -> list[str]:
        """1, 2, ... and any residual bucket, as many as the entries name."""
        named = {key[0] for key in self.entries() if key}
        return _counted(len(named - {RESIDUAL})) + [RESIDUAL] * (RESIDUAL in named)


def _counted(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]


def _parse(content: str, source: str) -> Element:
    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{source}: has a DOCTYPE, which we do not expand; remove it")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    # Entities can only be declared in a DOCTYPE.
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError) as error:
        raise InputError(f"{source}: is not well-formed XML: {error}") from error
    return builder.close()


def read_ore_calibration(content: str, source: str) -> dict[str, Any]:
    whole = _parse(content, source)
    found = list(whole.iter("SIMMCalibration"))
    if len(found) != 1:
        raise InputError(f"{source}: has {len(found)} SIMMCalibration elements; it needs just one")
    root = _Node(found[0], f"{source}: SIMMCalibration", set())
    document = _document(root)
    _warn_of_unread(whole, root.read, source)
    return document


def _warn_of_unread(whole: Element, read: set[Element], source: str) -> None:
    harmless = {one for path in _HARMLESS for one in whole.iterfind(f".//{path}")}
    elements = list(whole.iter())
    read = read | harmless
    unread = (one.tag for one in elements if (one.text or "").strip() and one not in read)
    remedy = "it is no figure of SIMM's that we know"
    warn_of_unread(source, "element", unread, remedy)
    attributes = (
        f"{one.tag}@{key}"
        for one in elements
        for key in one.attrib
        if key not in (*_KEYS, "mporDays", "id") and not key.startswith(("xmlns", "xsi:"))
    )
    warn_of_unread(source, "attribute", attributes, remedy)


def _document(root: _Node) -> dict[str, Any]:
    horizons = [days for days in HORIZONS if root.matches("InterestRate/RiskWeights/Delta", days)]
    if not horizons:
        root.refuse("needs InterestRate/RiskWeights/Delta with mporDays 10 or 1")
    qualifying = root.child("CreditQualifying")
    return {
        "format": FORMAT,
        "version": _version(root),
        "risk_class_correlations": root.child("RiskClassCorrelations").matrix(RISK_CLASSES),
        "rates": _rates(root.child("InterestRate"), horizons),
        "credit_qualifying": _bucketed(qualifying, horizons, credit=True),
        "base_correlation": {
            "correlation": qualifying.child("Correlations/BaseCorrelation").number(),
            **{
                f"{days}d": {
                    "weight": qualifying.child("RiskWeights/BaseCorrelation", days).number()
                }
                for days in horizons
            },
        },
        "credit_non_qualifying": _bucketed(
            root.child("CreditNonQualifying"), horizons, credit=True
        ),
        "equity": _bucketed(root.child("Equity"), horizons, credit=False),
        "commodity": _bucketed(root.child("Commodity"), horizons, credit=False),
        "fx": _fx(root.child("FX"), horizons),
    }


def _version(root: _Node) -> str:
    names = [(element.text or "").strip() for element in root.matches("VersionNames/Name")]
    names = [name for name in [*names, root.element.get("id", "")] if name not in ("", "latest")]
    if not names:
        root.refuse("needs the version's name in VersionNames/Name")
    return known_version(names[0]) or names[0]


def _ratio(weights: _Node, days: int) -> dict[str, float]:
    return {
        "historical_volatility_ratio": weights.child("HistoricalVolatilityRatio", days).number()
    }


def _rates(node: _Node, horizons: list[int]) -> dict[str, Any]:
    weights, correlations = node.child("RiskWeights"), node.child("Correlations")
    thresholds = node.child("ConcentrationThresholds")
    weight_groups = weights.child("Delta", horizons[0]).buckets()
    threshold_groups = thresholds.child("Delta").buckets()
    section = {
        "weight_groups": weights.currency_groups(weight_groups),
        "threshold_groups": thresholds.currency_groups(threshold_groups),
        "delta_thresholds": thresholds.child("Delta").grid(threshold_groups),
        "vega_thresholds": thresholds.child("Vega").grid(threshold_groups),
        "sub_curve_correlation": correlations.child("SubCurves").number(),
        "inflation_correlation": correlations.child("Inflation").number(),
        "basis_correlation": correlations.child("XCcyBasis").number(),
        "currency_correlation": correlations.child("Outer").number(),
        "tenor_correlations": correlations.child("IntraBucket").matrix(TENOR_LABELS),
    }
    for days in horizons:
        section[f"{days}d"] = {
            "delta_weights": weights.child("Delta", days).grid(weight_groups, TENOR_LABELS),
            "inflation_weight": weights.child("Inflation", days).number(),
            "basis_weight": weights.child("XCcyBasis", days).number(),
            "vega_weight": weights.child("Vega", days).grid(),
            **_ratio(weights, days),
        }
    return section


def _bucketed(node: _Node, horizons: list[int], *, credit: bool) -> dict[str, Any]:
    weights, within = node.child("RiskWeights"), node.child("Correlations/IntraBucket")
    buckets = weights.child("Delta", horizons[0]).buckets()
    numbered = [bucket for bucket in buckets if bucket != RESIDUAL]
    section = {
        "buckets": [bucket if bucket == RESIDUAL else int(bucket) for bucket in buckets],
        "delta_thresholds": node.child("ConcentrationThresholds/Delta").grid(buckets),
        "vega_thresholds": node.child("ConcentrationThresholds/Vega").grid(buckets),
    }
    if credit:
        table = within.grid(("aggregate", "residual"), ("same", "different"))
        section["same_name_correlations"] = [table[name == RESIDUAL][0] for name in buckets]
        section["correlations"] = [table[name == RESIDUAL][1] for name in buckets]
    else:
        section["correlations"] = within.grid(buckets)
    section["bucket_correlations"] = node.child("Correlations/InterBucket").matrix(numbered)
    for days in horizons:
        section[f"{days}d"] = {
            "delta_weights": weights.child("Delta", days).grid(buckets),
            "vega_weights": weights.child("Vega", days).grid(buckets),
            **({} if credit else _ratio(weights, days)),
        }
    return section


def _fx(node: _Node, horizons: list[int]) -> dict[str, Any]:
    weights, thresholds = node.child("RiskWeights"), node.child("ConcentrationThresholds")
    categories = thresholds.child("Delta").buckets()
    # ORE numbers the vega thresholds by pairs of categories: 11, 12, 13, 22, 23, 33.
    pairs = list(itertools.combinations_with_replacement(categories, 2))
    by_pair = dict(zip(pairs, thresholds.child("Vega").grid(_counted(len(pairs))), strict=True))
    groups = _VOLATILITY_GROUPS
    section = {
        "volatility_groups": weights.currency_groups(groups),
        "threshold_groups": thresholds.currency_groups(categories),
        "delta_thresholds": thresholds.child("Delta").grid(categories),
        "vega_thresholds": [
            [by_pair.get((one, other), by_pair.get((other, one))) for other in categories]
            for one in categories
        ],
        "delta_correlations": node.child("Correlations/IntraBucket").grid(groups, groups, groups),
        "vega_correlation": node.child("Correlations/Volatility").number(),
    }
    for days in horizons:
        section[f"{days}d"] = {
            "delta_weights": weights.child("Delta", days).grid(groups, groups),
            "vega_weight": weights.child("Vega", days).grid(),
            **_ratio(weights, days),
        }
    return section
