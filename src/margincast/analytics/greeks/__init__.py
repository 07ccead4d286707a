"""MVA's sensitivities to the market."""
