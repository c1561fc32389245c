"""Samplers whose draws are a pool of fixed size, which every iteration improves."""

import abc

from jaxtyping import PyTree

from jaxinv._problem import Problem
from jaxinv._samplers.base import Record, Sampler


class Pooling(Sampler):
    """Its `record` keeps nothing. The pool is stored when the run finishes.

    A run that is then resumed fills another pool, whose draws follow those that are saved.
    """

    @abc.abstractmethod
    def pool(self, problem: Problem, state: PyTree) -> Record:
        """All of its draws, traced."""

    @abc.abstractmethod
    def is_ready(self, state: PyTree) -> bool:
        """Whether it thinks the pool good enough to end with. On the host."""

    @abc.abstractmethod
    def stored(self, state: PyTree) -> PyTree:
        """The state once its pool is stored. `describe` tells of stored pools alone."""
