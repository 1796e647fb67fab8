import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt.gaussian import Matrix
from jaxmtt.models import LinearDynamics
from tests.cases import quick_jit

EYE = jnp.eye(2)


def velocity(dt, q):
    return jnp.array([[1, dt], [0, 1]]) * q


# Each is a function of the time step and a parameter, and whether all its zeros can be found.
MATRICES = {
    "literal": (velocity, True),
    "kron": (lambda dt, q: jnp.kron(velocity(dt, q), jnp.eye(2)), True),
    "block": (lambda dt, q: jnp.block([[EYE, dt * EYE], [jnp.zeros((2, 2)), -EYE / q]]), True),
    "diagonal": (lambda dt, q: jnp.diag(jnp.exp(-dt * jnp.array([q, 2.0]))) - EYE, True),
    "assigned": (lambda dt, q: jnp.eye(3).at[0, 2].set(dt).at[1, 1].set(q).T, True),
    "product": (lambda dt, q: velocity(dt, q) @ velocity(q, dt), True),
    "switched": (lambda dt, q: jnp.where(dt > 0, velocity(dt, q), EYE), False),
    "inverse": (lambda dt, q: jnp.linalg.inv(velocity(dt, q)), False),
    "rectified": (lambda dt, q: jax.nn.relu(velocity(dt, q) - 0.5), False),
}


@dataclasses.dataclass
class Motion(LinearDynamics):
    build: Any
    q: Any

    def transition(self, dt):
        F = self.build(dt, self.q)
        return F, Matrix.identity(len(F)), F[0]


@pytest.mark.parametrize("name", MATRICES)
def test_arrays_keep_their_values_gradients_and_zeros(name):
    build, is_plain = MATRICES[name]
    patterns = []

    def replayed(dt, q):
        F, _, offset = Motion(build, q).linearize(None, dt)
        patterns.append(F.pattern)
        return F.to_array() + jnp.array(offset)

    def direct(dt, q):
        return build(dt, q) + build(dt, q)[0]

    def with_gradient(function):
        def both(dt, q):
            return function(dt, q), jax.jacfwd(function, (0, 1))(dt, q)

        return jax.tree.leaves(quick_jit(jax.vmap(both, (0, None)))(np.array([0.0, 0.7]), 1.3))

    for found, expected in zip(with_gradient(replayed), with_gradient(direct), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)
    nonzero = np.asarray(quick_jit(build)(0.7, 1.3)) != 0
    np.testing.assert_array_equal(patterns[0], nonzero if is_plain else np.ones_like(nonzero))


def test_ones_are_constants_but_a_time_step_of_zero_is_not():
    F = Motion(lambda dt, _: jnp.array([[1, dt], [0, 1]]), None).linearize(None, 0.0).F
    assert [[isinstance(a, float) for a in row] for row in F.rows] == [[True, False], [True, True]]
