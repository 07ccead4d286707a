"""The stored form of a network."""

from pathlib import Path
from typing import Any

import numpy as np

from margincast.errors import InputError
from margincast.integration.grid import TimeGrid
from margincast.network.anchor import Anchor
from margincast.network.layers import ACTIVATIONS, Layer, Network
from margincast.network.model import Surrogate, Validation
from margincast.states.coordinates import Quantity
from margincast.states.domain import Domain
from margincast.stored.tensors import read_tensors, tensor_bytes

# Version 1 has no cells, so it is the paper's sum. Versions 1 and 2 have no anchor.
FORMAT, FORMAT_VERSION = "margincast-network", 3
_OF_ANCHOR = ("base", "loadings", "slopes")
_REMEDY = "copy it again, or make it with margincast train"


def network_bytes(model: Surrogate) -> bytes:
    arrays = {
        **model.grid._asdict(),
        "mva_weights": model.mva_weights,
        "domain.low": model.domain.low,
        "domain.high": model.domain.high,
        **{f"validation.{key}": value for key, value in model.validation._asdict().items()},
        **{f"learning_curve.{key}": value for key, value in model.learning_curve.items()},
    }
    for number, layer in enumerate(model.network.layers):
        arrays |= {f"layers.{number}.{key}": value for key, value in layer._asdict().items()}
    document: dict[str, Any] = {
        "inputs": list(model.domain.names),
        "shifts": list(model.domain.shifts),
        "layers": len(model.network.layers),
        "activation": model.network.activation,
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
        centre = model.network(np.full((1, len(model.domain.names)), 0.5))
        if (
            centre.shape != (1, len(model.grid.times))
            or model.network.activation not in ACTIVATIONS
        ):
            raise ValueError("its layers do not fit its times")
        if model.validation.dim.shape[1:] != model.times.shape:
            raise ValueError("its validation does not fit its times")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the network is damaged ({error}): {_REMEDY}") from None
    return model


def _decode(arrays: dict[str, Any], document: dict[str, Any]) -> Surrogate:
    layers = tuple(
        Layer(*(arrays[f"layers.{number}.{key}"] for key in Layer._fields))
        for number in range(document["layers"])
    )
    times = arrays["times"]
    bounds = arrays["domain.low"], arrays["domain.high"]
    return Surrogate(
        Network(layers, document["activation"]),
        Domain(tuple(document["inputs"]), *bounds, tuple(document["shifts"])),
        TimeGrid(times, arrays.get("cell_starts", times), arrays.get("cell_ends", times)),
        arrays["mva_weights"],
        Validation(*(arrays[f"validation.{key}"] for key in Validation._fields)),
        {key: arrays[f"learning_curve.{key}"] for key in document["learning_curve"]},
        document["currency"],
        document["book_fingerprint"],
        document["provenance"],
        _anchor(arrays, document["anchor"]) if "anchor" in document else None,
    )


def _anchor(arrays: dict[str, Any], document: dict[str, Any]) -> Anchor:
    sizes = {Quantity(owner, key): size for owner, key, size in document["sizes"]}
    base, loadings, slopes = (arrays[f"anchor.{key}"] for key in _OF_ANCHOR)
    return Anchor(sizes, base, loadings, slopes, document["pieces"], document["fixed_terms"])
