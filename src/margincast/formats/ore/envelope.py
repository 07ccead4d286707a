"""An ORE trade's Envelope: its netting set, its scope, and what else may matter."""

from collections.abc import Sequence
from dataclasses import replace

from margincast.errors import squash
from margincast.formats.crif.regulations import regulations_in
from margincast.formats.netting_sets import NETTING_SET, Key
from margincast.formats.ore.xml_node import Node
from margincast.formats.unread import warn_of_unread
from margincast.trades.im_scope import NONE, SIMM

# The elements that identify a netting set, by the column that states the same.
_ELEMENTS = {
    NETTING_SET: ("NettingSetId", "NettingSetDetails/NettingSetId"),
    "counterparty": ("CounterParty",),
    "legal entity": ("NettingSetDetails/LegalEntityId",),
    "party id": ("AdditionalFields/party_id",),
    "agreement type": ("NettingSetDetails/AgreementType",),
    "margin type": ("NettingSetDetails/InitialMarginType",),
    "call type": ("NettingSetDetails/CallType",),
}
ENVELOPE_COLUMNS = tuple(_ELEMENTS)
# ORE only groups its reports by these.
_HARMLESS = dict.fromkeys(("PortfolioId", "folder", "book", "trader", "description", "comment"))


def envelope_key(trade: Node) -> Key | None:
    """A cell for each of `ENVELOPE_COLUMNS`. None if the trade has two values for one."""
    key = []
    for paths in _ELEMENTS.values():
        values = {node.take() for path in paths for node in trade.all(f"Envelope/{path}")}
        if len(values) > 1:
            return None
        key.append(values.pop() if values else "")
    return tuple(key)


def envelope_scope(trade: Node) -> dict[str, str]:
    """Its `im_scope`, unless the envelope leaves that open. Raises ValueError.

    An `im_model` of SIMM says how a trade is margined, and its regulations say whether it is.
    """
    fields = "Envelope/AdditionalFields"
    model = trade.text(f"{fields}/im_model", SIMM)
    sides = [trade.find(f"{fields}/{side}_regulations") for side in ("post", "collect")]
    if all(side and regulations_in(side.content) == {"EXCLUDED"} for side in sides):
        for side in filter(None, sides):
            side.take()
        return {"im_scope": NONE}
    return {} if squash(model) in ("simm", "simmr", "simmp") else {"im_scope": model}


def warn_of_unread_parts(name: str, portfolio: Node, trades: Sequence[Node]) -> None:
    """An element that we do not read is an error in a trade's terms, and a warning outside them."""
    envelopes = (envelope for trade in trades for envelope in trade.all("Envelope"))
    values = (value for envelope in envelopes for value in envelope.unread(_HARMLESS))
    elements = (value.partition(" ")[0].rpartition("/")[2] for value in values)
    remedy = "if it changes a trade's value or margin in ORE, ours will differ"
    warn_of_unread(name, "envelope field", elements, remedy)
    attributes = replace(portfolio, children=list(trades)).unread_attributes()
    warn_of_unread(name, "attribute", attributes, remedy)
