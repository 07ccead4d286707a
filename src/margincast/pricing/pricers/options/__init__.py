"""What the pricers of options on swaps share: their underlyings, exercise, tables and quotes."""
