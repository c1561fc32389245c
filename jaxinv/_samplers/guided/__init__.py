"""Sequential Monte Carlo along a prior's own path, twisted towards the data at each cell."""
