"""The noise on a data set, and the likelihood that it gives."""

from jaxinv._noise.likelihood import Likelihood
from jaxinv._noise.stated import Noise

__all__ = ["Likelihood", "Noise"]
