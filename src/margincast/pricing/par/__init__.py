"""The par instruments of each curve, which turn zero-rate deltas into the par deltas of SIMM."""
