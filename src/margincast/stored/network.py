"""The stored form of a network."""

from pathlib import Path
from typing import Any

import numpy as np

from margincast.errors import InputError
from margincast.integration.grid import TimeGrid
from margincast.network.anchor import Anchor
from margincast.network.layers import ACTIVATIONS, Layer, Network
from margincast.network.model import SetFunding, SetNetwork, Surrogate, Validation
from margincast.states.coordinates import Quantity
from margincast.states.domain import Domain
from margincast.stored.tensors import read_tensors, tensor_bytes

# Version 1 has no cells, so it is the paper's sum. Versions 1 and 2 have no anchor. Versions 1 to 3
# have one network, for the sum of the netting sets, and state the worst error that they saw.
FORMAT, FORMAT_VERSION = "margincast-network", 4
_OF_ANCHOR = ("base", "loadings", "slopes")
_OF_FUNDING = ("name", "group", "collateral")
_REMEDY = "copy it again, or make it with margincast train"


def network_bytes(model: Surrogate) -> bytes:
    arrays = {
        **model.grid._asdict(),
        "domain.low": model.domain.low,
        "domain.high": model.domain.high,
        **{f"validation.{key}": value for key, value in model.validation._asdict().items()},
        **{f"learning_curve.{key}": value for key, value in model.learning_curve.items()},
    }
    sets = []
    for place, (funding, network, worst) in enumerate(model.sets):
        arrays[f"sets.{place}.mva_weights"] = funding.mva_weights
        for number, layer in enumerate(network.layers):
            prefix = f"sets.{place}.layers.{number}"
            arrays |= {f"{prefix}.{key}": value for key, value in layer._asdict().items()}
        sets.append(
            {
                **{key: getattr(funding, key) for key in _OF_FUNDING},
                "layers": len(network.layers),
                "activation": network.activation,
                "worst_mva_error": worst,
            }
        )
    document: dict[str, Any] = {
        "inputs": list(model.domain.names),
        "shifts": list(model.domain.shifts),
        "sets": sets,
        "worst_mva_error": model.worst_mva_error,
        "learning_curve": list(model.learning_curve),
        "currency": model.currency,
        "book_fingerprint": model.book_fingerprint,
        "provenance": model.provenance,
    }
    if anchor := model.anchor:
        arrays |= {f"anchor.{key}": getattr(anchor, key) for key in _OF_ANCHOR}
        document["anchor"] = {
            "sizes": [[*name, size] for name, size in anchor.sizes.items()],
            "pieces": anchor.pieces,
            "fixed_terms": anchor.fixed_terms,
        }
    return tensor_bytes(FORMAT, FORMAT_VERSION, arrays, document)


def read_network(path: Path) -> Surrogate:
    arrays, document = read_tensors(path, FORMAT, FORMAT_VERSION, _REMEDY)
    try:
        model = _decode(arrays, document)
        for network in (one.network for one in model.sets):
            centre = network(np.full((1, len(model.domain.names)), 0.5))
            if centre.shape != (1, len(model.grid.times)) or network.activation not in ACTIVATIONS:
                raise ValueError("its layers do not fit its times")
        if model.validation.dim.shape[1:] != model.times.shape:
            raise ValueError("its validation does not fit its times")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the network is damaged ({error}): {_REMEDY}") from None
    return model


def _decode(arrays: dict[str, Any], document: dict[str, Any]) -> Surrogate:
    validation = Validation(*(arrays[f"validation.{key}"] for key in Validation._fields))
    if "sets" in document:
        sets = [_set(arrays, f"sets.{n}.", one) for n, one in enumerate(document["sets"])]
        worst = document["worst_mva_error"]
    else:
        worst = validation.seen_worst_mva_error
        collateral = document["provenance"].get("collateral", 1.0)
        unnamed = {"name": None, "group": None, "collateral": collateral, "worst_mva_error": worst}
        sets = [_set(arrays, "", document | unnamed)]
    times = arrays["times"]
    bounds = arrays["domain.low"], arrays["domain.high"]
    return Surrogate(
        tuple(sets),
        Domain(tuple(document["inputs"]), *bounds, tuple(document["shifts"])),
        TimeGrid(times, arrays.get("cell_starts", times), arrays.get("cell_ends", times)),
        validation,
        worst,
        {key: arrays[f"learning_curve.{key}"] for key in document["learning_curve"]},
        document["currency"],
        document["book_fingerprint"],
        document["provenance"],
        _anchor(arrays, document["anchor"]) if "anchor" in document else None,
    )


def _set(arrays: dict[str, Any], prefix: str, document: dict[str, Any]) -> SetNetwork:
    layers = tuple(
        Layer(*(arrays[f"{prefix}layers.{number}.{key}"] for key in Layer._fields))
        for number in range(document["layers"])
    )
    terms = {key: document[key] for key in _OF_FUNDING}
    funding = SetFunding(**terms, mva_weights=arrays[f"{prefix}mva_weights"])
    return SetNetwork(funding, Network(layers, document["activation"]), document["worst_mva_error"])


def _anchor(arrays: dict[str, Any], document: dict[str, Any]) -> Anchor:
    sizes = {Quantity(owner, key): size for owner, key, size in document["sizes"]}
    base, loadings, slopes = (arrays[f"anchor.{key}"] for key in _OF_ANCHOR)
    return Anchor(sizes, base, loadings, slopes, document["pieces"], document["fixed_terms"])
