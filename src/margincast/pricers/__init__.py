"""Each pricer values all claims of one kind, in any market state. None knows a trade or SIMM."""
