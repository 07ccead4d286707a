"""The release that results record."""

__version__ = "0.2.0"
