"""Which side of a trade is ours, in the words that traders use."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from margincast.basics.fields import one_of, squash

_PLAIN = {"payer": ("pay", "pays", "p"), "receiver": ("receive", "receives", "rec", "rcv", "r")}
_BOUGHT, _SOLD = ("buy", "bought", "long", "b"), ("sell", "sold", "short", "s")
# Desks differ on which side of a swap these are.
_UNCLEAR = (*_BOUGHT, *_SOLD, "call", "put")


def _naming_a_leg(own: str, other: str) -> tuple[str, ...]:
    """To pay fixed is to receive floating."""
    verbs, opposites = (own, *_PLAIN[own]), (other, *_PLAIN[other])
    fixed = [f"{verb} {leg}" for verb in verbs for leg in ("fixed", "fix")]
    floating = [f"{verb} {leg}" for verb in opposites for leg in ("float", "floating")]
    return (*_PLAIN[own], *fixed, *floating, f"fixed {own}", f"floating {other}")


def _ask_if_unclear(value: Any) -> Any:
    if squash(str(value)) in _UNCLEAR:
        raise ValueError(f"does '{value}' pay or receive? Write payer or receiver")
    return value


_PAYER, _RECEIVER = _naming_a_leg("payer", "receiver"), _naming_a_leg("receiver", "payer")

Direction = Annotated[
    str,
    one_of("direction", {"payer": _PAYER, "receiver": _RECEIVER}),
    BeforeValidator(_ask_if_unclear),
]
# With no fixed leg, "pay floating" says nothing.
BasisDirection = Annotated[str, one_of("direction", _PLAIN), BeforeValidator(_ask_if_unclear)]
# A FRA's buyer pays the fixed rate, in every market.
FraDirection = Annotated[
    str, one_of("direction", {"payer": (*_PAYER, *_BOUGHT), "receiver": (*_RECEIVER, *_SOLD)})
]
Position = Annotated[str, one_of("position", {"long": _BOUGHT, "short": _SOLD})]
