"""Minimising on the host, from a Gaussian that is near the objective's own."""

from collections.abc import Callable

import numpy as np

from jaxinv._samplers.approximations.low_rank import Approximation, Vector

Objective = Callable[[Vector], tuple[float, Vector]]
_MEMORY = 20  # steps
_WORTH_A_STEP = 0.2  # the fall in the objective that a whole step must promise
_SUFFICIENT_FALL = 0.05  # share of the promised fall at which a step is taken (Armijo's rule)
_LENGTHEN, _SHORTEN = 4, 3  # factors on the step's length, after a success and after a failure
_SHORTEST = 1e-7  # share of a whole step
_REACH_DIVISOR = 3  # a step goes at most 1 + √rank / this
_LEAST_CURVATURE = 0.1  # along a step, for it to be remembered; the prior alone has 1


def descend(
    objective: Objective, position: Vector, fit: Approximation, steps: int
) -> tuple[Vector, float]:
    """L-BFGS from the curvature of `fit`. Returns the end, and how far the objective fell.

    SciPy's takes no such first guess, and cannot step back from a non-physical model.
    """
    value, gradient = objective(position)
    first, length = value, 1.0
    # Longer steps overshoot into models that are barely physical, and stick there.
    reach = 1 + len(fit.curvature) ** 0.5 / _REACH_DIVISOR
    history: list[tuple[Vector, Vector]] = []
    for _ in range(steps):
        direction = _newton_direction(gradient, history[-_MEMORY:], fit)
        expected = float(direction @ gradient)
        if not expected > _WORTH_A_STEP:
            break
        length = min(1.0, _LENGTHEN * length, reach / float(np.linalg.norm(direction)))
        while True:
            new_value, new_gradient = objective(position - length * direction)
            if new_value < value - _SUFFICIENT_FALL * length * expected:
                break
            length /= _SHORTEN
            if length < _SHORTEST:
                return position, first - value
        move, change = -length * direction, new_gradient - gradient
        if move @ change > _LEAST_CURVATURE * move @ move:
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
