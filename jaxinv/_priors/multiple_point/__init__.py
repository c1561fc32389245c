"""Sequential priors that take the distribution of each cell from a training image."""
