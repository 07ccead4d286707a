"""Values and zero deltas of single cash flows on a date."""
