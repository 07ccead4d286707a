"""How work runs: threads, forks, clusters and checkpoints. Knows no finance."""
