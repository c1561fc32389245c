"""Samplers that propose from the prior, and let the likelihood alone accept or reject."""
