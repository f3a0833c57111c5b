"""Random problems whose values are known independently, and a count of how the solver fares on them."""
