"""ISDA's table of sensitivities, the CRIF."""
