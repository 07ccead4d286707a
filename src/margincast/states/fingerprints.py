"""Tells whether two runs have the same book, and the same terms of margin."""

import hashlib
from typing import Any

import numpy as np

from margincast.basics.trees import leaves
from margincast.netting.job import Job
from margincast.trades.base import Trade


def book_fingerprint(job: Job) -> str:
    """SHA-256 of the valuation date, any supplied rows and the trades' terms, in any order or file.

    Terms at their defaults are left out, so that a key added to a product changes no fingerprint.
    """
    return digest_of_arrays((job.valuation_date, _terms(job), _supplied(job)))


def fixed_terms(job: Job) -> dict[str, str]:
    """A digest of each part of a run that no input of a network can change, by its name."""
    margin, rates, terms = job.margin, sorted(job.rates.items()), job.agreements
    houses = [(name, digest_of_arrays(one.moves), one[1:3]) for name, one in terms.houses.items()]
    transfers = [terms.of(name).minimum_transfer for name in job.netting_sets or [""]]
    further = filter(
        None, (sorted(terms.groups.items()), sorted(houses), any(transfers) and transfers)
    )
    parts: dict[str, Any] = {
        "trades": _terms(job),
        "supplied CRIF": job.supplied and digest_of_arrays(_supplied(job)),
        "currency": job.currency,
        "SIMM parameters": (margin.parameters.sha256, margin.parameters.mpor),
        "[simm] settings": (
            margin.sensitivities,
            margin.valuation_curve,
            margin.side,
            margin.has_basis_risk,
        ),
        "[csa] thresholds": (margin.threshold, sorted(terms.thresholds.items()), *further),
        "indices": [
            (name, sorted(map(repr, one.indices)), [*one.price_indices]) for name, one in rates
        ],
        "correlations": _correlations(job),
    }
    return {name: hashlib.sha256(repr(part).encode()).hexdigest() for name, part in parts.items()}


def _correlations(job: Job) -> list[float]:
    """In an order that does not depend on the run file's."""
    indices = (one for market in job.rates.values() for one in market.price_indices.values())
    found = sorted(value for index in indices for value in index.correlations.values())
    if job.fx:
        ordered = job.fx.among([job.currency, *sorted(job.fx.currencies[1:])])
        found += ordered.correlation.ravel().tolist()
    return [round(one, 9) + 0.0 for one in found]


def _terms(job: Job) -> list[str]:
    def text(trade: Trade) -> str:
        fields = type(trade).model_fields
        terms = {key: value for key, value in trade if value != fields[key].default}
        if (supplied := job.supplied.get(trade.netting_set)) and trade.id in supplied.excluded:
            del terms["im_scope"]  # the CRIF says so, and has a digest of its own
        return repr((trade.type, sorted(terms.items())))

    return sorted(map(text, job.trades))


def _supplied(job: Job) -> list[Any]:
    return [(name, one.crif.rows, one.crif.trades) for name, one in job.supplied.items()]


def digest_of_arrays(tree: object) -> str:
    digest = hashlib.sha256()
    for leaf in leaves(tree):
        is_array = isinstance(leaf, np.ndarray)
        digest.update(leaf.tobytes() + bytes(leaf.ndim) if is_array else repr(leaf).encode())
    return digest.hexdigest()
