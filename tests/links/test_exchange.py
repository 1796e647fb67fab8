"""The exchange alone, on tracks whose terms remember all of their past."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmtt.mcmc.links import exchange
from jaxmtt.mcmc.links.sweeps import Chain
from tests.cases import quick_jit
from tests.oracles.checks import assert_frequencies

# Two tracks over ten scans hold the places 1 to 20. Each choice sets some predecessors: the tracks
# cross, the first is cut, and the second loses two detections to a track of their own.
NUM_SCANS, SIZE = 10, 22
CHOICES = [{3: 2, 4: 1}, {9: 0}, {14: 0, 18: 12}]
RNG = np.random.default_rng(0)
TABLES, ENDS = RNG.normal(0, 0.3, (2, SIZE, 7)), RNG.normal(0, 0.3, (2, SIZE))


def links(chosen):
    previous, following = np.maximum(np.arange(SIZE) - 2, 0), np.full(SIZE, SIZE - 1)
    previous[-1] = 0
    for changes in itertools.compress(CHOICES, chosen):
        previous[list(changes)] = list(changes.values())
    following[previous] = np.arange(SIZE)
    return np.int32([previous, following])


def weigh(pair):
    """A place's term depends on the sum of the places in its track so far."""
    sums = jnp.zeros((2, SIZE), int)
    for _ in range(NUM_SCANS):
        sums = jnp.arange(SIZE) + jnp.take_along_axis(sums, pair.previous, axis=1)
    terms = jnp.take_along_axis(TABLES, sums[..., None] % 7, axis=2)[..., 0]
    terms += (pair.next == SIZE - 1) * ENDS
    return terms.at[:, 0].set(0), sums[:, None]


@pytest.mark.parametrize("rounds", [8, 1])
def test_the_pair_keeps_its_joint_distribution(rounds, monkeypatch):
    """One round is too few to find the larger patches."""
    monkeypatch.setattr(exchange, "_ROUNDS", rounds)
    each = np.array(list(map(links, itertools.product([False, True], repeat=len(CHOICES)))))
    pairs = np.array(list(itertools.product(each, each)))
    pairs = Chain(pairs[:, :, 0], pairs[:, :, 1], None)
    terms, sums = map(np.asarray, quick_jit(jax.vmap(weigh))(pairs))
    chances = np.exp(terms.sum(axis=(1, 2), dtype=float))
    chances /= chances.sum()
    starts = np.random.default_rng(1).choice(len(chances), 100_000, p=chances)

    def move(inputs):
        return exchange.exchange(*inputs, weigh, NUM_SCANS)

    inputs = (
        jax.random.split(jax.random.key(0), len(starts)),
        jax.tree.map(lambda x: x[starts], pairs),
    )
    moved, values = quick_jit(lambda x: jax.lax.map(move, x), 1)(inputs)
    index = {previous.tobytes(): i for i, previous in enumerate(pairs.previous)}
    ends = np.array([index[previous.tobytes()] for previous in np.asarray(moved.previous)])
    np.testing.assert_array_equal(moved.next[..., 1:], pairs.next[ends][..., 1:])
    np.testing.assert_array_equal(values, sums[ends])
    assert np.mean(ends != starts) > 0.05
    assert_frequencies(ends, chances)
