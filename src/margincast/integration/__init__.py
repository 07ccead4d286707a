"""From a profile to its cost over time: dates, the error from time, funding and credit."""
