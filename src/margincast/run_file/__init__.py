"""From a run's keys and files to a job."""
