"""Whether a trade delivers its currencies, which decides if the margin rules exempt them."""

from typing import Annotated

from margincast.basics.fields import one_of
from margincast.market.conventions import WithDefaults

Settlement = Annotated[
    str,
    one_of("settlement", {"physical": ("deliverable",), "cash": ("non-deliverable", "ndf")}),
]


class Deliverable(WithDefaults):
    """A trade in several currencies, which by default delivers them if the market can."""

    settlement: Settlement = "physical"  # or cash, for a currency that cannot be delivered

    def _delivers(self, first: str, second: str) -> bool:
        if "settlement" in self.model_fields_set:
            return self.settlement == "physical"
        return self._conventions.pair(first + second).is_deliverable
