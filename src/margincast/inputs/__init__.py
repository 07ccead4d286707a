"""The typed sections of a run, each with what it builds."""
