"""Bearing and range–bearing sensors, and the births that go with them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt import Detections
from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, update
from jaxmtt.models import Bearing, NonlinearSensor, PolarBirth, RangeBearing

PLACES = np.array([[0.0, 0.0], [30.0, -10.0]])
COV = np.array([[900, 200, 30, 0], [200, 1600, 0, 0], [30, 0, 4, 0], [0, 0, 0, 4.0]])
MEAN = np.array([20.0, 10.0, 1.0, 0.0])


def one(values, **fields):
    """The first of these detections."""
    data = Detections.from_arrays(np.full(len(values), 2.0), values, **fields)
    return data.on_device().take(0)


def posterior(sensor, detection, mean, cov):
    belief = Gaussian(tuple(mean), Matrix(cov, symmetric=True))
    after, log_density = jax.jit(lambda d: update(belief, sensor.linearize(belief, d)))(detection)
    return np.array([*after.mean, *after.cov.to_array().ravel(), log_density])


@pytest.mark.parametrize("method", ["ekf", "ukf", "converted"])
def test_placement_turns_origin_and_own_noise_describe_one_measurement(method):
    belief = np.array([-70.0, -9.9]), np.eye(2)
    plain = RangeBearing([0.5, 0.5], PLACES[1], 360, method)
    expected = posterior(plain, one([[100.5, 180.2]], center=False), *belief)
    several = RangeBearing([[9, 9], [0.3, 0.3]], PLACES, 360, method)
    moving = RangeBearing(0.5, lambda detection: PLACES[1] * detection.time / 2, 360, method)
    shifted = one([[100.5, -179.8], [100.6, -179.7]], sensor=[1, 0], noise_std=[0.4, 0])
    assert np.all(shifted.origin != 0)
    for sensor, detection in [(several, shifted), (moving, one([[100.5, 540.2]]))]:
        np.testing.assert_allclose(posterior(sensor, detection, *belief), expected, atol=1e-3)

    # Across the ray, 0.2° at this range is 0.35, and 0.5° is 0.87.
    gains = 1 / (1 + np.array([0.5, 0.873]) ** 2)
    np.testing.assert_allclose(expected[:2], belief[0] - gains * [0.5, 0.45], atol=0.01)


def test_converted_detections_of_a_target_at_the_sensor_have_a_proper_density():
    ranges = np.arange(0.05, 60, 0.1)
    data = Detections.from_arrays(0 * ranges, np.stack([ranges, ranges], axis=1)).on_device()
    sensor, belief = (
        RangeBearing([10, 1e-3], method="converted"),
        Gaussian((0.0, 0.0), Matrix.diagonal([0.01, 0.01])),
    )
    log_densities = jax.vmap(lambda d: update(belief, sensor.linearize(belief, d))[1])(data)
    assert np.exp(log_densities).sum() * 0.1 * 2 * np.pi == pytest.approx(1, abs=0.1)


def test_a_missing_range_leaves_a_bearing():
    belief = np.array([50.0, 40.0]), 9 * np.eye(2)
    partial = posterior(RangeBearing([1, 0.02]), one([[np.nan, 0.7], [5, 2]]), *belief)
    np.testing.assert_allclose(partial, posterior(Bearing(0.02), one([0.7]), *belief), rtol=1e-4)


@pytest.mark.parametrize("value", [[60, 100], [np.nan, 100], [60, np.nan], [100], [250]])
def test_a_birth_matches_importance_sampling(value):
    noise, known = np.array([2.0, 2.0])[-len(value) :], ~np.isnan(value)
    sensor = (RangeBearing if len(value) == 2 else Bearing)(noise, PLACES[1], 360)
    start = jax.jit(lambda detection: PolarBirth(MEAN, COV).start(detection, None, sensor))
    belief, log_density = start(one([value, np.ones(len(value))]))

    states = np.random.default_rng(0).multivariate_normal(MEAN, COV, 1_000_000)
    dx, dy = (states[:, :2] - PLACES[1]).T
    seen = np.stack([np.hypot(dx, dy), np.degrees(np.arctan2(dy, dx)) % 360], 1)[:, -len(value) :]
    densities = np.exp(-0.5 * ((seen - value) / noise) ** 2) / (noise * np.sqrt(2 * np.pi))
    weights = densities[:, known].prod(axis=1)
    # Four Monte Carlo errors, and a little for the curvature that a Gaussian cannot have.
    tolerance = 4 * np.sqrt(np.sum(weights**2)) / weights.sum() + 0.04
    cov = np.cov(states.T, aweights=weights)
    std = np.sqrt(np.diag(cov))
    assert abs(log_density - np.log(weights.mean())) < tolerance
    assert np.abs((belief.mean - np.average(states, 0, weights)) / std).max() < tolerance
    assert np.abs((belief.cov.to_array() - cov) / np.outer(std, std)).max() < tolerance


def test_draws_and_reports_are_wrapped_and_relative_to_the_origin():
    sensor = NonlinearSensor(lambda x, _: x[:2], 2.0, periods=(360, None))
    detection = one([[359.0, 1000.0], [359.1, 1001.0]])
    drawn = sensor.draw((359.0, 1000.0, 5.0), detection, jnp.ones(2))
    np.testing.assert_allclose(drawn + detection.origin, [1, 1002], atol=1e-3)
    mean, _ = sensor.locate(Gaussian((-3.0, 990.0, 5.0), Matrix.identity(3)), detection)
    np.testing.assert_allclose(np.array(mean) + detection.origin, [357, 990], atol=1e-3)


@pytest.mark.parametrize(
    ("sensor", "values", "message"),
    [
        (Bearing(0.1), [[1.0, 2.0]], "measures 1 coordinates"),
        (Bearing(0.1, PLACES), [1.0], "several sensors"),
        (Bearing(0.1, [1, 2, 3]), [1.0], "position"),
        (RangeBearing(0.1, method="converted"), [[1.0, np.nan], [1, 2]], "missing"),
        (RangeBearing(0.1, method="linear"), [[1.0, 2.0]], "'converted'"),
    ],
)
def test_mistakes_are_explained(sensor, values, message):
    with pytest.raises(InputError, match=message):
        posterior(sensor, one(values), np.ones(2), np.eye(2))
