"""The time grid, the step rules, and the backward loop that joins them."""
