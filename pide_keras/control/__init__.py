"""The best action against a given u, and the network that follows it."""
