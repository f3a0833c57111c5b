"""Random and Sobol noise, the laws of jump sizes, and their tables."""
