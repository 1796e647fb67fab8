import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from jaxmtt.layout import weights as w
from tests.cases import quick_jit

# Less than a row, several rows, and so many rows that they are folded again.
SIZES = [1, 5, 19, 150]


@functools.cache
def compiled(size):
    @quick_jit
    def run(weights):
        starts = jax.vmap(w.mass_before, (None, 0))(weights, np.arange(size))
        locate = jax.vmap(w.locate, (None, 0))
        edges = jax.numpy.append(starts, w.total(weights) * np.array([1.0, 1.01]))
        chosen, log_total = w.choose(w.safe_log(weights) - 300, 0.37)
        found = locate(weights, starts + weights / 2), locate(weights, edges), chosen
        return w.total(weights), log_total, starts, *found

    return run


@pytest.mark.parametrize("size", SIZES)
@settings(derandomize=True, deadline=None, max_examples=50)
@given(seed=st.integers(0, 2**32 - 1), density=st.floats(0, 1))
def test_weights_lie_end_to_end(size, seed, density):
    rng = np.random.default_rng(seed)
    positive = (rng.random(size) < density) | (np.arange(size) == rng.integers(size))
    weights = (positive * rng.uniform(0.1, 2, size)).astype(np.float32)
    total, log_total, starts, middles, edges, chosen = map(np.asarray, compiled(size)(weights))

    np.testing.assert_allclose(total, weights.sum(), rtol=1e-5)
    np.testing.assert_allclose(log_total, logsumexp(np.log(weights[positive]) - 300.0), rtol=1e-6)
    order = np.flatnonzero(positive)[np.argsort(starts[positive])]
    np.testing.assert_allclose((starts + weights)[order], np.cumsum(weights[order]), rtol=1e-5)
    np.testing.assert_array_equal(middles[order], order)
    assert positive[edges].all()
    assert starts[chosen] - 1e-2 <= 0.37 * total <= starts[chosen] + weights[chosen] + 1e-2


def test_no_possible_choice_has_no_mass():
    assert quick_jit(w.choose)(np.full(3, -np.inf), 0.5)[1] == -np.inf


def test_safe_log_has_a_finite_gradient_at_zero():
    value, slope = quick_jit(jax.vmap(jax.value_and_grad(w.safe_log)))(np.array([0.0, 2.0]))
    np.testing.assert_allclose(value, [-np.inf, np.log(2)], rtol=1e-6)
    np.testing.assert_array_equal(slope, [0, 0.5])
