"""What we write and read again: results, networks and checkpoints. Each format has a version."""
