"""The questions that a run answers, each with its result."""
