"""The sampler that follows gradients, and the geometry that it sets up."""
