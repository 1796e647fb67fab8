"""The parameters that a kernel updates, as one unconstrained vector."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmtt.errors import InputError
from jaxmtt.models.model import Model, Params


def as_position(model: Model, params: Mapping[str, Any]) -> Params:
    """The model's free parameters in `params`, as arrays."""
    if fixed := [name for name in params if name in model.priors and name not in model.free]:
        raise InputError(f"{fixed[0]} is fixed in this model; leave it out of the position")
    complete = model.complete(params)
    return {name: jax.tree.map(lambda x: x.astype(float), complete[name]) for name in model.free}


class Space:
    """Coordinates for the free parameters that are not cut. The cut ones stay as in `position`."""

    def __init__(self, model: Model, position: Params) -> None:
        self._position = position
        self._priors = {name: p for name, p in model.free.items() if name not in model.cut}
        free = {name: prior.unconstrain(position[name]) for name, prior in self._priors.items()}
        self.point, self._unravel = ravel_pytree(free)
        self.point = self.point.astype(float)

    def position(self, point: Array) -> Params:
        """The parameters on their natural scale."""
        free = self._unravel(point)
        return self._position | {name: p.constrain(free[name]) for name, p in self._priors.items()}

    def lowest(self, floors: Mapping[str, float]) -> dict[int, Array]:
        """Where each coordinate of these parameters reaches its floor, if that is positive."""
        found: dict[int, Array] = {}
        offset = 0
        for name, free in sorted(self._unravel(self.point).items()):
            if floors.get(name, 0.0) > 0:
                low = self._priors[name].unconstrain(jnp.full_like(free, floors[name]))
                found |= dict(enumerate(low.ravel(), offset))
            offset += sum(leaf.size for leaf in jax.tree.leaves(free))
        return found

    def mask(self, names: Collection[str]) -> np.ndarray:
        """Which coordinates belong to these parameters."""
        free = sorted(self._unravel(self.point).items())
        sizes = [sum(leaf.size for leaf in jax.tree.leaves(value)) for _, value in free]
        return np.repeat([name in names for name, _ in free], sizes).astype(bool)

    def log_prior(self, point: Array) -> Array:
        """The log prior density of `point`, with the transform's Jacobian."""
        terms = (
            jnp.sum(prior.log_density(prior.constrain(x)) + prior.log_jacobian(x))
            for name, x in self._unravel(point).items()
            for prior in [self._priors[name]]
        )
        return sum(terms, jnp.zeros(()))
