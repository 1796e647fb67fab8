import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt import InputError
from jaxmtt.rbmcda import resampling
from tests.cases import quick_jit
from tests.oracles.checks import assert_mean

NUM_RUNS = 4000


def uneven_children(size, width):
    """Parents uneven enough to be resampled, and children of which some are impossible."""
    rng = np.random.default_rng(0)
    weights = np.append(3.0 * size, rng.uniform(0.5, 2, size - 1))
    weights /= weights.sum()
    shares = rng.uniform(0.2, 1, (size, width)) * (rng.random((size, width)) < 0.7)
    return weights, weights[:, None] * shares


def select(name, weights, children, references=None):
    uniforms = np.random.default_rng(1).random((NUM_RUNS, 2, len(weights)))

    def one(inputs):
        return resampling.scheme(name)(jnp.asarray(weights), jnp.asarray(children), *inputs)

    chosen = quick_jit(lambda *inputs: jax.lax.map(one, inputs))(uniforms, references)
    return jax.tree.map(np.asarray, chosen)


def by_child(chosen, shape):
    """`[runs, children]` new weights."""
    totals = np.zeros((NUM_RUNS, *shape))
    np.add.at(totals, (np.arange(NUM_RUNS)[:, None], *chosen[:2]), chosen.weights)
    return totals.reshape(NUM_RUNS, -1)


@pytest.mark.parametrize("shape", [(8, 11), (40, 3)])
@pytest.mark.parametrize("name", ["optimal", "multinomial"])
def test_each_child_keeps_its_weight_on_average(name, shape):
    weights, children = uneven_children(*shape)
    totals = by_child(select(name, weights, children), shape)
    assert np.all(totals[:, children.ravel() == 0] == 0)
    assert_mean(totals, children.ravel(), reference_error=1e-6)


def test_optimal_keeps_no_child_twice_and_heavy_ones_as_they_are():
    weights, children = uneven_children(8, 3)
    chosen = select("optimal", weights, children)
    totals = by_child(chosen, children.shape)
    np.testing.assert_array_equal((totals > 0).sum(axis=1), (chosen.weights > 0).sum(axis=1))
    np.testing.assert_allclose(totals[:, children.argmax()], children.max(), rtol=1e-6)


@pytest.mark.parametrize("name", ["optimal", "multinomial"])
def test_conditional_form_is_the_scheme_weighted_by_its_estimate(name):
    """With a reference drawn by weight, dividing by the estimate gives back the plain scheme."""
    weights, children = uneven_children(8, 11)
    mass, rng = children.sum(), np.random.default_rng(2)
    drawn = rng.choice(children.size, NUM_RUNS, p=children.ravel() / mass)
    references = resampling.Reference(*np.divmod(drawn.astype(np.int32), np.int32(11)))
    chosen = select(name, weights, children, references)
    kept = np.arange(NUM_RUNS), chosen.reference
    np.testing.assert_array_equal((chosen.parents[kept], chosen.origins[kept]), references)
    totals = by_child(chosen, children.shape)
    assert_mean(totals * mass / totals.sum(axis=1, keepdims=True), children.ravel(), 1e-6)


def test_unknown_scheme_is_refused():
    with pytest.raises(InputError, match="'systematic'"):
        resampling.scheme("systematic")
