"""What JAX lacks for many chains at once. Nothing here knows of priors or data."""
