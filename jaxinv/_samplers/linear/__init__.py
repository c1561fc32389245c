"""Samplers for linear forward models and Gaussian fields, which algebra can solve."""
