"""Sequential Monte Carlo along a prior's own path, with the data leaning on each cell."""
