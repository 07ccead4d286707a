"""A run's book: its trades and its supplied CRIF, each in its netting set and with its scope."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from margincast.errors import failure_lines, raise_problems, warn
from margincast.formats.netting_sets import COUNTERPARTY
from margincast.formats.sources.fallback import Fallback
from margincast.formats.sources.files import Inputs
from margincast.formats.trades.read import read_trades
from margincast.inputs.run import Run
from margincast.inputs.supplied import SuppliedFile, dated_sets
from margincast.netting.scope import with_scopes
from margincast.run_file.identity import check_set_names, check_supplied_ids, check_trade_ids
from margincast.run_file.scope_notes import describe_supplied
from margincast.run_file.supplied_sets import Sets, joined_sets
from margincast.trades.base import Trade


class RunBook(NamedTuple):
    trades: dict[str, Trade]  # by where each was given
    supplied: Sets
    set_names: set[str]  # with those of the sets that have a bad trade, and so are not here
    counterparties: dict[str | None, str]  # of the sets for which either file states one


def read_book(spec: Run, file: SuppliedFile | None, inputs: Inputs) -> RunBook:
    """`file` is the run's supplied CRIF, if it has one."""
    if file:
        inputs.supplied = file.as_read
        inputs.fallback = Fallback({name: one.ids for name, one in file.portfolios.items()})
    trades = read_trades(spec.trades or [], inputs) if spec.trades or not file else {}
    inputs.trades = trades.values()
    unread = inputs.rejections.causes() if inputs.rejections else {}
    check_set_names(trades.values(), unread, inputs)
    check_trade_ids(trades, inputs.distinct_names)
    supplied: Sets = {}
    if file:
        trades, supplied = joined_sets(file, trades, unread, inputs.distinct_names)
    names = {*filter(None, [*supplied, *(one.netting_set for one in trades.values())]), *unread}
    _check_trades(trades, names, spec, inputs)
    if (rejected := inputs.rejections) is not None:
        trades = {place: one for place, one in trades.items() if one.netting_set not in rejected}
        supplied = {name: one for name, one in supplied.items() if name not in rejected}
        if not (trades or supplied):
            raise_problems(failure_lines(rejected.causes()))
    parties: dict[str | None, str] = {}
    if not (spec.supplied and file):
        trades = with_scopes(trades, None, None, inputs.name)
    else:
        covers = spec.supplied.covers
        check_supplied_ids(trades.values(), supplied, covers, file.name, inputs)
        trades = with_scopes(trades, supplied, covers, inputs.name)
        describe_supplied(supplied, trades.values(), file.name, inputs)
        supplied = dated_sets(supplied, trades.values(), spec.supplied, file.name, inputs)
        if trades and spec.simm.sensitivities != "par":
            warn(
                f"{inputs.name}: simm.sensitivities: zero-rate deltas net with the CRIF's par ones"
            )
        for name, one in supplied.items():
            if party := file.as_read.counterparties.get(one.crif.portfolios[0]):
                parties[name] = party
    stated = inputs.netting_sets.items()
    parties |= {name or None: one[COUNTERPARTY] for name, one in stated if COUNTERPARTY in one}
    return RunBook(trades, supplied, names, parties)


def _check_trades(
    trades: Mapping[str, Trade], sets: Collection[str], spec: Run, inputs: Inputs
) -> None:
    problems = []
    for place, trade in trades.items():
        for currency in sorted(set(trade.traded_currencies(spec.currency)) - spec.rates.keys()):
            problem = f"{place}: is in {currency}, but the run file has no [rates.{currency}]"
            if not (inputs.rejections and inputs.rejections.absorb([(trade.netting_set, problem)])):
                problems.append(problem)
        if sets and not trade.netting_set:
            problems.append(f"{place}: netting_set: is missing, though other trades have one")
    raise_problems(problems)
