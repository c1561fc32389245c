"""Simple densities that stand in for a posterior, and the search for its modes."""
