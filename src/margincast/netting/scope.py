"""The one place that decides which trades count in initial margin, for every command.

| A modelled trade                                   | Its margin comes from                  |
| -------------------------------------------------- | -------------------------------------- |
| With `im_scope = "none"`                           | Nothing: it is out of scope            |
| None of whose rows in the supplied CRIF counts     | Nothing                                |
| That a CRIF lacks, with `covers = "all"`           | Nothing                                |
| With rows that no model gives, such as Schedule's  | Those rows, which run off              |
| Any other                                          | Its claims, but for the exempt ones    |

A trade that is out of scope still counts in value and in exposure.
"""

from collections.abc import Mapping

from margincast.errors import InputError, listed, raise_problems
from margincast.supplied.portfolio import SuppliedSet
from margincast.trades.base import Trade
from margincast.trades.im_scope import NONE, SCHEDULE, SIMM

COVERS_ALL, COVERS_OTHERS = "all", "others"
Supplied = Mapping[str | None, SuppliedSet]  # by netting set


def is_in_scope(trade: Trade) -> bool:
    """For a trade that `with_scopes` has returned."""
    return trade.im_scope != NONE


def regulations_of(trade: Trade, supplied: SuppliedSet | None) -> tuple[str, ...] | None:
    """Under which its modelled risk counts: () for all of them, and None for none."""
    if not is_in_scope(trade):
        return None
    if supplied is None or trade.id not in supplied.ids:
        return ()
    own = supplied.modellable.get(trade.id)
    return () if own and len(own) == len(supplied.ratios) else own


def lacking_from(supplied: Supplied, trade: Trade) -> bool:
    """Whether the CRIF lacks a trade that could have margin."""
    own = supplied.get(trade.netting_set)
    return is_in_scope(trade) and not trade.is_wholly_exempt and not (own and trade.id in own.ids)


def with_scopes(
    trades: Mapping[str, Trade], supplied: Supplied | None, covers: str | None, run: str
) -> dict[str, Trade]:
    """The trades by place, with `im_scope = "none"` on each that the CRIF puts out of scope.

    `supplied` is None if the run has no CRIF.

    Raises InputError where the run leaves a trade's scope open, or says two things of it.
    """
    every = trades.values()
    lacking = (
        {} if supplied is None else {one.id: None for one in every if lacking_from(supplied, one)}
    )
    if lacking and covers is None:
        raise InputError(
            f"{run}: supplied.covers: is missing, and the CRIF lacks {listed(list(lacking))}. "
            'If it has every trade that is in scope, so that these are legacy, set covers = "all". '
            'If these add to it, as new trades do, set covers = "others". If it has them under '
            "other ids, use one id in both files"
        )
    scoped, problems = {}, []
    for place, trade in trades.items():
        own = (supplied or {}).get(trade.netting_set)
        is_left_out = (covers == COVERS_ALL and trade.id in lacking) or bool(
            own and trade.id in own.excluded
        )
        if cause := _contradiction(trade, own, is_left_out):
            problems.append(f"{place}: im_scope: {cause}")
        scoped[place] = trade.model_copy(update={"im_scope": NONE}) if is_left_out else trade
    raise_problems(problems)
    return scoped


def _contradiction(trade: Trade, supplied: SuppliedSet | None, is_left_out: bool) -> str | None:
    if trade.im_scope == SIMM:
        if is_left_out and "im_scope" in trade.model_fields_set:
            return (
                "says that it is in scope, but no row of it counts in the supplied CRIF: correct "
                'one of them or, for a new trade, set covers = "others"'
            )
        return None
    has_risk = bool(supplied and trade.id in supplied.with_amounts)
    if trade.im_scope == NONE and has_risk:
        return (
            "is none, but its rows count in the supplied CRIF: correct it, or mark those Excluded"
        )
    is_modellable = bool(supplied and trade.id in supplied.modellable)
    if trade.im_scope == SCHEDULE and not is_left_out and (is_modellable or not has_risk):
        return "is schedule, so it needs its Schedule rows in a CRIF under [supplied]"
    return None
