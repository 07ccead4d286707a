"""The files that a run names, and what is remembered of reading them."""
