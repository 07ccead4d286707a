"""The pricers of FX products: their plain flows, their FX-linked ones, and options."""
