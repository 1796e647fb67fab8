"""Priors over parameters. Each carries the transform that maps the real line onto its support.

Arguments may be arrays, for a vector of independent parameters, and may be traced values.
"""

from __future__ import annotations

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special, stats

from jaxmtt.errors import InputError


class Prior(abc.ABC):
    """A density on the real line. Override the three transform methods for another support."""

    @abc.abstractmethod
    def log_density(self, value: Array) -> Array:
        """The log density of each element of `value`."""

    @abc.abstractmethod
    def draw(self, rng_key: Array) -> Array:
        """One draw."""

    @property
    def center(self) -> Any:
        """A typical value, from which a search can start."""
        return self.draw(jax.random.key(0))

    def constrain(self, free: Array) -> Array:
        return free

    def unconstrain(self, value: Array) -> Array:
        return value

    def log_jacobian(self, free: Array) -> Array:
        return jnp.zeros_like(free)


class PositivePrior(Prior):
    """A density on the positive numbers, sampled on the log scale."""

    def constrain(self, free: Array) -> Array:
        return jnp.exp(free)

    def unconstrain(self, value: Array) -> Array:
        return jnp.log(value)

    def log_jacobian(self, free: Array) -> Array:
        return free


class IntervalPrior(Prior):
    """A density between `low` and `high`, sampled on the logit scale."""

    low: Any
    high: Any

    def constrain(self, free: Array) -> Array:
        return self.low + (self.high - self.low) * jax.nn.sigmoid(free)

    def unconstrain(self, value: Array) -> Array:
        eps = jnp.finfo(jnp.result_type(float)).eps
        return special.logit(jnp.clip((value - self.low) / (self.high - self.low), eps**2, 1 - eps))

    def log_jacobian(self, free: Array) -> Array:
        return jnp.log(self.high - self.low) + jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)


def require_positive(owner: object, **values: Any) -> None:
    """Refuse arguments that are not finite and positive. Traced ones cannot be checked."""
    for name, value in values.items():
        if isinstance(value, jax.core.Tracer):
            continue
        if not np.all(np.isfinite(value) & (np.asarray(value) > 0)):
            raise InputError(f"{type(owner).__name__}: {name} must be positive, not {value}")


def _shape(*values: Any) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*map(jnp.shape, values))


@dataclasses.dataclass(frozen=True)
class Gamma(PositivePrior):
    """Gamma with a shape and either a `mode` (for a shape above 1) or a `scale`."""

    shape: Any
    _: dataclasses.KW_ONLY
    mode: Any = None
    scale: Any = None

    def __post_init__(self) -> None:
        if (self.mode is None) == (self.scale is None):
            raise InputError("Gamma: give either mode or scale")
        if self.mode is None:
            require_positive(self, shape=self.shape, scale=self.scale)
        else:
            require_positive(self, mode=self.mode, **{"shape - 1": self.shape - 1})

    @property
    def _scale(self) -> Any:
        return self.scale if self.mode is None else self.mode / (self.shape - 1)

    @property
    def center(self) -> Any:
        return self.shape * self._scale

    def log_density(self, value: Array) -> Array:
        shape, scaled = jnp.asarray(self.shape, float), value / self._scale
        return shape * jnp.log(scaled) - scaled - jnp.log(value) - special.gammaln(shape)

    def draw(self, rng_key: Array) -> Array:
        size = _shape(self.shape, self._scale)
        if isinstance(self.shape, int | float) and self.shape in (1, 2, 3, 4):
            # A sum of exponentials compiles far faster than the general rejection sampler.
            return jax.random.exponential(rng_key, (int(self.shape), *size)).sum(0) * self._scale
        return jax.random.gamma(rng_key, jnp.asarray(self.shape, float), size) * self._scale


@dataclasses.dataclass(frozen=True)
class LogNormal(PositivePrior):
    """The log of the value is normal with mean log(`median`) and standard deviation `log_std`."""

    median: Any
    log_std: Any

    def __post_init__(self) -> None:
        require_positive(self, median=self.median, log_std=self.log_std)

    @property
    def center(self) -> Any:
        return self.median + 0 * self.log_std

    def log_density(self, value: Array) -> Array:
        log_value = jnp.log(value)
        return stats.norm.logpdf(log_value, jnp.log(self.median), self.log_std) - log_value

    def draw(self, rng_key: Array) -> Array:
        normal = jax.random.normal(rng_key, _shape(self.median, self.log_std))
        return self.median * jnp.exp(self.log_std * normal)


@dataclasses.dataclass(frozen=True)
class HalfNormal(PositivePrior):
    """The absolute value of a normal with mean zero and standard deviation `scale`."""

    scale: Any

    def __post_init__(self) -> None:
        require_positive(self, scale=self.scale)

    @property
    def center(self) -> Any:
        return 0.7 * self.scale

    def log_density(self, value: Array) -> Array:
        return stats.norm.logpdf(value, 0.0, self.scale) + jnp.log(2.0)

    def draw(self, rng_key: Array) -> Array:
        return jnp.abs(jax.random.normal(rng_key, _shape(self.scale))) * self.scale


@dataclasses.dataclass(frozen=True)
class Normal(Prior):
    """Normal with a `mean` and a standard deviation `std`."""

    mean: Any
    std: Any

    def __post_init__(self) -> None:
        require_positive(self, std=self.std)

    @property
    def center(self) -> Any:
        return self.mean + 0 * self.std

    def log_density(self, value: Array) -> Array:
        return stats.norm.logpdf(value, self.mean, self.std)

    def draw(self, rng_key: Array) -> Array:
        return self.mean + self.std * jax.random.normal(rng_key, _shape(self.mean, self.std))


@dataclasses.dataclass(frozen=True)
class Uniform(IntervalPrior):
    """Uniform between `low` and `high`."""

    low: Any
    high: Any

    def __post_init__(self) -> None:
        require_positive(self, **{"high - low": self.high - self.low})

    @property
    def center(self) -> Any:
        return (self.low + self.high) / 2

    def log_density(self, value: Array) -> Array:
        return stats.uniform.logpdf(value, self.low, self.high - self.low)

    def draw(self, rng_key: Array) -> Array:
        return jax.random.uniform(rng_key, _shape(self.low, self.high), float, self.low, self.high)


@dataclasses.dataclass(frozen=True)
class Beta(IntervalPrior):
    """A probability, with density proportional to p^(a-1) (1-p)^(b-1)."""

    a: Any
    b: Any
    low = 0.0
    high = 1.0

    def __post_init__(self) -> None:
        require_positive(self, a=self.a, b=self.b)

    @property
    def center(self) -> Any:
        return self.a / (self.a + self.b)

    def log_density(self, value: Array) -> Array:
        a, b = jnp.asarray(self.a, float), jnp.asarray(self.b, float)
        constant = special.gammaln(a + b) - special.gammaln(a) - special.gammaln(b)
        return special.xlogy(a - 1, value) + special.xlog1py(b - 1, -value) + constant

    def draw(self, rng_key: Array) -> Array:
        return jax.random.beta(rng_key, self.a, self.b, _shape(self.a, self.b))


@dataclasses.dataclass(frozen=True)
class Categorical(Prior):
    """An index from 0, with probabilities in proportion to `weights`. It is for latents alone."""

    weights: Any

    @property
    def log_probabilities(self) -> Array:
        weights = jnp.asarray(self.weights, float)
        return jnp.log(weights / jnp.sum(weights))

    def log_density(self, value: Array) -> Array:
        return self.log_probabilities[value]

    def draw(self, rng_key: Array) -> Array:
        return jax.random.categorical(rng_key, self.log_probabilities).astype(jnp.int32)
