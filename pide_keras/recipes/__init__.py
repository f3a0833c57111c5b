"""How to sample and fit: the settings of each recipe, and the regression that they describe."""
