"""Monte Carlo with exact steps, for any book and model."""
