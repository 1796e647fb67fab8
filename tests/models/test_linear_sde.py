import jax
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from jaxmtt.errors import InputError
from jaxmtt.models import LinearSDE

SYSTEMS = {
    "constant acceleration": ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0], [0], [0.7]]),
    "damped velocity": ([[0, 1], [0, -0.3]], [[0], [2]]),
    "oscillator": ([[0, 1], [-4, -0.1]], [[0.1, 0], [0.3, 1]]),
}


def discretize(drift, dispersion, times):
    arrays = jax.vmap(
        lambda dt: [m.to_array() for m in LinearSDE(drift, dispersion).transition(dt)]
    )
    return jax.jit(arrays)(np.array(times))


@pytest.mark.parametrize(("double", "tolerance"), [(False, 1e-4), (True, 1e-10)])
@pytest.mark.parametrize("name", SYSTEMS)
def test_transition_matches_van_loan(name, double, tolerance):
    A, L = map(np.array, SYSTEMS[name])
    times, size = [0.0, 1e-3, 1.0, 9.0], len(A)
    with jax.enable_x64(double):
        actual = discretize(*SYSTEMS[name], times)
    for dt, F, Q in zip(times, *map(np.asarray, actual), strict=True):
        blocks = expm(np.block([[A, L @ L.T], [0 * A, -A.T]]) * dt)
        expected = blocks[:size, size:] @ blocks[:size, :size].T
        np.testing.assert_allclose(F, blocks[:size, :size], rtol=tolerance, atol=tolerance)
        std = np.sqrt(np.diag(expected))
        assert np.all(np.abs(Q - expected) <= tolerance * np.outer(std, std))


def test_a_long_gap_reaches_the_stationary_covariance():
    A, L = map(np.array, SYSTEMS["oscillator"])
    (F,), (Q,) = discretize(A, L, [1e5])
    np.testing.assert_allclose(F, 0, atol=1e-5)
    np.testing.assert_allclose(Q, solve_continuous_lyapunov(A, -L @ L.T), atol=1e-3)


def test_separate_axes_stay_separate_and_parameters_have_gradients():
    def variance(rate):
        F, Q = LinearSDE([[-rate, 0], [0, -1]], np.eye(2)).transition(2.0)
        assert F.pattern.tolist() == Q.pattern.tolist() == [[True, False], [False, True]]
        return Q[0, 0]

    # The derivative of (1 - exp(-4 λ)) / 2λ at λ = 1.
    np.testing.assert_allclose(jax.grad(variance)(1.0), 2.5 * np.exp(-4) - 0.5, rtol=1e-4)


def test_mismatched_shapes_are_refused():
    with pytest.raises(InputError, match="dispersion"):
        LinearSDE([[0, 1], [0, 0]], [[1]]).transition(1.0)
