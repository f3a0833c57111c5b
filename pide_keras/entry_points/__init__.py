"""The functions that users call: `solve`, `monte_carlo` and `simulate`."""
