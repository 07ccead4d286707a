"""Paths through a close-out, for exposure."""
