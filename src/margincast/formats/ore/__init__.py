"""ORE's portfolio XML."""
