"""`margincast.predict`, the network that it takes and its result. Loads no JAX or QuantLib."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from margincast.api.state_figures import StateFigures, check_figures
from margincast.basics.arrays import Array
from margincast.errors import InputError, each_once, noted_warnings, warn
from margincast.formats.atomic import write_files
from margincast.market.steps import TIME_TOLERANCE
from margincast.network.anchor import Unexpressed
from margincast.network.layers import Network
from margincast.network.model import Surrogate
from margincast.run_file.states import StateTable, read_states
from margincast.states.coordinates import DAYS
from margincast.states.days import decay_of, mva_of, without_past
from margincast.states.domain import Domain
from margincast.stored.network import network_bytes, read_network
from margincast.version import __version__

if TYPE_CHECKING:
    import polars as pl

    from margincast.inputs.funding import Funding
    from margincast.run_file.source import RunSource

_DOUBTFUL_SHARE = 1e-3  # of MVA: a move that the inputs leave out gets a warning past this
_DERIVATIVES_AT_ONCE = 256  # states


class DimNetwork(Surrogate):
    """A trained network: its `domain`, `times`, `rmse`, `worst_mva_error` and `validation`."""

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `train` or `save` wrote, by this or any earlier release."""
        return cls(**vars(read_network(Path(path))))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network to one file, which `load` opens."""
        write_files({Path(path): network_bytes(self)})

    def export_onnx(self, path: str | os.PathLike[str]) -> None:
        """Needs the `onnx` extra. The graph does not check that states are inside the domain."""
        from margincast.stored.onnx import onnx_bytes

        write_files({Path(path): onnx_bytes(self)})

    def to_dict(self) -> dict[str, Any]:
        """The document that `train --json` prints."""
        return {
            "format": "margincast-train",
            "format_version": 1,
            "rmse": self.rmse,
            "worst_dim_error": float(np.abs(self.validation.dim_errors).max()),
            "worst_mva_error": self.worst_mva_error,
            "worst_mva_errors": {one.funding.name: one.worst_mva_error for one in self.named_sets},
            "fresh_states": len(self.validation.states),
            "domain": {name: list(bounds) for name, bounds in self.domain.ranges.items()},
            "shifts": list(self.domain.shifts),
            "times": self.times.tolist(),
            "currency": self.currency,
            "book_fingerprint": self.book_fingerprint,
            "integration": self.integration,  # which a network of format 1 did not record
            **self.provenance,
        }

    def to_frame(self) -> "pl.DataFrame":
        """A row for each fresh state: its inputs, its converged MVA and the network's error."""
        import polars as pl

        fresh = self.validation
        states = dict(zip(self.domain.names, fresh.states.T, strict=True))
        return pl.DataFrame({**states, "mva": fresh.mva, "mva_error": fresh.mva_errors})

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view
        from margincast.report.network_text import network_summary

        return notebook_view(network_summary(self))

    def __repr__(self) -> str:
        return (
            f"DimNetwork(inputs={list(self.domain.names)}, {len(self.times)} dates, "
            f"rmse={self.rmse:.2g} {self.currency}, worst_mva_error={self.worst_mva_error:.1e})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(StateFigures):
    """A network's `dim` [state, date] at `times`, and `mva` [state]."""

    dim_derivatives: dict[str, Array] | None  # by input, for a unit change in it
    mva_derivatives: dict[str, Array] | None
    dim_by_netting_set: dict[str, Array]  # empty where no set is named, or only their sum is known
    mva_by_netting_set: dict[str, Array]
    network: DimNetwork
    states_sha256: str | None  # where the states came from a table
    notes: tuple[str, ...] = ()  # the network's own, and the warnings about these states
    # Where the state came from a market: each part of its move that no input could express.
    unexpressed: tuple[Unexpressed, ...] | None = None
    market_hashes: Mapping[str, str] = field(default_factory=dict)

    @property
    def unexpressed_mva(self) -> float | None:
        """The estimated effect on MVA of all those parts. `mva` does not include it."""
        return None if self.unexpressed is None else float(sum(one.mva for one in self.unexpressed))

    @property
    def dim_by_group(self) -> dict[str, Array]:
        """For each group of netting sets that share a threshold."""
        return self._by_group(self.dim_by_netting_set)

    @property
    def mva_by_group(self) -> dict[str, Array]:
        return self._by_group(self.mva_by_netting_set)

    def _by_group(self, by_set: Mapping[str, Array]) -> dict[str, Array]:
        sums: dict[str, Array] = {}
        for name, group, *_ in (one.funding for one in self.network.sets):
            if name and group:
                sums[group] = sums.get(group, 0.0) + by_set[name]
        return sums

    def to_dict(self) -> dict[str, Any]:
        """The document that `predict --json` prints."""
        network, further = self.network, dict[str, Any]()
        for key in ("dim_derivatives", "mva_derivatives"):
            if table := getattr(self, key):
                further[key] = {name: rows.tolist() for name, rows in table.items()}
        if self.unexpressed is not None:
            further["unexpressed_mva"] = self.unexpressed_mva
            further["unexpressed"] = [one._asdict() for one in self.unexpressed]
        hashes = {f"market {name}": digest for name, digest in self.market_hashes.items()}
        hashes |= {"states": self.states_sha256} if self.states_sha256 else {}
        return {
            "format": "margincast-predict",
            "format_version": 1,
            **self._figures(),
            **further,
            "netting_sets": _listed(self.dim_by_netting_set, self.mva_by_netting_set),
            "groups": _listed(self.dim_by_group, self.mva_by_group),
            "currency": network.currency,
            "rmse": network.rmse,
            "worst_mva_error": network.worst_mva_error,
            "book_fingerprint": network.book_fingerprint,
            "method": "network",
            "notes": list(self.notes),
            "integration": network.integration,
            "version": __version__,
            **{key: network.provenance[key] for key in ("simm_version", "seed")},
            "input_hashes": network.provenance["input_hashes"] | hashes,
        }

    def to_frame(self) -> "pl.DataFrame":
        """A row for each state: its inputs, MVA with its parts and derivatives, and DIM by time."""
        further = {f"dmva_d{name}": row for name, row in (self.mva_derivatives or {}).items()}
        if len(self.mva_by_netting_set) > 1:
            further |= {f"mva_set_{name}": row for name, row in self.mva_by_netting_set.items()}
            further |= {f"mva_group_{name}": row for name, row in self.mva_by_group.items()}
        if self.unexpressed is not None:
            further["unexpressed_mva"] = np.array([self.unexpressed_mva])
        return self._frame(further)

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view
        from margincast.report.states_text import prediction_summary

        parts = self.network, self.mva_derivatives, self.unexpressed
        return notebook_view(prediction_summary(self, *parts))


def _listed(dim: Mapping[str, Array], mva: Mapping[str, Array]) -> list[dict[str, Any]]:
    return [{"id": name, "dim": dim[name].tolist(), "mva": mva[name].tolist()} for name in dim]


def predict(
    model: DimNetwork | str | os.PathLike[str],
    states: Any = None,
    *,
    market: "RunSource | None" = None,
    funding: "Funding | Mapping[str, Any] | str | os.PathLike[str] | None" = None,
    extrapolate: bool = False,
    derivatives: bool = False,
) -> Prediction:
    """DIM and MVA in each of many market states, or in one run's market, from a trained network.

    Args:
        model: What `train` returned, or the file that it wrote.
        states: A table or DataFrame with a column for each input, a mapping from inputs to
            numbers or columns, or an array [state, input] in the order of `model.domain.names`.
        market: In place of `states`, a run of the same book. Its curves, models, FX rates and
            date give the state, `times` count from that date, and the funding is its own.
        funding: For every netting set: a `Funding`, its keys, or a file with that section.
        extrapolate: Whether to answer, with a warning, for states outside the domain.
        derivatives: Whether to add the derivatives of DIM and MVA by each input.

    Raises:
        InputError: For any bad input, naming its place and cause.
    """
    if (states is None) == (market is None):
        raise InputError("give either states or a market")
    model = model if isinstance(model, DimNetwork) else DimNetwork.load(model)
    with noted_warnings(list(model.provenance["notes"])) as notes:
        weights = None
        if funding is not None:
            from margincast.inputs.funding import read_funding

            of_margin = model.grid.weights(read_funding(funding))
            weights = [one.funding.collateral * of_margin for one in model.sets]
        if market is None:
            given = read_states(states, model.domain.names)
            found = _in_states(model, given, weights, extrapolate, derivatives)
        else:
            found = _in_market(model, market, weights, extrapolate, derivatives)
    return replace(found, notes=tuple(each_once(notes, found.notes)))


def _in_states(
    model: DimNetwork,
    given: StateTable,
    weights: Sequence[Array] | None,
    extrapolate: bool,
    derivatives: bool,
) -> Prediction:
    """`weights` are those of each netting set's MVA, if they are not the network's own."""
    domain, grid, names = model.domain, model.grid, [one.funding.name for one in model.sets]
    extrapolated = given.check_inside(domain, extrapolate)
    each = len(names) + derivatives * len(domain.names)
    check_figures(len(given.values) * len(grid.times) * each)
    points, days = domain.to_unit(given.values), domain.days_in(given.values)

    def reported(outputs: Array) -> Array:
        return without_past(model.on_reported_dates(outputs), model.times, days)

    dims, mvas, of_dim, of_mva = [], [], dict[str, Array](), dict[str, Array]()
    weights = weights or [one.funding.mva_weights for one in model.sets]
    for (_, network, _), own in zip(model.sets, weights, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            dims.append(reported(outputs := network(points)))
            mvas.append(mva_of(outputs, grid, own, days))
        if (bad := np.flatnonzero(~np.isfinite(mvas[-1]))).size:
            place = given.place(bad[0])
            raise InputError(f"{place}: is so far outside the domain that DIM overflows")
        for name, rows in (_slopes(network, domain, points) if derivatives else {}).items():
            of_dim[name] = of_dim.get(name, 0.0) + reported(rows)
            of_mva[name] = of_mva.get(name, 0.0) + mva_of(rows, grid, own, days)
        if derivatives and days is not None:
            of_mva[DAYS.key] += decay_of(outputs, grid, own, days)
    return Prediction(
        model.times,
        reduce(np.add, dims),
        reduce(np.add, mvas),
        dict(zip(domain.names, given.values.T, strict=True)),
        extrapolated,
        of_dim or None,
        of_mva or None,
        {name: one for name, one in zip(names, dims, strict=True) if name},
        {name: one for name, one in zip(names, mvas, strict=True) if name},
        model,
        given.sha256,
    )


def _in_market(
    model: DimNetwork,
    run: "RunSource",
    weights: Sequence[Array] | None,
    extrapolate: bool,
    derivatives: bool,
) -> Prediction:
    from margincast.run_file.market_state import read_market_state, weights_in_market

    anchor = model.anchor
    if anchor is None:
        raise InputError(
            "this network is from a release that did not record its market: train it again, or "
            "give states"
        )
    job, readings, days = read_market_state(run, model, anchor)
    state = anchor.state_of(readings, model.domain, job.name)
    if DAYS.key in model.domain.names:
        state[model.domain.names.index(DAYS.key)] = days  # free of the fit's rounding
    given = StateTable(model.domain.names, state[None], lambda _: job.name)
    weights = weights or weights_in_market(job, model)
    found = _in_states(model, given, weights, extrapolate, derivatives)
    left = anchor.unexpressed(readings, state, float(found.mva[0]))
    if abs(effect := sum(one.mva for one in left)) > _DOUBTFUL_SHARE * abs(found.mva[0]):
        warn(
            f"{job.name}: the inputs cannot express all of this market, and the rest would move "
            f"MVA by about {effect / found.mva[0]:+.2%}, most of all the {left[0].what}: use dim, "
            "or train with more inputs"
        )
    ahead = model.times > days / 365 - TIME_TOLERANCE
    slopes = {name: rows[:, ahead] for name, rows in (found.dim_derivatives or {}).items()}
    return replace(
        found,
        times=np.maximum(model.times[ahead] - days / 365, 0.0),
        dim=found.dim[:, ahead],
        dim_by_netting_set={name: one[:, ahead] for name, one in found.dim_by_netting_set.items()},
        dim_derivatives=slopes or None,
        notes=job.notes,
        unexpressed=left,
        market_hashes=job.hashes,
    )


def _slopes(network: Network, domain: Domain, points: Array) -> dict[str, Array]:
    slopes = np.empty((*points.shape, len(network.layers[-1].bias)))
    for first in range(0, len(points), _DERIVATIVES_AT_ONCE):
        rows = slice(first, first + _DERIVATIVES_AT_ONCE)
        slopes[rows] = network.derivatives(points[rows]) / np.c_[domain.high - domain.low]
    return dict(zip(domain.names, slopes.swapaxes(0, 1), strict=True))
