"""Reads and writes the files that users bring, whatever run they serve."""
