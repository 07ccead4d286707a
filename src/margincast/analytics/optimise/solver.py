"""Finds the plan with the least MVA and cost of dealing, by sequential quadratic programming.

Each step minimises a quadratic model of MVA under the plan's constraints, which Clarabel does. MVA
is a sum over the netting sets, so the model has a block for each, and each block learns from that
set's own gradients by the rule of Broyden, Fletcher, Goldfarb and Shanno.
"""

import copy
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from margincast.analytics.optimise.objective import Objective, Plan, Point
from margincast.basics.arrays import Array, Bool, Float, safe_ratio
from margincast.runtime.progress import Progress, no_progress

_STEPS, _REMEMBERED = 60, 20
_CLOSE = 1e-5  # of MVA: a step that promises less than this ends the search
_SLOW, _PATIENCE = 3e-4, 5  # so does a gain of less than this share of MVA, in so many steps
_DUST = 1e-3  # of a netting set's mean MVA. A trade that costs less on its own is left out.
_RIDGE = 1e-6  # of each curvature, which keeps two candidates that are alike from being one
_CHOICES, _FEW_TRADES = 6, 6  # that are tried in each round, until a plan has so many
_GROWTH = 1.5  # of the number of trades, in each round of a search that limits it


class Dealing(NamedTuple):
    """Of a unit of each notional in a plan."""

    costs: Float[Array, "set candidate"]  # of dealing it, on either side
    limits: Float[Array, "set candidate"]  # on its size. 0 where it may not be dealt.

    def only(self, chosen: Bool[Array, "set candidate"]) -> "Dealing":
        return self._replace(limits=np.where(chosen, self.limits, 0.0))


@dataclass
class Search:
    """It keeps the best plan so far, and what the steps to it have shown of the curvature."""

    objective: Objective
    terms: Dealing
    plan: Plan = field(init=False)
    point: Point = field(init=False)
    _seen: deque[tuple[Plan, Array]] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))

    def __post_init__(self) -> None:
        self.plan = np.zeros(self.terms.limits.shape)
        self.point = self.objective.at(self.plan)
        self.first_mva = self.point.mva

    def descend(
        self, terms: Dealing, steps: int = _STEPS, progress: Progress = no_progress
    ) -> None:
        """A step that gains nothing is not taken, but its gradient still improves the model."""
        caution, totals = 1.0, [self.total]
        for step in range(steps):
            curvature = caution * self.curvature()
            trial = _best_in_model(self.plan, self.point.gradient, curvature, terms, self.first_mva)
            move = trial - self.plan
            rise = np.sum(move * (self.point.gradient + _times(curvature, move) / 2))
            promise = totals[-1] - self._total(trial, self.point) - rise
            if not promise > _CLOSE * self.first_mva:
                return
            found = self.objective.at(trial)
            self._seen.append((move, found.gradient - self.point.gradient))
            if is_better := self._total(trial, found) < totals[-1]:
                self.plan, self.point = trial, found
            caution = max(caution / 2, 1.0) if is_better else 3 * caution
            totals.append(self.total)
            progress(1 - 0.9 ** (step + 1))
            if (
                is_better
                and step >= _PATIENCE
                and totals[-1 - _PATIENCE] - totals[-1] < _SLOW * self.first_mva
            ):
                return

    def with_most_trades(self, most: int, progress: Progress) -> "Search":
        """Adds the trades that the model favours, a few at a time, and sizes all of them anew.

        The first few matter most, so several choices of those are tried. No search of this size can
        prove that its choice is the best.
        """
        best = self
        for round_number in range(4 * most):
            chosen, before = best.worthwhile(), best.total
            count = min(max(int(_GROWTH * chosen.sum()), chosen.sum() + 2), most)
            choices = _CHOICES if count <= _FEW_TRADES else 1
            tried = [best._on(best._with_further(chosen, count, rank)) for rank in range(choices)]
            best = min(tried, key=lambda one: one.total)
            progress(1 - 0.8 ** (round_number + 1))
            if before - best.total < _SLOW * self.first_mva / 10:
                break
        return best

    def _on(self, chosen: Bool[Array, "set candidate"]) -> "Search":
        """A search from this one's plan that deals only the chosen trades."""
        own = copy.copy(self)
        own.plan, own._seen = balanced(self.plan * chosen), self._seen.copy()
        own.point = self.objective.at(own.plan)
        own.descend(self.terms.only(chosen), _PATIENCE)
        return own

    @property
    def total(self) -> float:
        """MVA and the costs of dealing."""
        return self._total(self.plan, self.point)

    def worthwhile(self) -> Bool[Array, "set candidate"]:
        """The plan's trades, but for those that are too small to move MVA."""
        sizes = abs(self.plan) * self.objective.costs_alone
        return sizes > min(
            _DUST * self.first_mva / (len(sizes) or 1), 10 * _DUST * sizes.max(initial=0.0)
        )

    def curvature(self) -> Float[Array, "set candidate other"]:
        found = self.objective.curvature(self.point)
        for move, turn in self._seen:
            foreseen = _times(found, move)
            along, seen = np.sum(move * foreseen, axis=1), np.sum(move * turn, axis=1)
            # Powell's damping keeps each block positive definite.
            weight = np.where(seen < 0.2 * along, safe_ratio(0.8 * along, along - seen), 1.0)[
                :, None
            ]
            turn = weight * turn + (1 - weight) * foreseen
            found += _outer(turn, np.sum(move * turn, axis=1) * (along > 0)) - _outer(
                foreseen, along
            )
        return found

    def _total(self, plan: Plan, point: Point) -> float:
        return point.mva + float(np.sum(self.terms.costs * abs(plan)))

    def _with_further(self, chosen: Array, count: int, rank: int) -> Bool[Array, "set candidate"]:
        """Each further trade is the one that gains most in the model, for the trades that it takes.

        A move buys a candidate in one set and sells it in another, and so takes up to two. The
        first move is the one of this `rank`, from 0 for the best.
        """
        chosen, curvature, (costs, limits) = chosen.copy(), self.curvature(), self.terms
        slopes, own = (
            self.point.gradient + costs * np.sign(self.plan * chosen),
            np.einsum("scc->sc", curvature),
        )
        plan = self.plan.copy()
        while (room := count - chosen.sum()) > 0:
            fees, new = costs * ~chosen, 1 * ~chosen
            pull = (
                slopes[None] - slopes[:, None] - fees[None] - fees[:, None]
            )  # [buyer, seller, candidate]
            stiffness, taken = own[None] + own[:, None], new[None] + new[:, None]
            most = np.minimum((limits - plan)[:, None], (limits + plan)[None])
            sizes = np.clip(safe_ratio(pull, stiffness), 0.0, np.maximum(most, 0.0))
            gains = safe_ratio(sizes * (pull - stiffness * sizes / 2), 1.0 * taken) * (
                taken <= room
            )
            if not gains.max() > 0:
                break
            place = np.argsort(-gains, axis=None)[min(rank, np.sum(gains > 0) - 1)]
            (buyer, seller, candidate), rank = (best := np.unravel_index(place, gains.shape)), 0
            for row, size in ((buyer, sizes[best]), (seller, -sizes[best])):
                chosen[row, candidate] = True
                plan[row, candidate] += size
                slopes[row] += size * curvature[row, candidate]
        return chosen


def balanced(plan: Plan) -> Plan:
    """With the larger side of each candidate scaled down to the other, which breaks no limit."""
    bought, sold = (np.maximum(side * plan, 0.0) for side in (1, -1))
    dealt = np.minimum(bought.sum(axis=0), sold.sum(axis=0))
    return sum(
        sign * one * safe_ratio(dealt, one.sum(axis=0)) for sign, one in ((1, bought), (-1, sold))
    )


def _times(curvature: Array, move: Plan) -> Plan:
    return (curvature @ move[..., None])[..., 0]


def _outer(rows: Plan, divisors: Float[Array, " set"]) -> Array:
    return rows[..., None] * safe_ratio(rows, np.maximum(divisors, 0.0)[:, None])[:, None]


def _best_in_model(
    plan: Plan, gradient: Plan, curvature: Array, terms: Dealing, size: float
) -> Plan:
    """Minimises g·(x - plan) + ½ (x - plan)' H (x - plan) + costs·|x|, where each candidate's
    notionals add up to 0 and are within their limits. `size` is that of MVA.
    """
    own = np.einsum("scc->sc", curvature)
    is_free = (terms.limits > 0) & (own > 0)
    rows, columns = np.nonzero(is_free & (is_free.sum(axis=0) > 1))
    if not (count := len(rows)):
        return plan
    # In these units every variable has a curvature of 1, and MVA is 1.
    units = np.sqrt(size / own[rows, columns])
    blocks = [curvature[row][np.ix_(*[columns[rows == row]] * 2)] for row in np.unique(rows)]
    scaled, one = sparse.diags_array(units / np.sqrt(size)), sparse.eye_array(count)
    quadratic = scaled @ sparse.block_diag(blocks, "csr") @ scaled + _RIDGE * one
    linear = units * (gradient - _times(curvature, plan))[rows, columns] / size
    _, candidate = np.unique(columns, return_inverse=True)
    weights = units / np.bincount(candidate, units)[candidate]
    sums = sparse.csr_array((weights, (candidate, np.arange(count))))
    limits = terms.limits[rows, columns] / units
    is_limited = np.isfinite(limits)
    # The variables are x and then t, which is at least |x| and at most its limit.
    constraints: Array = [[sums, None], [one, -one], [-one, -one], [None, one.tocsr()[is_limited]]]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.block_diag([sparse.triu(quadratic), 0.0 * one], "csc"),
        np.append(linear, units * terms.costs[rows, columns] / size),
        sparse.block_array(constraints, format="csc"),
        np.append(np.zeros(sums.shape[0] + 2 * count), limits[is_limited]),
        [
            clarabel.ZeroConeT(sums.shape[0]),
            clarabel.NonnegativeConeT(2 * count + is_limited.sum()),
        ],
        settings,
    ).solve()
    found = np.zeros(plan.shape)
    found[rows, columns] = units * np.clip(solution.x[:count], -limits, limits)
    return balanced(found)
