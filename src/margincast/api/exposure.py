"""`margincast.exposure` and its result."""

import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl
from rich.console import Group

from margincast.analytics.exposure.forecast import check_supplied, exposure_of_job
from margincast.analytics.exposure.results import ADJUSTMENTS, Case, ExposureFigures, SetExposure
from margincast.analytics.sets.loop import each_in_turn
from margincast.api.answer import Presented
from margincast.api.execution import Folder, execution_of
from margincast.api.incomplete import naming_too, whole
from margincast.errors import InputError, listed, noted_warnings
from margincast.formats.atomic import check_target, write_files
from margincast.measures.exposure import CASES
from margincast.methods.numerics import Numerics, SamplerName
from margincast.netting.job import Job
from margincast.report.exposure_text import exposure_summary, set_amounts
from margincast.run_file.load import load_readable_sets
from margincast.run_file.source import RunSource
from margincast.runtime.progress import no_progress

_QUANTILES, _MOST_QUANTILES, _HIGHEST_QUANTILE = (0.95, 0.99), 20, 0.9999
_BY_DATE = ("epe", "epe_error", "ene", "ene_error")
_CHART = "exposure.png"


class Exposure(ExposureFigures, Presented):
    """Three cases: `uncollateralised`, `variation_margin` and `initial_margin`.

    Each has `epe`, `ene` and `pfe` by date, `cva` and `dva`, and an error for each of them.
    """

    _command = "exposure"
    _further_files = (_CHART,)

    def to_frame(self) -> pl.DataFrame:
        """A row for each case and date: of the whole run, and then of each named netting set."""
        frames = [_by_date(one, case) for one in self._every for case in CASES]
        return pl.concat(frames, how="diagonal")

    @property
    def _every(self) -> list[SetExposure]:
        return [self, *self.netting_sets]

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        rows = [
            {"netting_set": one.id, "case": case}
            | {key: getattr(getattr(one, case), key) for key in ADJUSTMENTS}
            | {"mva": one.mva, "mva_error": one.mva_error}
            for one in self._every
            for case in CASES
        ]
        adjustments = pl.DataFrame(rows, infer_schema_length=None)
        return {**super()._tables(), "exposure-cva.csv": adjustments}

    def _charts(self) -> Mapping[str, bytes]:
        from margincast.report.charts import png_bytes
        from margincast.report.exposure_page import exposure_chart

        return {_CHART: png_bytes(exposure_chart(self))}

    def _headline(self) -> Mapping[str, float]:
        return set_amounts(self)

    def _summary(self) -> Group:
        return exposure_summary(self)

    def __repr__(self) -> str:
        each = ", ".join(f"{getattr(self, case).cva:.6g} {case}" for case in CASES)
        return f"Exposure(cva in {self.currency}: {each})"


def _by_date(figures: SetExposure, name: str) -> pl.DataFrame:
    case: Case = getattr(figures, name)
    columns: dict[str, Any] = {
        "time": figures.times,
        "date": pl.Series(figures.dates or [None] * len(figures.times), dtype=pl.Date),
    }
    columns |= {key: getattr(case, key) for key in _BY_DATE}
    for level, pfe in (case.pfe or {}).items():
        assert case.pfe_error
        columns |= {f"pfe_{level:g}": pfe, f"pfe_{level:g}_error": case.pfe_error[level]}
    if figures.backtest and name == CASES[-1]:
        columns |= {f"beyond_{key}": chance for key, chance in vars(figures.backtest).items()}
    labels = {"netting_set": pl.lit(figures.id, pl.String), "case": pl.lit(name)}
    return pl.DataFrame(columns).with_columns(**labels).select(*labels, *columns)


def exposure(
    run: RunSource,
    *,
    quantiles: Sequence[float] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    sampler: SamplerName | None = None,
    cluster: str | None = None,
    checkpoint: Folder | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Exposure:
    """Exposure, CVA and DVA with no collateral, with variation margin, and with initial margin too.

    The run needs `[credit]`. `quantiles` are the levels of PFE, by default 0.95 and 0.99, and
    `paths` are 1,024 by default. The other arguments are those of `dim`.
    """
    numerics, levels = Numerics(paths=paths, seed=seed, sampler=sampler), _levels(quantiles)
    job, unread = load_readable_sets(run)
    with naming_too(unread), noted_warnings() as said:
        failed = unread | _refused_sets(job)
    if report is not None:
        check_target(Path(report), job.files)
    with execution_of(job, numerics, cluster, checkpoint) as execution, noted_warnings(said):
        figures = exposure_of_job(job, failed, numerics, levels, progress or no_progress, execution)
    result = whole(figures, lambda one: Exposure._of(one, said))
    if report is not None:
        from margincast.report.exposure_page import exposure_page

        write_files({Path(report): exposure_page(job, result).encode()})
    return result


def _levels(quantiles: Any) -> tuple[float, ...]:
    if quantiles is None:
        return _QUANTILES
    given = [quantiles] if isinstance(quantiles, Real | str) else list(quantiles)
    if not 0 < len(given) <= _MOST_QUANTILES:
        raise InputError(f"quantiles: give from 1 to {_MOST_QUANTILES} levels")
    for level in given:
        if not (isinstance(level, Real) and 0 < float(level) <= _HIGHEST_QUANTILE):
            raise InputError(
                f"quantiles: {level} is not a level above 0 and up to {_HIGHEST_QUANTILE}: "
                "write 0.99 for 99%"
            )
    return tuple(sorted(set(map(float, given))))


def _refused_sets(job: Job) -> dict[str, str]:
    """Those that lack what exposure needs, with the cause. If all do, the run is refused as one."""
    checked = each_in_turn({k: one for k, one in job.by_group().items() if k}, _check)
    if not checked.results or not job.trades:
        _check(job)
    return job.agreements.by_set(checked.failures)


def _check(job: Job) -> None:
    check_supplied(job)
    sets = dict.fromkeys(trade.netting_set for trade in job.trades)
    if lacking := [name for name in sets if not (job.credit and job.credit.counterparty_of(name))]:
        which = (
            f" for {listed([str(name) for name in lacking])}" if len(lacking) < len(sets) else ""
        )
        raise InputError(
            f"{job.name}: credit.counterparty_intensity: is missing{which}: give it or "
            "counterparty_cds under [credit], with counterparty_recovery"
        )
