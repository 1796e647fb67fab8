"""Linear stand-ins for a nonlinear function of a Gaussian state.

The extended filter takes the tangent at the mean. The unscented filter regresses the function on
sigma points and treats what the line leaves over as noise. Either way the result is a linear model,
so `predict`, `update` and `reverse` give the filter and its smoother.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.gaussian.kalman import Gaussian
from jaxmtt.gaussian.matrix import Entry, Matrix, Vector, ldl, solve_lower, to_array

Function = Callable[[Vector], Sequence[Entry]]
Periods = Sequence[float | None] | None

# Sigma points this many standard deviations out match a Gaussian's fourth moment.
_SPREAD = math.sqrt(3)


class Line(NamedTuple):
    """f(x) ≈ mean + slope (x - E x) + N(0, cov)."""

    mean: Vector
    slope: Matrix
    cov: Matrix


def linearize(function: Function, belief: Gaussian, method: str, periods: Periods = None) -> Line:
    """`function` about `belief`, by "ekf" or "ukf".

    A belief whose covariance is structurally zero stands for a point, where both give the tangent.
    `periods` has the period of each output that is an angle, and `None` for the others.
    """
    if method not in ("ekf", "ukf"):
        raise InputError(f"method must be 'ekf' or 'ukf', not {method!r}")
    point = tuple(jnp.asarray(m, float) for m in belief.mean)
    if method == "ekf" or not belief.cov.pattern.any():
        return _tangent(function, point)
    return _regression(function, point, belief.cov, periods)


def difference(a: Sequence[Entry], b: Sequence[Entry], periods: Periods) -> Vector:
    """a - b, with angles taken the short way round."""
    gaps = [x - y for x, y in zip(a, b, strict=True)]
    pairs = zip(gaps, periods or [None] * len(gaps), strict=True)
    return tuple(gap - period * jnp.round(gap / period) if period else gap for gap, period in pairs)


def _tangent(function: Function, point: Vector) -> Line:
    def along(j: int) -> Vector:
        def moved(x: Entry) -> Vector:
            return tuple(jnp.asarray(y, float) for y in function((*point[:j], x, *point[j + 1 :])))

        return jax.jvp(moved, (point[j],), (jnp.ones_like(point[j]),))[1]

    mean = tuple(function(point))
    slope = Matrix([along(j) for j in range(len(point))]).T
    return Line(mean, slope, Matrix.diagonal(np.zeros(len(mean))))


def _regression(function: Function, point: Vector, cov: Matrix, periods: Periods) -> Line:
    """The unscented transform with α = β = 1 and κ = 3 - n.

    That takes the covariance about the central point, so it is a sum of squares for every n.
    """
    lower, pivots = ldl(cov + Matrix.diagonal(_jitter(cov)))
    center, slopes, bends = tuple(function(point)), [], []
    for column, pivot, least in zip(lower.T.rows, pivots, _jitter(cov), strict=True):
        step = _SPREAD * jnp.sqrt(jnp.maximum(pivot, least))
        ahead, behind = (
            to_array(difference(function(x), center, periods))
            for reach in (step, -step)
            for x in [tuple(m + reach * c for m, c in zip(point, column, strict=True))]
        )
        slopes.append(tuple((ahead - behind) / (2 * step)))
        bends.append(tuple((ahead + behind) / (2 * _SPREAD)))
    # The slopes are along the columns of L, so they are multiplied by its inverse.
    inverse = Matrix([solve_lower(lower, unit) for unit in Matrix.identity(len(point)).rows]).T
    bend = Matrix(bends).T
    mean = tuple(c + sum(row) / _SPREAD for c, row in zip(center, bend.rows, strict=True))
    return Line(mean, Matrix(slopes).T @ inverse, bend.transform(Matrix.identity(len(point))))


def _jitter(cov: Matrix) -> list[Entry]:
    """Just enough variance to factor a singular covariance."""
    limits = jnp.finfo(jnp.result_type(float))
    return [4 * limits.eps * cov[i, i] + limits.tiny**0.5 for i in range(cov.shape[0])]
