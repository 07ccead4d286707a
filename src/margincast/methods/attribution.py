"""Lets a run share its mean out between some columns, such as trades, as it finds that mean."""

from typing import Protocol

from margincast.basics.arrays import Array, Float
from margincast.pricing.book import BookTables
from margincast.pricing.tables.states import Scenario
from margincast.simm.risk import Risk


class Accounts(Protocol):
    """Those of one stretch of dates."""

    def risk(self, scenario: Scenario, weights: Float[Array, "... date state"]) -> Risk:
        """As `BookTables.risk`. It also adds up the shares of weights · measure in these states."""

    def closed(self) -> Float[Array, "date column"]:
        """The shares, over all the states that it has seen."""


class Attribution(Protocol):
    """It must pickle."""

    def accounts(self, tables: BookTables) -> Accounts: ...
