"""The Kalman filter's two steps and the smoother's one.

Nonlinear models reach these through a `Transition` or an `Observation` that was linearised about
the current belief, so the same steps serve the extended and the unscented filter.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.gaussian.matrix import (
    Entry,
    Matrix,
    Vector,
    add,
    dot,
    is_constant,
    is_zero,
    ldl,
    log_product,
    multiply,
    solve,
    solve_lower,
    subtract,
)

_LOG_2PI = math.log(2 * math.pi)


class Gaussian(NamedTuple):
    """x ~ N(mean, cov)."""

    mean: Vector
    cov: Matrix

    def with_pattern(self, pattern: np.ndarray) -> Gaussian:
        mean = tuple(jnp.asarray(m, float) for m in self.mean)
        return Gaussian(mean, Matrix(self.cov, symmetric=True).with_pattern(pattern))


class Transition(NamedTuple):
    """x' = F x + offset + N(0, Q)."""

    F: Matrix
    Q: Matrix
    offset: Vector | None = None

    def with_noise_times(self, factor: Entry | None) -> Transition:
        return self if factor is None else self._replace(Q=self.Q.scale(factor))


class Observation(NamedTuple):
    """y = H x + N(0, R). Components where `observed` is false are ignored."""

    y: Vector
    H: Matrix
    R: Matrix
    observed: Any = None


def predict(belief: Gaussian, transition: Transition) -> Gaussian:
    """The Kalman prediction.

    Args:
        belief: the state's mean and covariance.
        transition: x′ = F x + offset + N(0, Q).

    Returns:
        The belief about x′.
    """
    mean = transition.F.apply(belief.mean)
    if transition.offset is not None:
        mean = tuple(map(add, mean, transition.offset))
    return Gaussian(mean, transition.F.transform(belief.cov) + transition.Q)


def update(belief: Gaussian, observation: Observation) -> tuple[Gaussian, Array]:
    """The Kalman update.

    Args:
        belief: the state's mean and covariance.
        observation: y = H x + N(0, R).

    Returns:
        The belief given y, and the log predictive density of y.
    """
    components, count = independent_components(observation)
    distance, variances = 0.0, []
    for y, h, r in components:
        covariance = belief.cov.apply(h)
        variance = add(dot(h, covariance), r)
        precision = 1.0 / variance
        residual = subtract(y, dot(h, belief.mean))
        gain = tuple(multiply(c, precision) for c in covariance)
        mean = tuple(add(m, multiply(k, residual)) for m, k in zip(belief.mean, gain, strict=True))
        belief = Gaussian(mean, _shrink(belief.cov, h, r, gain, covariance, r * precision))
        distance = add(distance, residual * residual * precision)
        variances.append(variance)
    return belief, -0.5 * (distance + log_product(variances) + count * _LOG_2PI)


def independent_components(observation: Observation) -> tuple[list[tuple[Any, ...]], Any]:
    """Scalar observations (y, h, r) with independent noise, and how many are really observed."""
    y, H, R, observed = observation
    if observed is not None:
        seen = [observed[i].astype(float) for i in range(len(y))]
        mask = Matrix.diagonal(seen)
        y, H = mask.apply(y), mask @ H
        R = mask.transform(R) + Matrix.diagonal([1.0 - s for s in seen])
    lower, variances = ldl(R)
    rows = Matrix([solve_lower(lower, column) for column in H.T.rows]).T.rows
    components = list(zip(solve_lower(lower, y), rows, variances, strict=True))
    return components, len(y) if observed is None else sum(seen)


def _shrink(P: Matrix, h: Vector, r: Entry, gain: Vector, Ph: Vector, ratio: Entry) -> Matrix:
    """P - k (P h)ᵀ, in forms that keep variances positive in float32. `ratio` is r / (hᵀPh + r)."""
    size = range(len(h))
    used = [i for i in size if not is_zero(h[i])]
    if len(used) != 1 or not is_constant(h[used[0]]):
        K = Matrix([[k] for k in gain])
        keep = Matrix.identity(len(h)) - K @ Matrix([h])
        return keep.transform(P) + K.transform(Matrix.diagonal([r]))  # Joseph's form

    def entry(i: int, j: int) -> Entry:
        if used[0] in (i, j):
            return multiply(P[i, j], ratio)
        value = subtract(P[i, j], multiply(gain[i], Ph[j]))
        if i != j or is_zero(gain[i]):
            return value
        return jnp.maximum(value, P[i, i] * ratio)  # the bound for a perfectly correlated state

    return Matrix([[entry(i, j) for j in range(i + 1)] for i in size], symmetric=True)


def reverse(belief: Gaussian, transition: Transition) -> Transition:
    """The state before a transition given the state after it: the Rauch–Tung–Striebel step.

    `predict(smoothed, reverse(filtered, transition))` is the smoothed belief one step earlier.
    """
    predicted = predict(belief, transition)
    # A component that is known exactly has a zero pivot and a zero gain.
    floor = Matrix.diagonal(
        [float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.5] * len(belief.mean)
    )
    gain = solve(predicted.cov + floor, transition.F @ belief.cov).T
    keep = Matrix.identity(len(belief.mean)) - gain @ transition.F
    offset = tuple(map(subtract, belief.mean, gain.apply(predicted.mean)))
    return Transition(gain, keep.transform(belief.cov) + gain.transform(transition.Q), offset)


def draw(belief: Gaussian, normal: Array) -> Vector:
    """A draw from `belief`, made from standard normal numbers. The covariance may be singular."""
    tiny = float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.5
    eps = float(jnp.finfo(jnp.result_type(float)).eps)
    variances = [belief.cov[i, i] for i in range(len(belief.mean))]
    lower, pivots = ldl(belief.cov + Matrix.diagonal([4 * eps * v + tiny for v in variances]))
    scaled = [jnp.sqrt(jnp.maximum(d, 0.0)) * normal[i] for i, d in enumerate(pivots)]
    return tuple(map(add, belief.mean, lower.apply(scaled)))
