"""Any linear stochastic differential equation with constant coefficients."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jax import Array, lax

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Matrix
from jaxmtt.models.dynamics.base import LinearDynamics

# Three Taylor terms over dt / 2²⁴ reach float64's accuracy while |A| dt is below a thousand, and
# a stable system stays stable up to ten million.
_NUM_DOUBLINGS = 24
_NUM_TERMS = 3


@dataclasses.dataclass(frozen=True)
class LinearSDE(LinearDynamics):
    """dx = A x dt + L dW, with `drift` A `[n, n]` and `dispersion` L `[n, m]`.

    Write the matrices as nested lists: a literal zero then costs nothing.
    """

    drift: Any
    dispersion: Any

    def transition(self, dt: Array) -> tuple[Matrix, Matrix]:
        A, L = Matrix(self.drift), Matrix(self.dispersion)
        size = A.shape[0]
        if A.shape[1] != size or L.shape[0] != size:
            raise InputError(
                f"drift must be [n, n] and dispersion [n, m], not {A.shape} and {L.shape}"
            )
        identity, noise = Matrix.identity(size), L.transform(Matrix.identity(L.shape[1]))
        if not np.linalg.matrix_power(A.pattern, size).any():  # The series ends.
            change, Q = _series(A, noise, dt, 2 * size - 1)
            return identity + change, Q

        reach = np.linalg.matrix_power(A.pattern | identity.pattern, size)

        def shaped(change: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
            coupled = reach @ noise.pattern @ reach.T
            return change.with_pattern(A.pattern @ reach), Q.with_pattern(coupled)

        # F - I is carried instead of F, which would round a short step away.
        def double(step: tuple[Matrix, Matrix], _: None) -> tuple[tuple[Matrix, Matrix], None]:
            change, Q = step
            return shaped(
                change.scale(2.0) + change @ change, (identity + change).transform(Q) + Q
            ), None

        start = shaped(*_series(A, noise, dt * 0.5**_NUM_DOUBLINGS, _NUM_TERMS))
        (change, Q), _ = lax.scan(double, start, length=_NUM_DOUBLINGS)
        return identity + change, Q


def _series(A: Matrix, noise: Matrix, dt: Array, num_terms: int) -> tuple[Matrix, Matrix]:
    """F - I and Q, from dF/dt = A F and dQ/dt = A Q + Q Aᵀ + L Lᵀ."""
    change = change_term = A.scale(dt)
    Q = Q_term = noise.scale(dt)
    for n in range(2, num_terms + 1):
        change_term, half = (A @ change_term).scale(dt / n), (A @ Q_term).scale(dt / n)
        Q_term = Matrix(half + half.T, symmetric=True)
        change, Q = change + change_term, Q + Q_term
    return change, Q
