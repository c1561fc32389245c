"""Priors of a scalar, or of cells that are independent of one another."""
