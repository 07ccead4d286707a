"""MVA's sensitivities to every market input, by a small bump of each on the same nodes or paths.

The dates are those that `dim` came to, and they stay as they are.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from margincast.analytics.greeks.bumps import STEP, Bump, Bumps
from margincast.analytics.greeks.inputs import added_by_input, list_greeks
from margincast.analytics.greeks.quotes import QuoteGreek, Requoted, quote_greeks, requoted_book
from margincast.analytics.sets.answers import Greek, GreeksFigures
from margincast.analytics.sets.figures import TotalsBySet, joint_run_off
from margincast.analytics.sets.loop import each_netting_set, with_forks
from margincast.analytics.sets.record import record
from margincast.analytics.sets.run_off_share import set_totals
from margincast.analytics.sets.summary import book_summary
from margincast.analytics.sets.totals import Incomplete
from margincast.basics.arrays import Array, Float
from margincast.basics.trees import chunks, take
from margincast.errors import InputError, warn
from margincast.integration.grid import TimeGrid
from margincast.methods.estimate import Estimate, Estimator, estimate
from margincast.methods.monte_carlo.bumps import Bumped, Unbumped
from margincast.methods.monte_carlo.tally import standard_error
from margincast.methods.numerics import Numerics, sampler_of
from margincast.methods.precision import margined_book
from margincast.methods.quadrature.method import Quadrature
from margincast.models.base import Ability
from margincast.models.moves import Parameters, parameters_of, with_parameters
from margincast.netting.job import Job
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.paths.normals import GROUPS
from margincast.pricing.book import Book
from margincast.runtime.execution import Execution
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress, part_of
from margincast.runtime.threads import ONE_BLAS_THREAD

_DATES = 64  # of a stretch, at most
_FEWEST_PATHS, _MOST_PATHS = 256, 4096  # on each date, by default
_KEPT_WORK = 2e6  # paths × dates × pricers whose figures are kept at once, in about 500 MB


@dataclass(frozen=True)
class SetGreeks:
    mva: float
    numerics: Numerics  # settled
    greeks: list[Greek]
    totals: TotalsBySet


def greeks_of_job(
    job: Job,
    unread: Mapping[str, str],
    quotes: Sequence[Requoted],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> GreeksFigures | Incomplete:
    """MVA's derivative by each input and each quote, added up over the netting sets."""
    work, execution = (
        partial(_set_greeks, quotes=quotes, numerics=numerics),
        execution.within("greeks"),
    )
    found = each_netting_set(
        job, work, numerics, progress, with_forks(job, execution), failed=unread
    )
    if job.supplied:
        warn(
            "these Greeks move supplied rates and FX deltas only in modelled currencies. They hold "
            f"all other supplied amounts as they are in {job.currency}, with their thresholds"
        )
    return found.joined(job, _joint_greeks)


def _joint_greeks(job: Job, sets: dict[str | None, SetGreeks]) -> GreeksFigures:
    found = sets.values()
    totals = {name: own for one in found for name, own in one.totals.items()}
    return GreeksFigures(
        currency=job.currency,
        record=record(job, [one.numerics for one in found]),
        book=book_summary(job, {name: one.spot_im for name, one in totals.items()}),
        mva=sum(one.mva for one in found),
        greeks=added_by_input(greek for one in found for greek in one.greeks),
        run_off=joint_run_off(list(totals.values())),
    )


def _set_greeks(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    quotes: Sequence[Requoted],
    numerics: Numerics,
) -> SetGreeks:
    netting_set = net_netting_set(job, numerics.method)
    for currency in netting_set.netted.curves:
        _check_model(job, currency)
    whole = estimate(netting_set, numerics, part_of(progress, 0.0, 0.15), execution)
    # A bump moves margin by less than the rounding of single precision.
    bumps = Bumps(
        netting_set, replace(margined_book(netting_set, whole.numerics), precision=np.float64)
    )
    rest, paths = part_of(progress, 0.15, 1.0), whole.numerics.paths
    with ONE_BLAS_THREAD, np.errstate(over="ignore", invalid="ignore"):
        by_quote = quote_greeks(bumps, quotes)
        if whole.plan is None:
            slopes = _on_nodes(bumps, by_quote, whole, rest)
        else:
            paths = paths if numerics.paths else _usual_paths(bumps.book, whole)
            slopes = _on_paths(bumps, by_quote, whole, int(paths or 0), rest)
    return SetGreeks(
        whole.mva,
        replace(whole.numerics, paths=paths),
        _listed(bumps, by_quote, whole, slopes),
        set_totals(netting_set, whole),
    )


def _check_model(job: Job, currency: str) -> None:
    dynamics = job.rates[currency].rates.model.dynamics
    if Ability.GAUSSIAN_LAW not in dynamics.abilities:
        raise InputError(
            f"{job.name}: rates.{currency}.model: {dynamics.name} has no Greeks, as its steps "
            "jump with its parameters and cannot be differentiated: use hull-white or vasicek"
        )


def _mean_and_error(slopes: Float[Array, "*bump stretch group"]) -> tuple[Array, Array]:
    """Stretches are independent, so their variances add. Nodes have one group, and no scatter."""
    mean = slopes.mean(axis=-1).sum(axis=-1)
    return mean, np.linalg.norm(standard_error(slopes), axis=-1) if slopes.shape[-1] > 1 else None


def _listed(
    bumps: Bumps, quotes: Sequence[QuoteGreek], whole: Estimate, slopes: Array
) -> list[Greek]:
    """`slopes` are by each of the market's inputs, and then by each quote that has its own bump."""
    by_input, own = np.split(slopes, [len(list(bumps))])
    each, of_quotes = iter(own), []
    for one in quotes:
        slope = np.tensordot(one.by_input, by_input, 1) + (next(each) if one.requoted else 0.0)
        value, error = _mean_and_error(one.size * slope)
        of_quotes.append(
            Greek(
                one.group,
                one.name,
                one.bump,
                float(value),
                error if error is None else float(error),
            )
        )
    return [*_of_inputs(bumps, whole, *_mean_and_error(by_input)), *of_quotes]


def _of_inputs(bumps: Bumps, whole: Estimate, values: Array, errors: Array | None) -> list[Greek]:
    job = bumps.netting_set.job
    by_funding = _by_funding(job, whole.grid)

    def listed(by_bump: Array, profile: Array) -> list[Greek]:
        funding = {name: slopes @ profile for name, slopes in by_funding.items()}
        return list(list_greeks(job, bumps.book, *bumps.shaped(by_bump), funding))

    funded = whole.profile.mean
    if members := job.margin.members:  # every member's spread rises alike
        by_set = margin_of(job).by_netting_set(whole.profile.by_figure)
        funded = sum(one.collateral * by_set[one.name] for one in members)
    found = listed(values, funded)
    if errors is None:
        return found
    # A funding Greek is a sum over the profile, so it has about MVA's own relative error.
    scaled = whole.profile.mean * whole.profile.weighted_error / (abs(whole.mva) or 1.0)
    pairs = zip(found, listed(errors, scaled), strict=True)
    return [greek._replace(error=abs(error.value)) for greek, error in pairs]


def _by_funding(job: Job, grid: TimeGrid) -> Parameters:
    """For each input, the derivatives [piece, date] of MVA's weights."""

    def slope(name: str, values: Array, step: Array) -> Array:
        up, down = (with_parameters(job.funding, {name: values + side * step}) for side in (1, -1))
        return job.collateral * (grid.weights(up) - grid.weights(down)) / (2 * STEP)

    return {
        name: np.array(
            [
                slope(name, values, STEP * unit.reshape(np.shape(values)))
                for unit in np.eye(np.size(values))
            ]
        )
        for name, values in parameters_of(job.funding).items()
    }


def _weighted_dates(whole: Estimate) -> Array:
    """Beside the cells of the integral, the reported dates have no part in MVA."""
    is_cell = whole.grid.is_cell
    return np.flatnonzero(is_cell if is_cell.any() else ~is_cell)


def weighted_stretches(book: Book, whole: Estimate) -> Sequence[Array]:
    """The dates that share their paths."""
    return chunks(_weighted_dates(whole), book.dates_a_stretch(_DATES))


def _slopes(
    work: Callable[[Bumped], Array], bumps: Bumps, quotes: Sequence[QuoteGreek], progress: Progress
) -> Array:
    """What `work` finds in each bumped book, over that bump's step."""

    def of(bump: Bump | QuoteGreek) -> Array:
        if isinstance(bump, Bump):
            return work(bumps.bumped(bump)) / bump.step
        assert bump.requoted
        with_rise, currency = bump.requoted
        bumped = requoted_book(bumps.book, with_rise(bumps.step), currency)
        return work(bumped) / bumps.step if bumped else 0.0

    every, found = [*bumps, *(one for one in quotes if one.requoted)], []
    for slope in on_all_cores(of, every):
        found.append(slope)
        progress(len(found) / len(every))
    return np.array(np.broadcast_arrays(*found))


def _on_nodes(
    bumps: Bumps, quotes: Sequence[QuoteGreek], whole: Estimate, progress: Progress
) -> Float[Array, "bump 1 1"]:
    """Each date keeps the rule that it came to. A set with no modelled trade needs none."""
    dates, margin = _weighted_dates(whole), margin_of(bumps.netting_set.job)
    grid, blocks = take(whole.grid, dates), take(whole.profile.blocks, dates)

    def mva(bumped: Bumped) -> Array:
        book = bumped.book
        if blocks is None:
            mean = Estimator(bumps.netting_set, book, margin).with_no_state(grid).mean
        else:
            mean = Quadrature([book], margin, whole.numerics.tolerance or 0.0).mean(grid, blocks)
        return whole.weights[dates] @ mean

    # Nodes are cheap, and have no noise to hide a one-sided difference's error.
    up = _slopes(mva, bumps, quotes, part_of(progress, 0, 0.5))
    down = _slopes(mva, replace(bumps, step=-STEP), quotes, part_of(progress, 0.5, 1))
    return (up + down)[:, None, None] / 2


def _usual_paths(book: Book, whole: Estimate) -> int:
    """As many as one round of bumps can keep, within limits."""
    return min(_paths_a_round(book, whole), _MOST_PATHS)


def _paths_a_round(book: Book, whole: Estimate) -> int:
    kept = int(_KEPT_WORK / len(_weighted_dates(whole)) / max(book.path_cost, 1.0))
    return max(1 << max(kept.bit_length() - 1, 0), _FEWEST_PATHS)


def _on_paths(
    bumps: Bumps, quotes: Sequence[QuoteGreek], whole: Estimate, paths: int, progress: Progress
) -> Float[Array, "bump stretch group"]:
    """Each group of paths gives its own estimate of each stretch's part."""
    book, margin = bumps.book, margin_of(bumps.netting_set.job)
    sampler = sampler_of(whole.numerics)
    stretches = weighted_stretches(book, whole)

    def rises(unbumped: Sequence[Unbumped], bumped: Bumped) -> Float[Array, "stretch group"]:
        pairs = zip(stretches, unbumped, strict=True)
        return np.array([whole.weights[dates] @ one.rise(bumped) for dates, one in pairs])

    sums, step = np.zeros(1), _paths_a_round(book, whole)
    for first in range(0, paths, step):
        some = range(first, min(first + step, paths))
        unbumped = [
            Unbumped.of(book, margin, take(whole.grid, dates), sampler, number, some)
            for number, dates in enumerate(stretches)
        ]
        own = part_of(progress, some.start / paths, some.stop / paths)
        sums = sums + _slopes(partial(rises, unbumped), bumps, quotes, own)
    return sums * GROUPS / paths
