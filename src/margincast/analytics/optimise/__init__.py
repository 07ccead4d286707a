"""New trades between netting sets that cut MVA, and the best fixed split of a threshold."""
