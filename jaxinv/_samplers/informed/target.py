"""The density that Langevin steps follow: white noise, times a weight from the likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Scalar

from jaxinv._problem import Model, Problem
from jaxinv._samplers.informed import whitened
from jaxinv._samplers.informed.centring import Centring, Position
from jaxinv._samplers.informed.shift_centring import ShiftCentring
from jaxinv._samplers.informed.softened import softened


class ChainPoint(NamedTuple):
    position: Position
    """The white noise of the priors that have gradients, or its reparametrisation."""
    log_weight: Scalar
    """The log-density, less that of a standard Gaussian."""
    slope: Position
    """The gradient of `log_weight`."""
    model: Model
    """Its states are those of the other priors alone."""


class Target(NamedTuple):
    problem: Problem
    beta: Scalar
    """The power on the likelihood."""
    centring: Centring | None = None
    """A reparametrisation, for unknown covariances."""
    shift_centring: ShiftCentring | None = None
    """Another, for statics of unknown size. The two move different entries."""
    transition: Scalar | None = None
    """The widest that the stand-in for sharp facies gets; None if there are none."""
    widening: Scalar | float = 1.0
    """The factor by which that transition grows from the ends of a trajectory to its middle."""

    def noise(self, position: Position) -> tuple[Position, Scalar]:
        """The white noise, and by how much the log-prior exceeds a standard Gaussian's."""
        log_prior = jnp.zeros(())
        for centring in (self.centring, self.shift_centring):
            if centring is not None:
                position, more = centring.noise(self.problem, position)
                log_prior += more
        return position, log_prior

    def at(self, position: Position, others: PyTree, share: Scalar) -> tuple[ChainPoint, Scalar]:
        """With a `share` of the widest transition. Also the slope in that share's logarithm."""

        def log_weight(position: Position, share: Scalar) -> tuple[Scalar, Model]:
            noise, log_prior = self.noise(position)
            problem = self.problem
            if self.transition is not None:
                problem = softened(problem, share * self.transition)
            model = whitened.model_at(problem, noise, others)
            return self.beta * model.log_likelihood + log_prior, model

        with_slopes = jax.value_and_grad(log_weight, (0, 1), has_aux=True)
        (found, model), (slope, by_share) = with_slopes(position, share)
        # Any force keeps the posterior, and one that is not finite would hold a chain for ever.
        slope = jnp.where(jnp.isfinite(slope), slope, 0)
        return ChainPoint(position, found, slope, model), share * by_share

    def step_share(self, place: Array, steps: Int[Array, ""]) -> Scalar:
        """The factor on the transition and on the step, so many steps into a trajectory."""
        return jnp.power(self.widening, -jnp.abs(2 * place / steps - 1))

    def on_the_way(
        self, last: ChainPoint, moved: Position, index: Int[Array, ""], steps: Int[Array, ""]
    ) -> tuple[ChainPoint, Scalar]:
        """A trajectory's next point, and what `log_weight` gains as the transition changes."""
        share = self.step_share(index, steps)
        point, by_share = self.at(last.position + moved, last.model.states, share)
        if self.transition is None:
            return point, jnp.zeros(())
        before, after = (jnp.clip(index + half, 0, steps) for half in (-0.5, 0.5))
        widening = self.step_share(after, steps) / self.step_share(before, steps)
        return point, by_share * jnp.log(widening)

    def ends(
        self, start: ChainPoint, first: ChainPoint, last: ChainPoint, undone: Int[Array, ""]
    ) -> tuple[ChainPoint, ChainPoint, Scalar]:
        """The two points between which the test decides, and what it adds to the energy error.

        Args:
            first: `start` with its gradient renewed. For sharp facies it has the stand-in's model.
            undone: steps on the way. One of sharp facies would have left the transition behind.
        """
        if self.transition is None:
            return first, last, jnp.zeros(())
        states = whitened.joined(softened(self.problem), last.position, {})
        end = last._replace(model=self.problem.evaluate(states)._replace(states={}))
        gain = self.beta * (end.model.log_likelihood - start.model.log_likelihood)
        return start, end, jnp.where(undone > 0, jnp.inf, last.log_weight - first.log_weight - gain)
