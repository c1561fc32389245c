"""Gaussian fields made from white noise, and the facies that thresholds cut from them."""
