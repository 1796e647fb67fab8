"""What the samplers need from a model of motion.

States put positions first, then velocities: (x, y, vx, vy).
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Gaussian, Matrix, Transition
from jaxmtt.gaussian.matrix import vector
from jaxmtt.gaussian.structure import by_entry
from jaxmtt.models.checks import checks_for


class Dynamics(abc.ABC):
    """How a target's state moves over a time step."""

    def default_checks(self) -> Callable[..., Any] | None:
        """The `checks` for a `Model` that has this motion and names none of its own."""
        return checks_for(self)

    @abc.abstractmethod
    def linearize(self, belief: Gaussian, dt: Array) -> Transition:
        """The transition over `dt` ≥ 0 of a state distributed as `belief`."""


class LinearDynamics(Dynamics):
    """Linear Gaussian motion. Subclasses implement `transition`."""

    @abc.abstractmethod
    def transition(self, dt: Array) -> tuple[Any, ...]:
        """`(F, Q)` or `(F, Q, offset)` for x' = F x + offset + N(0, Q).

        The matrices may be nested lists, arrays or `Matrix` objects. Their constant zeros and ones
        cost nothing, unless they come out of a routine such as `expm`.
        """

    def linearize(self, belief: Gaussian | None, dt: Array) -> Transition:
        terms = self.transition(dt)
        if any(isinstance(term, Array) for term in terms):
            terms = by_entry(self.transition, dt)
        F, Q, offset = (*terms, None)[:3]
        shift = None if offset is None else vector(offset)
        return Transition(Matrix(F), Matrix(Q, symmetric=True), shift)


@dataclasses.dataclass(frozen=True)
class Mixture:
    """Targets that differ: each keeps one of a few classes for life, and the class is summed out.

    A target is in class c with probability `weights[c]` and then moves as `dynamics(values[c])`.
    `values` is a list, an array, or a tuple or dict of arrays with a leading axis over classes.
    """

    weights: Any
    values: Any
    dynamics: Callable[[Any], Dynamics]

    def __post_init__(self) -> None:
        if isinstance(self.values, list):
            object.__setattr__(self, "values", jnp.asarray(self.values, float))

    def default_checks(self) -> Callable[..., Any] | None:
        """Those of the first class's motion."""
        first = jax.tree.map(lambda values: jnp.asarray(values)[0], self.values)
        return self.dynamics(first).default_checks()
