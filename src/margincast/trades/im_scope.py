"""What a trade states of its place in initial margin. `margincast.netting.scope` acts on it."""

from typing import Annotated

from margincast.basics.fields import one_of

SIMM, NONE, SCHEDULE = "simm", "none", "schedule"
YES, NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")

ImScope = Annotated[
    str,
    one_of(
        "im_scope",
        {
            SIMM: ("in scope", "in", "included", "ISDA SIMM", "SIMM-R", "SIMM-P", *YES),
            NONE: (
                *("out of scope", "not in scope", "out", "excluded", "exempt"),
                *("legacy", "grandfathered", *NO),
            ),
            SCHEDULE: ("grid",),
        },
    ),
]
