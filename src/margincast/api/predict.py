"""`margincast.predict`, the network that it takes and its result. Loads no JAX or QuantLib."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from margincast.api.state_figures import StateFigures, check_figures
from margincast.basics.arrays import Array
from margincast.errors import InputError, each_once, noted_warnings, warn
from margincast.formats.atomic import write_files
from margincast.market.steps import TIME_TOLERANCE
from margincast.network.anchor import Unexpressed
from margincast.network.model import Surrogate
from margincast.run_file.states import StateTable, read_states
from margincast.states.coordinates import DAYS
from margincast.states.days import decay_of, mva_of, without_past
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
        """A row for each state: its inputs, MVA, any derivatives of MVA, and DIM at each time."""
        further = {f"dmva_d{name}": row for name, row in (self.mva_derivatives or {}).items()}
        if self.unexpressed is not None:
            further["unexpressed_mva"] = np.array([self.unexpressed_mva])
        return self._frame(further)

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view
        from margincast.report.states_text import prediction_summary

        parts = self.network, self.mva_derivatives, self.unexpressed
        return notebook_view(prediction_summary(self, *parts))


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
        funding: In place of the run's: a `Funding`, its keys, or a file with that section.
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

            weights = model.provenance.get("collateral", 1.0) * model.grid.weights(
                read_funding(funding)
            )
        if market is None:
            given = read_states(states, model.domain.names)
            found = _in_states(model, given, weights, extrapolate, derivatives)
        else:
            found = _in_market(model, market, weights, extrapolate, derivatives)
    return replace(found, notes=tuple(each_once(notes, found.notes)))


def _in_states(
    model: DimNetwork,
    given: StateTable,
    weights: Array | None,
    extrapolate: bool,
    derivatives: bool,
) -> Prediction:
    domain, weights = model.domain, model.mva_weights if weights is None else weights
    extrapolated = given.check_inside(domain, extrapolate)
    check_figures(len(given.values) * len(weights) * (1 + derivatives * len(domain.names)))
    points, days = domain.to_unit(given.values), domain.days_in(given.values)

    def reported(outputs: Array) -> Array:
        return without_past(model.on_reported_dates(outputs), model.times, days)

    with np.errstate(over="ignore", invalid="ignore"):
        dim = model.network(points)
        mva = mva_of(dim, model.grid, weights, days)
    if (bad := np.flatnonzero(~np.isfinite(mva))).size:
        raise InputError(f"{given.place(bad[0])}: is so far outside the domain that DIM overflows")
    slopes = _slopes(model, points) if derivatives else {}
    of_mva = {name: mva_of(rows, model.grid, weights, days) for name, rows in slopes.items()}
    if slopes and days is not None:
        of_mva[DAYS.key] += decay_of(dim, model.grid, weights, days)
    return Prediction(
        model.times,
        reported(dim),
        mva,
        dict(zip(domain.names, given.values.T, strict=True)),
        extrapolated,
        {name: reported(rows) for name, rows in slopes.items()} or None,
        of_mva or None,
        model,
        given.sha256,
    )


def _in_market(
    model: DimNetwork, run: "RunSource", weights: Array | None, extrapolate: bool, derivatives: bool
) -> Prediction:
    from margincast.run_file.market_state import read_market_state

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
    weights = model.grid.weights(job.cost) if weights is None else weights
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
        dim_derivatives=slopes or None,
        notes=job.notes,
        unexpressed=left,
        market_hashes=job.hashes,
    )


def _slopes(model: DimNetwork, points: Array) -> dict[str, Array]:
    domain = model.domain
    slopes = np.empty((*points.shape, len(model.grid.times)))
    for first in range(0, len(points), _DERIVATIVES_AT_ONCE):
        rows = slice(first, first + _DERIVATIVES_AT_ONCE)
        slopes[rows] = model.network.derivatives(points[rows]) / np.c_[domain.high - domain.low]
    return dict(zip(domain.names, slopes.swapaxes(0, 1), strict=True))
