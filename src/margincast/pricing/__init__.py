"""From claims to tables: all that depends on a trade, on some dates, as a function of the state."""
