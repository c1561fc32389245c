"""The prior that pastes patches of a training image along seams of least contrast."""
