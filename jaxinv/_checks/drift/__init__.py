"""The test of whether a prior's perturbation keeps that prior."""
