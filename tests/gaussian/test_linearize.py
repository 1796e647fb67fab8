"""The EKF, the UKF and their smoothers, against a plain Kalman filter and against Stone Soup."""

from datetime import datetime, timedelta

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt import Detections, models
from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, predict, update
from jaxmtt.gaussian.kalman import reverse
from jaxmtt.gaussian.linearize import linearize
from tests.cases import quick_jit

METHODS = ("ekf", "ukf")


def run(dynamics, sensor, mean, cov, values):
    """Filtered and smoothed (means, covariances) for detections one unit of time apart."""
    data = Detections.from_arrays(np.arange(len(values)), values).on_device()
    dense = np.ones(cov.shape, bool)

    def forward(belief, detection):
        transition = dynamics.linearize(belief, jnp.ones(()))
        predicted = predict(belief, transition)
        after = update(predicted, sensor.linearize(predicted, detection))[0].with_pattern(dense)
        return after, (after, reverse(belief, transition))

    def backward(belief, back):
        return predict(belief, back).with_pattern(dense), belief

    def both():
        start = Gaussian(tuple(mean), Matrix(cov)).with_pattern(dense)
        last, (filtered, backs) = jax.lax.scan(forward, start, data)
        _, smoothed = jax.lax.scan(backward, last, backs, reverse=True)
        arrays = jax.vmap(lambda belief: (jnp.stack(belief.mean), belief.cov.to_array()))
        return arrays(filtered), arrays(smoothed)

    return quick_jit(both)()


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_model_gives_the_kalman_filter_and_smoother(method, x64):
    rng = np.random.default_rng(0)
    F, H, values = (
        np.eye(3) + 0.3 * rng.normal(size=(3, 3)),
        rng.normal(size=(2, 3)),
        rng.normal(size=(6, 2)),
    )
    Q, R, mean, cov = 0.2 * np.eye(3) + 0.1, 0.25 * np.eye(2), np.ones(3), np.eye(3) + 0.5
    dynamics = models.NonlinearDynamics(lambda x, dt: F @ x, lambda dt: Q, method)
    sensor = models.NonlinearSensor(lambda x, detection: H @ x, 0.5, method=method)
    actual = run(dynamics, sensor, mean, cov, values)

    filtered = []
    for y in values:
        mean, cov = F @ mean, F @ cov @ F.T + Q
        gain = cov @ H.T @ np.linalg.inv(H @ cov @ H.T + R)
        mean, cov = mean + gain @ (y - H @ mean), cov - gain @ H @ cov
        filtered.append((mean, cov))
    smoothed = filtered[-1:]
    for mean, cov in filtered[-2::-1]:
        ahead, (later, later_cov) = F @ cov @ F.T + Q, smoothed[0]
        gain = cov @ F.T @ np.linalg.inv(ahead)
        smoothed.insert(
            0, (mean + gain @ (later - F @ mean), cov + gain @ (later_cov - ahead) @ gain.T)
        )
    for ours, theirs in zip(actual, (filtered, smoothed), strict=True):
        for part in (0, 1):
            np.testing.assert_allclose(ours[part], [state[part] for state in theirs], atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_a_turn_seen_by_radar_agrees_with_stone_soup(method, x64):
    pytest.importorskip("stonesoup")
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.models.transition.nonlinear import ConstantTurn
    from stonesoup.predictor import kalman as predictors
    from stonesoup.smoother import kalman as smoothers
    from stonesoup.types.angle import Bearing
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.types.track import Track
    from stonesoup.updater import kalman as updaters

    # The target crosses the negative x axis, where the bearing jumps by a full turn.
    angles = 0.1 * np.arange(1, 13)
    path = np.stack([-100 + 50 * (1 - np.cos(angles)), 25 - 50 * np.sin(angles)], axis=1)
    values = np.stack([np.hypot(*path.T), np.arctan2(path[:, 1], path[:, 0])], axis=1)
    values += np.random.default_rng(0).normal(0, [1.0, 0.02], values.shape)
    mean, cov = np.array([-98, 27, 1, -4, 0.05]), np.diag([25, 25, 4, 4, 0.01])
    dynamics = models.CoordinatedTurn(0.5, 0.02, method)
    actual = run(dynamics, models.RangeBearing([1.0, 0.02], method=method), mean, cov, values)

    order = [0, 2, 1, 3, 4]  # Stone Soup's state is x, vx, y, vy, ω.
    motion = ConstantTurn(np.array([0.25, 0.25]), 0.02**2)
    radar = CartesianToBearingRange(ndim_state=5, mapping=(0, 2), noise_covar=np.diag([0.02**2, 1]))
    kind, options = (
        ("Extended", {}) if method == "ekf" else ("Unscented", {"alpha": 1, "beta": 1, "kappa": -2})
    )
    predictor = getattr(predictors, f"{kind}KalmanPredictor")(motion, **options)
    updater = getattr(updaters, f"{kind}KalmanUpdater")(radar, **options)
    state, track = GaussianState(mean[order], cov[order][:, order], datetime(2000, 1, 1)), Track()
    for distance, bearing in values:
        time = state.timestamp + timedelta(seconds=1)
        detection = Detection([Bearing(bearing), distance], time, measurement_model=radar)
        state = updater.update(SingleHypothesis(predictor.predict(state, time), detection))
        track.append(state)
    smoothed = getattr(smoothers, f"{kind}KalmanSmoother")(motion, **options).smooth(track)

    # Stone Soup differentiates numerically, and its sigma points depend on the state's order.
    tolerance = 1e-3 if method == "ekf" else 0.02
    for (means, covs), states in zip(actual, (track, smoothed), strict=True):
        for mean, cov, state in zip(means, covs, states, strict=True):
            expected = np.asarray(state.covar, float)[order][:, order]
            std = np.sqrt(np.diag(expected))
            assert (
                np.abs((mean - np.ravel(state.mean)[order].astype(float)) / std).max() < tolerance
            )
            assert np.abs((cov - expected) / np.outer(std, std)).max() < tolerance


def test_the_unscented_mean_of_a_square_is_exact_even_for_a_singular_belief():
    belief = Gaussian((1.0, 2.0), Matrix(np.array([[4.0, 4.0], [4.0, 4.0]])))
    line = linearize(lambda x: [x[0] * x[1]], belief, "ukf")
    np.testing.assert_allclose(line.mean, [1 * 2 + 4], rtol=1e-5)
    np.testing.assert_allclose(line.slope.transform(belief.cov)[0, 0], 4 * 3**2, rtol=1e-4)


def test_a_belief_without_covariance_gives_the_tangent():
    line = linearize(lambda x: [x[0] ** 3], Gaussian((2.0,), Matrix.diagonal([0])), "ukf")
    assert (line.mean[0], line.slope[0, 0], line.cov[0, 0]) == (8, 12, 0)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="'ekf' or 'ukf'"):
        linearize(lambda x: x, Gaussian((2.0,), Matrix.diagonal([1])), "pf")
