"""MVA in the stored states as a function of a plan, with its gradient and its curvature.

A plan is an array [set, candidate] of signed notionals, in the run's currency.

SIMM is nearly a norm: M² is nearly a quadratic form G of the risk. So about any plan, a netting
set's margin has a curvature of at most G / M. The solver starts from the mean of that over the
states, and learns the rest from the gradients that it sees.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from margincast.analytics.optimise.stored import Stored, StoredRisk, Units
from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.basics.trees import concatenate, mapped
from margincast.measures.base import SLIGHT, Figures, total
from margincast.measures.group import of_set
from margincast.measures.margin import Margin
from margincast.netting.job import Job
from margincast.netting.margin import margin_of
from margincast.runtime.cluster import Map
from margincast.runtime.processes import on_all_cores
from margincast.runtime.reverse import differentiated
from margincast.simm.risk import Risk, RiskKey, Sensitivities

_FORM_PATHS = 4  # on each date, from which G is found
_GROUPS_FOR_FORKS = 4  # fewer are valued sooner than a process starts
_LEAST_MARGIN = (
    1e-3  # of the sets' mean margin on a date. A smaller M would pin a plan where it is.
)

Plan = Float[Array, "set candidate"]


class Point(NamedTuple):
    """The objective at one plan."""

    by_group: Float[Array, " group"]  # MVA
    gradient: Float[Array, "set candidate"]
    # The cost of a unit of margin over its size, summed over the paths: what G is multiplied by.
    stiffness: Float[Array, "set date"]

    @property
    def mva(self) -> float:
        return float(self.by_group.sum())


@dataclass(frozen=True)
class Objective:
    stored: StoredRisk
    names: Sequence[str]  # of the netting sets that deal
    count: int  # of candidates
    _last: dict[int, tuple[bytes, Point]] = field(default_factory=dict)  # by group

    def at(self, plan: Plan) -> Point:
        """A group whose own part of the plan has not changed is not valued again."""
        rows = [list(own.values()) for own in self._rows]
        keys = [plan[own].tobytes() for own in rows]
        stale = [
            group for group, key in enumerate(keys) if self._last.get(group, (None,))[0] != key
        ]
        spread: Map = on_all_cores if len(stale) >= _GROUPS_FOR_FORKS else map
        work = partial(self._of_group, plan, self._least_margins)
        for group, point in zip(stale, spread(work, stale), strict=True):
            self._last[group] = keys[group], point
        points = [self._last[group][1] for group in range(len(rows))]
        gradient, stiffness = np.zeros(plan.shape), np.zeros((len(plan), len(self.stored.times)))
        for own, point in zip(rows, points, strict=True):
            gradient[own], stiffness[own] = point.gradient, point.stiffness
        return Point(np.concatenate([one.by_group for one in points]), gradient, stiffness)

    def curvature(self, point: Point) -> Float[Array, "set candidate other"]:
        found = np.zeros((len(self.names), self.count, self.count))
        for job, rows in zip(self.stored.jobs, self._rows, strict=True):
            own = list(rows.values())
            found[own] = np.tensordot(point.stiffness[own], self._forms(job), axes=1)
        return found

    @cached_property
    def costs_alone(self) -> Float[Array, "set candidate"]:
        """About the MVA of a unit of each candidate on its own, in each set."""
        found = np.zeros((len(self.names), self.count))
        for job, weights, rows in zip(
            self.stored.jobs, self.stored.weights, self._rows, strict=True
        ):
            found[list(rows.values())] = weights @ np.sqrt(np.einsum("dcc->dc", self._forms(job)))
        return found

    def margins(self, group: int, plan: Plan) -> dict[str, Float[Array, "date path"]]:
        """Of each of a group's netting sets, before the threshold."""
        job, found = self.stored.jobs[group], []
        for one in self.stored.stretches:
            risks = _with_moves(one.held[group], self._moves(group, one, plan))
            found.append(
                _by_set(job, self.stored.groups[group], margin_of(job).before_threshold(risks), one)
            )
        return concatenate(found)

    @cached_property
    def _rows(self) -> list[dict[str, int]]:
        """For each group, the place in a plan of each of its netting sets that deals."""
        return [
            {
                name: at
                for at, name in enumerate(self.names)
                if job.agreements.group_of(name) == group
            }
            for group, job in zip(self.stored.groups, self.stored.jobs, strict=True)
        ]

    def _moves(self, group: int, stored: Stored, plan: Plan) -> Sensitivities:
        job = self.stored.jobs[group]
        return {
            _in_set(job, name, key): np.tensordot(plan[row, units.candidates], units.blocks, axes=1)
            for name, row in self._rows[group].items()
            for key, units in _units_of(job, stored).items()
        }

    def _of_group(self, plan: Plan, least: Float[Array, " date"], group: int) -> Point:
        job, rows = self.stored.jobs[group], self._rows[group]
        margin, costs = margin_of(job), {one.name: one.cost for one in job.margin.members}
        mva, gradient = 0.0, np.zeros((len(rows), self.count))
        stiffness = np.zeros((len(rows), len(self.stored.times)))
        for one in self.stored.stretches:
            weights = (
                self.stored.weights[group][one.dates, None] * one.discounts / one.discounts.shape[1]
            )

            moves = self._moves(group, one, plan)
            (exchanged, shares), back = differentiated(
                partial(_margins, margin, one.held[group], one), moves
            )
            slopes = back((weights, mapped(np.zeros_like, shares)))
            mva += float(np.sum(weights * exchanged))
            by_set = _by_set(job, self.stored.groups[group], shares, one)
            for at, name in enumerate(rows):
                for key, units in _units_of(job, one).items():
                    slope = slopes[_in_set(job, name, key)]
                    gradient[at, units.candidates] += np.tensordot(units.blocks, slope, axes=3)
                # Under a threshold margin is free, and only a long step would meet its cost.
                size = np.maximum(by_set[name], least[one.dates, None])
                size = np.where(
                    exchanged > 0, size, np.maximum(size, job.margin.threshold) / SLIGHT**0.5
                )
                stiffness[at, one.dates] = costs.get(name, 1.0) * safe_ratio(weights, size).sum(
                    axis=1
                )
        return Point(np.array([mva]), gradient, stiffness)

    @cached_property
    def _least_margins(self) -> Float[Array, " date"]:
        nothing = np.zeros((len(self.names), self.count))
        every = [self.margins(group, nothing) for group in range(len(self.stored.jobs))]
        mean = np.mean([one.mean(axis=1) for by_set in every for one in by_set.values()], axis=0)
        return _LEAST_MARGIN * np.maximum(mean, SLIGHT * mean.max())

    @cached_property
    def _known_forms(self) -> dict[str | None, Array]:
        return {}

    def _forms(self, job: Job) -> Float[Array, "date candidate other"]:
        """G on each date. All the netting sets under SIMM have the same, and each house its own."""
        house = next(
            (k for k, one in job.agreements.houses.items() if one is job.margin.house), None
        )
        if house not in self._known_forms:
            margin = margin_of(job if house else job.on_plain_terms)
            forms = [self._form(margin, job, one) for one in self.stored.stretches]
            self._known_forms[house] = np.concatenate(forms)
        return self._known_forms[house]

    def _form(
        self, margin: Margin, job: Job, stored: Stored
    ) -> Float[Array, "date candidate other"]:
        """The gradient of M² / 2 at one candidate's risk, times another's. The candidates take the
        place of further paths.
        """
        dates, units = len(stored.dates), _units_of(job, stored)
        form, usd_rate = (
            np.zeros((dates, self.count, self.count)),
            np.float64(job.rates[job.currency].usd_rate),
        )
        if not units:
            return form
        blocks = {}
        for key, (candidates, own) in units.items():
            block = np.zeros((own.shape[1], dates, _FORM_PATHS, self.count))
            block[..., candidates] = np.moveaxis(own[..., :_FORM_PATHS], 0, -1)
            blocks[key] = block.reshape(len(block), dates, -1)
        alone, back = differentiated(
            lambda own: total(margin.simm(own, usd_rate)) + 0.0 * next(iter(own.values()))[0],
            blocks,
        )
        for key, slope in back(alone).items():
            by_candidate = (
                one.swapaxes(0, 1).reshape(dates, -1, self.count) for one in (slope, blocks[key])
            )
            form += next(by_candidate).swapaxes(1, 2) @ next(by_candidate) / _FORM_PATHS
        # Where M² is no quadratic form, as for a house, this is the nearest that is one.
        sizes = np.sqrt(np.maximum(np.einsum("dcc->dc", form), 0.0))
        scales = sizes[:, None] * sizes[..., None]
        values, vectors = np.linalg.eigh(safe_ratio((form + form.swapaxes(1, 2)) / 2, scales))
        return scales * (vectors * abs(values)[:, None] @ vectors.swapaxes(1, 2))


def _units_of(job: Job, stored: Stored) -> Units:
    house = job.margin.house
    return {
        k: one
        for k, one in stored.units[bool(house)].items()
        if not house or k.qualifier in house.moves
    }


def _in_set(job: Job, name: str, key: RiskKey) -> RiskKey:
    """A new trade counts under every regulation of its netting set."""
    return key._replace(regulations=job.every_regulation(name))


def _with_moves(held: Risk, moves: Sensitivities) -> list[Risk]:
    return [held, Risk(held.value, moves, held.usd_rate)]


def _margins(
    margin: Margin, held: Risk, stored: Stored, moves: Sensitivities
) -> tuple[Array, Figures]:
    """That which is exchanged in each state, and its shares before the threshold."""
    shares = margin.before_threshold(_with_moves(held, moves))
    return total(margin.exchanged_shares(shares)) + 0.0 * stored.discounts, shares


def _by_set(
    job: Job, group: str, shares: Figures, stored: Stored
) -> dict[str, Float[Array, "date path"]]:
    nothing = 0.0 * stored.discounts
    if not job.margin.members:
        return {group: nothing + total(shares)}
    return {one.name: nothing + total(of_set(one.name, shares)) for one in job.margin.members}
