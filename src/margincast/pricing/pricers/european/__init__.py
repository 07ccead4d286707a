"""European options on swaps: swaptions, caplets and floorlets."""
