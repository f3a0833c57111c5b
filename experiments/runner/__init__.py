"""Turn a study into jobs, run them here or on a cluster, and store their results."""
