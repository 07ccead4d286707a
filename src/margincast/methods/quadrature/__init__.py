"""Quadrature over the short rate, for one currency with a Gaussian model."""
