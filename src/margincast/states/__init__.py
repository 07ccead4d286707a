"""A run's market as a vector of coordinates, for stress tests and for the network."""
