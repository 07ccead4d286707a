"""Some netting sets at every stage of an explanation, as books that share all that they can."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from margincast.analytics.explain.pieces import years_apart
from margincast.analytics.explain.stages import Stage
from margincast.basics.digest import digest
from margincast.integration.events import Events
from margincast.models.base import Ability
from margincast.models.fx_pair import rates_and_fx
from margincast.models.market import Market
from margincast.netting.claims import book_in, net_book
from margincast.netting.currencies import quadrature_obstacle, simulated_currencies
from margincast.netting.dates import margin_events
from margincast.netting.job import Job
from margincast.netting.reconcile import with_run_off
from margincast.pricing.book import Book, Part
from margincast.pricing.positions import NettedBook, Position


@dataclass(frozen=True, eq=False)
class Valuation:
    """One netting set or group at one stage."""

    job: Job
    netted: NettedBook
    book: Book
    start: float  # its valuation date, in years from the old run's
    obstacle: str | None  # why quadrature does not apply, if it does not

    @cached_property
    def key(self) -> bytes:
        """The same for all that have the same profile."""
        book, run_off = self.book, self.book.run_off
        supplied = run_off and (run_off.positions, run_off.models, run_off.moving, run_off.crif)
        ratios = [one.ratios for one in self.job.supplied.values()]
        market = book.currencies, book.market, book.today
        keys = [part.key for part in book.parts]
        return digest(keys, market, supplied, ratios, self.job.margin, self.job.grid)

    @cached_property
    def events(self) -> Events:
        """On the old run's time axis, and sized as the yearly cost of their margin."""
        events = margin_events(self.job, [self.netted])
        return events.scaled(self.job.cost.rate(events.time))._replace(
            time=events.time + self.start
        )


def only_of(stage: Stage, names: Collection[str | None]) -> Stage:
    """With the trades and the supplied risk of these netting sets alone."""
    job = stage.job.of_groups(names)  # each group has the name of one of its sets
    return stage._replace(
        job=replace(job, places={one.id: job.places[one.id] for one in job.trades})
    )


def own_jobs(stage: Stage) -> list[Job]:
    """One for each group, with the markets that a run file of this stage would give it."""
    job = stage.job
    rates = {name: one for name, one in job.rates.items() if name in stage.currencies}
    jobs = replace(job, rates=rates).by_group().values()
    return [one for one in jobs if one.trades or one.supplied]


def valuations(stages: Sequence[Stage], method: str) -> list[list[Valuation]]:
    """For each stage, one for each group. All simulate the currencies that any of them needs."""
    netted = [[(job, _netted(job)) for job in own_jobs(stage)] for stage in stages]
    own = [[simulated_currencies(job, [book], method) for job, book in one] for one in netted]
    needed, parts = {name for one in own for names in one for name in names}, _Parts()

    def valuation(stage: Stage, job: Job, book: NettedBook, names: tuple[str, ...]) -> Valuation:
        currencies = _common_currencies(stage, names, needed)
        tabulated = parts.book(job, book, stage.job.market(currencies), currencies)
        start = years_apart(stages[0].job.valuation_date, job.valuation_date)
        return Valuation(job, book, tabulated, start, quadrature_obstacle(job, [book], currencies))

    return [
        [valuation(stage, *pair, names) for pair, names in zip(pairs, every, strict=True)]
        for stage, pairs, every in zip(stages, netted, own, strict=True)
    ]


def _netted(job: Job) -> NettedBook:
    return with_run_off(job, net_book(job, job.trades, never_empty=True))


def _common_currencies(stage: Stage, own: tuple[str, ...], needed: set[str]) -> tuple[str, ...]:
    """A further currency changes no figure, unless it is a dollar that the run does not model:
    that would move SIMM's thresholds.
    """
    rates = stage.job.rates
    wanted = {*own, *(needed - ({"USD"} - stage.currencies))}
    if all(Ability.JOINT_STEPS in rates[name].rates.model.dynamics.abilities for name in wanted):
        return tuple(name for name in rates if name in wanted)
    return own


@dataclass
class _Parts:
    """Keys each position by all that its tables depend on, and prices those with one key once."""

    _priced: dict[bytes, Part] = field(default_factory=dict)

    def book(
        self, job: Job, netted: NettedBook, market: Market, currencies: tuple[str, ...]
    ) -> Book:
        def part_of(position: Position, market: Market, currencies: Sequence[str]) -> Part:
            names = position.layout.currencies
            read = rates_and_fx(market, [currencies.index(name) for name in names])
            claims = position.layout, position.pricer.claims, position.size_of_claim
            if (key := digest(claims, read, job.margin.on_pillars)) not in self._priced:
                self._priced[key] = Part.of(position, market, currencies)._replace(key=key)
            return self._priced[key]

        book = book_in(job, netted, currencies, market, part_of).in_simm()
        parts = [
            part._replace(key=digest(part.key, book.today, [*map(book.curves.get, names)]))
            for part in book.parts
            for names in [part.layout.currencies]
        ]
        return replace(book, parts=parts, shares_hedges=True)
