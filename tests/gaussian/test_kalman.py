"""Kalman steps and backward messages against conditioning one dense Gaussian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from jaxmtt.gaussian import Gaussian, Matrix, Observation, Transition, messages, predict, update
from jaxmtt.gaussian.kalman import draw, reverse
from jaxmtt.gaussian.matrix import to_array
from jaxmtt.models import ConstantVelocity
from tests.cases import quick_jit
from tests.oracles.tracks import constant_velocity, log_normal, log_positions

SIZE = 3
# A sensor that reads single components has an update of its own.
SELECTION = np.array([[2.0, 0, 0], [0, 0, 1]])


def draw_problem(seed, selects):
    """x₀ is observed, moves to x₁, and is observed again. The process noise is singular."""
    rng = np.random.default_rng(seed)

    def covariance(size, rank):
        root = rng.normal(size=(size, rank))
        return root @ root.T

    return {
        "mean": rng.normal(size=SIZE),
        "P": covariance(SIZE, SIZE + 2),
        "F": rng.normal(size=(SIZE, SIZE)),
        "Q": covariance(SIZE, SIZE - 1),
        "offset": rng.normal(size=SIZE),
        "H": SELECTION if selects else rng.normal(size=(2, SIZE)),
        "R": np.diag(rng.uniform(0.1, 2, 2)) if selects else covariance(2, 4),
        "y": rng.normal(size=(2, 2)),
        "observed": (rng.random((2, 2)) < 0.7) | selects,
    }


def dense_answers(mean, P, F, Q, offset, H, R, y, observed):
    """The log likelihood, and the mean and covariance of (x₀, x₁) given the observations."""
    mean, cov = (
        np.append(mean, F @ mean + offset),
        np.block([[P, P @ F.T], [F @ P, F @ P @ F.T + Q]]),
    )
    seen = observed.ravel()
    H, R, y = block_diag(H, H)[seen], block_diag(R, R)[np.ix_(seen, seen)], y[observed]
    S = H @ cov @ H.T + R
    gain = cov @ H.T @ np.linalg.inv(S)
    return log_normal(y, H @ mean, S), mean + gain @ (y - H @ mean), cov - gain @ S @ gain.T


def both_ways(selects):
    @quick_jit
    def run(problem):
        prior = Gaussian(tuple(problem["mean"]), Matrix(problem["P"], symmetric=True))
        move = Transition(
            Matrix(problem["F"]), Matrix(problem["Q"], True), tuple(problem["offset"])
        )
        H = Matrix(SELECTION if selects else problem["H"])
        R = Matrix.diagonal(jnp.diag(problem["R"])) if selects else Matrix(problem["R"], True)
        first, second = (
            Observation(tuple(y), H, R, None if selects else observed)
            for y, observed in zip(problem["y"], problem["observed"], strict=True)
        )
        filtered, log_first = update(prior, first)
        last, log_second = update(predict(filtered, move), second)
        smoothed = predict(last, reverse(filtered, move))
        later = messages.pull_back(messages.absorb(messages.empty(SIZE), second), move)
        log_likelihoods = [
            log_first + log_second,
            log_first + messages.log_overlap(filtered, later),
            messages.log_overlap(prior, messages.absorb(later, first)),
        ]
        return log_likelihoods, [(to_array(x.mean), x.cov.to_array()) for x in (smoothed, last)]

    return run


@pytest.mark.parametrize("selects", [False, True])
def test_filter_smoother_and_messages(x64, selects):
    run = both_ways(selects)

    @settings(derandomize=True, deadline=None, max_examples=100)
    @given(st.integers(0, 2**32 - 1))
    def check(seed):
        problem = draw_problem(seed, selects)
        log_likelihood, mean, cov = dense_answers(**problem)
        log_likelihoods, beliefs = run(problem)
        np.testing.assert_allclose(log_likelihoods, log_likelihood, atol=1e-8)
        for part, belief in zip([slice(SIZE), slice(SIZE, None)], beliefs, strict=True):
            np.testing.assert_allclose(belief[0], mean[part], atol=1e-8)
            np.testing.assert_allclose(belief[1], cov[part, part], atol=1e-8)

    check()


def test_float32_survives_a_vague_birth_and_a_sharp_sensor():
    """The birth's variance is 10⁸ times the sensor's, which float32 cannot subtract."""
    time, noise_variance = np.arange(30) / 4, 1e-4
    motion = constant_velocity(0.1, np.zeros(1), np.zeros(1), 1e4, 1.0)
    cov = motion(time)[1] + noise_variance * np.eye(len(time))
    value = np.linalg.cholesky(cov) @ np.random.default_rng(0).normal(size=len(time))
    value -= value[0]

    @quick_jit
    def run(value):
        pattern, move = np.ones((2, 2), bool), ConstantVelocity(0.1, 1).linearize(None, 0.25)
        birth = Gaussian((0.0, 0.0), Matrix.diagonal([1e4, 1.0])).with_pattern(pattern)

        def observation(y):
            return Observation((y,), Matrix([[1, 0]]), Matrix.diagonal([noise_variance]))

        def forward(belief, y):
            belief, log_density = update(belief, observation(y))
            return predict(belief, move), log_density

        def backward(message, y):
            message = messages.absorb(messages.pull_back(message, move), observation(y))
            return message.with_pattern(pattern), None

        nothing = messages.empty(2).with_pattern(pattern)
        message, _ = jax.lax.scan(backward, nothing, value, reverse=True)
        return jax.lax.scan(forward, birth, value)[1].sum(), messages.log_overlap(birth, message)

    exact = log_positions(motion, time, value[:, None], noise_variance)
    np.testing.assert_allclose(run(value), exact, atol=1e-2)


def test_draws_have_the_covariance_even_if_it_is_singular(x64):
    root = np.random.default_rng(0).normal(size=(SIZE, SIZE - 1))
    belief = Gaussian((1.0, 2.0, 3.0), Matrix(root @ root.T, symmetric=True))
    factor = np.array([draw(belief, normal) for normal in np.eye(SIZE)]) - belief.mean
    np.testing.assert_allclose(factor.T @ factor, root @ root.T, atol=1e-10)
