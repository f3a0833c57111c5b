"""What is known about a problem before it is solved: dependence, breaks in time, tails and scales."""
