"""What we write and open again: results, networks and checkpoints. Every format has a version."""
