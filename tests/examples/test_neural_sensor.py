import jax
import pytest

from examples import neural_sensor


@pytest.mark.study
def test_the_network_learns_the_distortion():
    data, positions = neural_sensor.simulate(0)
    weights, history = jax.jit(neural_sensor.train)(jax.random.key(0), data)
    before, after = neural_sensor.errors(weights, positions)
    assert after < before / 3
    assert history[-1] > history[0] + 100
