"""How work runs: compiled kernels, threads, clusters and checkpoints. Knows no finance."""
