"""Priors drawn cell by cell along a path, and those of them that rest on kriging."""
