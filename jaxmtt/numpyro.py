"""Detections as an observation in a NumPyro model. Needs the `numpyro` extra.

The associations become a latent site whose log density is `log_joint`, exact and differentiable.
NUTS updates everything else given them, and a Gibbs sampler updates them given everything else.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.mcmc import collapsed_gibbs
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.joint import log_joint

try:
    import numpyro
    from numpyro import distributions, handlers
    from numpyro.infer import HMC, HMCGibbs
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("jaxmtt.numpyro needs NumPyro: install jaxmtt[numpyro]") from error

__all__ = ["AssociationGibbs", "observe"]

KernelFn = Callable[[Model, Detections], SamplingAlgorithm]


def observe(
    name: str,
    model: Model,
    params: Mapping[str, Any],
    data: Detections,
    kernel: KernelFn = collapsed_gibbs,
) -> Array:
    """Condition a NumPyro model on `data`, and return the associations.

    It adds the sites `name` (the associations), `name_num_targets` and `name_overflow`, which is
    the kernel's `overflow`: raise its `num_slots` unless that is negligible.

    Args:
        name: the name of the site.
        model: gives the likelihood and the association prior.
        params: a value for every free parameter of `model`, whose own priors are not used.
        data: one data set, or several that are padded and stacked. Every entry of `params` then has
            the same leading axis.
        kernel: `collapsed_gibbs`, `particle_gibbs`, or a `functools.partial` of one.

    Returns:
        `[M]` for each detection, the row of its track's first one, or -1 for clutter.
    """
    associations = numpyro.sample(name, _Associations(model, dict(params), data, kernel))
    numpyro.sample(f"{name}_overflow", distributions.Uniform().mask(False))
    is_first = associations == jnp.arange(len(data))
    numpyro.deterministic(f"{name}_num_targets", jnp.sum(is_first, axis=-1))
    return associations


class AssociationGibbs(HMCGibbs):
    """A NumPyro kernel that alternates between the `observe` sites in `names` and HMC or NUTS."""

    def __init__(self, inner_kernel: HMC, names: Sequence[str]) -> None:
        self._names = [names] if isinstance(names, str) else list(names)
        self._user_model = inner_kernel.model
        self._arguments: Any = None
        sites = [*self._names, *(f"{name}_overflow" for name in self._names)]
        super().__init__(inner_kernel, self._redraw, sites)

    def sample(self, state: Any, model_args: Any, model_kwargs: Any) -> Any:
        # NumPyro does not hand the model's arguments to a Gibbs function.
        self._arguments = model_args, dict(model_kwargs or {})
        try:
            return super().sample(state, model_args, model_kwargs)
        finally:
            self._arguments = None

    def _redraw(self, rng_key: Array, gibbs_sites: Any, hmc_sites: Any) -> dict[str, Array]:
        (args, kwargs), values = self._arguments, dict(gibbs_sites)
        for name, key in zip(self._names, jax.random.split(rng_key, len(self._names)), strict=True):
            given = handlers.substitute(self._user_model, hmc_sites | values)
            site = handlers.trace(given).get_trace(*args, **kwargs)[name]["fn"]
            values[name], values[f"{name}_overflow"] = site.redraw(key, values[name])
        return values


class _Associations(distributions.Distribution):
    """p(data, associations | params) as a density over the associations, not normalised."""

    support = distributions.constraints.independent(
        distributions.constraints.integer_greater_than(-1), 1
    )
    pytree_data_fields = ("_params", "_data")
    pytree_aux_fields = ("_model", "_kernel")

    def __init__(self, model: Model, params: Any, data: Detections, kernel: KernelFn) -> None:
        *batch, size = jnp.shape(data.time)
        for name, value in params.items():
            if any(jnp.shape(x)[: len(batch)] != tuple(batch) for x in jax.tree.leaves(value)):
                raise InputError(f"{name} needs one value for each of the {batch[0]} data sets")
        self._model, self._params, self._data, self._kernel = model, params, data, kernel
        super().__init__(tuple(batch), (size,), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """A start for the chain, from a small filter."""
        if sample_shape:
            raise InputError("observe cannot be repeated by a plate; stack the data sets instead")

        def start(params: Any, data: Detections, key: Array) -> Array:
            state = self._fixed(params, data).init({}, key)
            if state.lifetimes is not None:
                raise InputError("observe cannot take a prior with random lifetimes; use a timeout")
            return state.associations

        return self._each(start, jax.random.split(key, self.batch_shape))

    def log_prob(self, value: Any) -> Array:
        return self._each(lambda *args: log_joint(self._model, *args), value)

    def redraw(self, key: Array, associations: Array) -> tuple[Array, Array]:
        def step(params: Any, data: Detections, key: Array, labels: Array) -> tuple[Array, Array]:
            kernel = self._fixed(params, data)
            state, info = kernel.step(key, kernel.init({}, associations=labels))
            return state.associations, info.overflow

        labels, overflow = self._each(step, jax.random.split(key, self.batch_shape), associations)
        return labels, jnp.max(overflow)

    def _fixed(self, params: Any, data: Detections) -> SamplingAlgorithm:
        return self._kernel(self._model.with_priors(**self._model.complete(params)), data)

    def _each(self, function: Callable[..., Any], *args: Any) -> Any:
        for _ in self.batch_shape:
            function = jax.vmap(function)
        return jax.jit(function)(self._params, self._data, *args)
