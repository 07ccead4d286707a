"""From a job's trades to a checked netting set, with its risk today."""
