"""Values that are worked out from the priors' values: by an expression, in layers, or by facies."""
