"""Bermudan swaptions, by backward induction on a grid in the state."""
