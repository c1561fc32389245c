"""Minimising on the host, from a Gaussian that is near the objective's own."""

from collections.abc import Callable

import numpy as np

from jaxinv._samplers.approximations.low_rank import Approximation, Vector

Objective = Callable[[Vector], tuple[float, Vector]]
_MEMORY = 20


def descend(
    objective: Objective, position: Vector, fit: Approximation, steps: int
) -> tuple[Vector, float]:
    """L-BFGS from the curvature of `fit`. Returns the end, and how far the objective fell.

    SciPy's takes no such first guess, and cannot step back from a non-physical model.
    """
    value, gradient = objective(position)
    first, length = value, 1.0
    # Longer steps overshoot into models that are barely physical, and stick there.
    reach = 1 + len(fit.curvature) ** 0.5 / 3
    history: list[tuple[Vector, Vector]] = []
    for _ in range(steps):
        direction = _newton_direction(gradient, history[-_MEMORY:], fit)
        expected = float(direction @ gradient)
        if not expected > 0.2:
            break
        length = min(1.0, 4 * length, reach / float(np.linalg.norm(direction)))
        while True:
            new_value, new_gradient = objective(position - length * direction)
            if new_value < value - 0.05 * length * expected:
                break
            length /= 3
            if length < 1e-7:
                return position, first - value
        move, change = -length * direction, new_gradient - gradient
        if move @ change > 0.1 * move @ move:  # the prior alone has curvature 1
            history.append((move, change))
        position, value, gradient = position + move, new_value, new_gradient
    return position, first - value


def _newton_direction(
    gradient: Vector, history: list[tuple[Vector, Vector]], fit: Approximation
) -> Vector:
    """The two-loop recursion of Nocedal (1980)."""
    if not history:
        return fit.scaled(gradient, 1)
    move, change = history[-1]
    along = (move @ gradient) / (move @ change)
    rest = _newton_direction(gradient - along * change, history[:-1], fit)
    return rest + (along - (change @ rest) / (move @ change)) * move
