"""What the two recipes with networks share: time grids, fits, their order and their result."""
