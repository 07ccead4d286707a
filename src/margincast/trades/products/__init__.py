"""The products that a trade's `type` can name."""
