"""The network that gives DIM in any market state of a domain. No other folder imports JAX."""
