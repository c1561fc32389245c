"""Which traced code a GPU may compute with fewer digits than a CPU does."""

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, subjaxprs
from jax.lax import Precision


def rounds_factors(code: Jaxpr) -> bool:
    """Whether any product or convolution leaves a GPU free to round its factors to ten bits."""
    return any(map(_may_round, code.eqns)) or any(map(rounds_factors, subjaxprs(code)))


def _may_round(equation: JaxprEqn) -> bool:
    if "precision" not in equation.params:
        return False
    is_double = all(getattr(each.aval, "dtype", None) == np.float64 for each in equation.invars)
    return not is_double and equation.params["precision"] != (Precision.HIGHEST,) * 2
