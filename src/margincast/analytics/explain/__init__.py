"""Why MVA moved from one run to another, in steps that add up."""
