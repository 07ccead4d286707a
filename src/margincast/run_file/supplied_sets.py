"""Matches the portfolios of a supplied CRIF with the netting sets of the run's trades."""

from collections.abc import Collection, Mapping

from margincast.errors import InputError, listed, raise_problems, warn
from margincast.formats.crif.write import UNNAMED_PORTFOLIO
from margincast.formats.near_names import refusal
from margincast.formats.netting_sets import near_other_sets, near_sets
from margincast.inputs.supplied import SuppliedFile
from margincast.supplied.portfolio import SuppliedSet
from margincast.trades.base import Trade

Sets = dict[str | None, SuppliedSet]


def joined_sets(
    file: SuppliedFile, trades: dict[str, Trade], unread: Collection[str], distinct: Collection[str]
) -> tuple[dict[str, Trade], Sets]:
    """The trades by place, each in its netting set, and the CRIF's part of each set.

    Portfolios and netting sets of one name are one. Where one side has a single set with no name,
    the other's single set is the same. Trades that name no set take their portfolios' names.
    `unread` are the netting sets that have a bad trade, which is not among these. The names
    that are `distinct` are known to be no slips for each other.
    """
    portfolios = file.portfolios
    named = list(
        dict.fromkeys(filter(None, [*(one.netting_set for one in trades.values()), *unread]))
    )
    if len(portfolios) == 1:
        ((name, only),) = portfolios.items()
        has_no_name = name in ("", UNNAMED_PORTFOLIO) and name not in named
        if not named and (trades or has_no_name):
            return trades, {None: only}
        if has_no_name and len(named) == 1:
            return trades, {named[0]: only}
    if "" in portfolios:
        raise InputError(
            f"{file.name}: PortfolioID: is missing in some rows, and the run has several netting "
            "sets: fill it in"
        )
    _check_near_portfolios(file, named, distinct)
    homes: dict[str, list[str]] = {}
    ids = {trade.id for trade in trades.values()}
    for name, one in portfolios.items():
        for trade in one.ids & ids:
            homes.setdefault(trade, []).append(name)
    if not named:
        trades = _in_their_portfolios(trades, homes, file.name)
    _check_same_sets(trades, homes, file)
    if named and not portfolios.keys() & set(named):
        warn(
            f"{file.name}: none of its portfolios ({listed(list(portfolios))}) is a netting set of "
            f"the trades ({listed(named)}), so nothing nets between the two: if they should, "
            "map them in supplied.portfolios"
        )
    return trades, dict(portfolios.items())


def _check_near_portfolios(
    file: SuppliedFile, named: Collection[str], distinct: Collection[str]
) -> None:
    """Each of two such names would have its own margin, and its own threshold."""
    own, theirs = set(named), file.portfolios.keys()
    alone = [name for name in theirs if name not in own]
    pairs = near_sets([*named, *alone], distinct) or near_other_sets(
        alone, [name for name in named if name not in theirs], distinct
    )
    remedy = "map the CRIF's name to the other in supplied.portfolios"
    raise_problems([f"{file.name}: the netting sets {refusal(pair, remedy)}" for pair in pairs])


def _in_their_portfolios(
    trades: dict[str, Trade], homes: Mapping[str, list[str]], file: str
) -> dict[str, Trade]:
    raise_problems(
        [
            f"{place}: netting_set: is missing, and {file} has several portfolios: name its own"
            for place, trade in trades.items()
            if len(homes.get(trade.id, ())) != 1
        ]
    )
    return {
        place: trade.model_copy(update={"netting_set": homes[trade.id][0]})
        for place, trade in trades.items()
    }


def _check_same_sets(
    trades: dict[str, Trade], homes: Mapping[str, list[str]], file: SuppliedFile
) -> None:
    """A trade that the two files put in different sets would be counted twice."""
    raise_problems(
        [
            f"{place}: is in the netting set {trade.netting_set}, but {file.name} has that id in "
            f"{listed(homes[trade.id])}: map that portfolio to the set in supplied.portfolios or, "
            "for another trade, use another id"
            for place, trade in trades.items()
            if trade.netting_set
            and trade.netting_set not in homes.get(trade.id, [trade.netting_set])
        ]
    )
