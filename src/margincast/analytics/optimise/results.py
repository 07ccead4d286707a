"""A plan that cuts MVA, as plain data. Amounts are in the run's currency, but for notionals."""

from dataclasses import dataclass

from margincast.analytics.sets.answers import Answer


@dataclass(frozen=True)
class PlannedTrade:
    id: str
    netting_set: str
    candidate: str  # the id of the candidate that it is a multiple of
    currency: str
    notional: float  # in that currency. It is negative on the side opposite to the candidate's.
    terms: dict[str, str]  # its row of the table that `what-if --add` reads


@dataclass(frozen=True)
class SetSaving:
    """What a plan does to one group, or to a netting set that shares its threshold with none."""

    id: str
    mva_before: float
    mva_after: float
    error: float  # of the difference


@dataclass(frozen=True)
class ThresholdSplit:
    """A group's best fixed shares, after the plan's trades."""

    group: str
    threshold: float
    shares: dict[str, float]  # by netting set, as `thresholds` under `[csa]` takes them
    mva_shared: float  # of the group, while its sets share the threshold in each state
    mva_split: float  # with those fixed shares
    error: float  # of that last


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlanFigures(Answer):
    """Every MVA comes from paths that the search did not see. `book` is before the plan."""

    mva_before: float
    mva_after: float
    saving: float  # their difference
    error: float  # of that
    fitted_saving: float | None  # on the search's own paths, if it minimised MVA
    dealing_cost: float  # of all the trades, which the saving is not net of
    spot_im_before: float  # before any threshold
    spot_im_after: float
    trades: list[PlannedTrade]
    netting_sets: list[SetSaving]  # those that deal, the largest saving first
    splits: list[ThresholdSplit]
