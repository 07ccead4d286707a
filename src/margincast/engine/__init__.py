"""Takes a job through the kernel: net its trades, lay out the dates, prepare them and solve."""
