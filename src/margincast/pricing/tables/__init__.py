"""Series and splines in the state, and the weights that states give their rows."""
