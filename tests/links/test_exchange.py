"""The exchange of links with a replica, without the sweeps that would hide its faults."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmtt
from jaxmtt import models as m
from jaxmtt.analysis.links import links_of
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Run
from jaxmtt.mcmc.link_gibbs import LinkState, Replica
from jaxmtt.mcmc.links import exchange
from jaxmtt.mcmc.links.sweeps import Chain
from jaxmtt.samplers.links import Links
from tests.cases import PLACES, quick_jit
from tests.jobs import settings_of
from tests.links.cases import RATES, SCAN
from tests.oracles.checks import assert_frequencies
from tests.oracles.posterior import partitions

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
    following[0] = 4  # This entry means nothing, and may hold any place.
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
    starts = np.random.default_rng(1).choice(len(chances), 30_000, p=chances)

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


@pytest.mark.study
def test_a_chain_whose_noise_moves_and_a_replica_with_another_keep_their_distributions():
    def build(params):
        birth, box = m.GaussianBirth([0.0] * 2, [1.0] * 2), np.full(2, 2.0)
        parts = m.RandomWalk(0.3), m.LinearSensor(params["noise"]), birth, m.Scans(*RATES)
        return m.Parts(*parts, m.UniformClutter(-box, box))

    model, size, rng = (
        m.Model({"noise": m.LogNormal(0.6, 0.5)}, build),
        20_000,
        np.random.default_rng(0),
    )
    data = jaxmtt.Detections.from_arrays(SCAN, PLACES[:6], scan=SCAN, center=False)
    labels, grid, own = partitions(6, True), np.linspace(-3, 2, 201), 70
    each = jax.vmap(lambda x, y: jaxmtt.log_joint(model, {"noise": x}, data, y), (None, 0))
    joints = np.exp(quick_jit(jax.vmap(each, (0, None)))(np.exp(grid), labels), dtype=float)
    states, which = np.unique(list(map(links_of, labels)), axis=0, return_inverse=True)
    joints = np.array([np.bincount(which, row) for row in joints])
    cold = joints * np.exp(-2 * (grid[:, None] - np.log(0.6)) ** 2)
    cold, hot = cold / cold.sum(), np.sqrt(joints[own]) / np.sqrt(joints[own]).sum()
    cell, start = np.divmod(rng.choice(cold.size, size, p=cold.ravel()), len(states))
    noise = np.exp(grid[cell] + np.ptp(grid[:2]) * rng.uniform(-0.5, 0.5, size))
    layout = jaxmtt.mcmc.link_layout(model, data).frozen()
    kernel = jaxmtt.link_gibbs(model, data, num_warmup=0, layout=layout, tempered=True)

    def chain(inputs):
        key, noise, previous, other = inputs
        state = kernel.init({"noise": np.exp(grid[own])})
        state = state._replace(position={"noise": noise}, previous=previous)
        state = state._replace(replica=state.replica._replace(previous=other))
        return jax.lax.scan(lambda x, key: kernel.step(key, x), state, jax.random.split(key, 10))[0]

    keys, others = jax.random.split(jax.random.key(0), size), rng.choice(states, size, p=hot)
    last = quick_jit(lambda *x: jax.lax.map(chain, x), 1)(keys, noise, states[start], others)
    index = {row.tobytes(): i for i, row in enumerate(states)}
    ends = [[index[x.tobytes()] for x in np.asarray(y.previous)] for y in (last, last.replica)]
    assert np.mean(ends[0] != start) > 0.2
    assert_frequencies(ends[0], cold.sum(axis=0))
    assert_frequencies(ends[1], hot)
    cells = np.rint((np.log(last.position["noise"]) - grid[0]) / np.ptp(grid[:2])).astype(int)
    assert_frequencies(cells, cold.sum(axis=1))


@pytest.mark.parametrize(
    ("is_stuck", "num_draws", "num_done", "size"),
    [(True, None, 128, 4), (False, None, 128, 0), (True, 500, 128, 0), (True, None, 112, 0)],
)
def test_an_open_ended_run_tempers_chains_that_are_apart(is_stuck, num_draws, num_done, size):
    choices, sampler = np.int32([[-1, -1, 0, 1], [-1, -1, 1, 0]]), Links()
    drawn = np.random.default_rng(0).integers(2, size=(num_done, 4))
    drawn = choices[np.arange(4) % 2 + 0 * drawn if is_stuck else drawn]
    data = jaxmtt.Detections.from_arrays([0, 0, 1, 1], PLACES[:4])
    job = Job(sampler, m.tracking(data), data, num_draws)
    settings = settings_of(job, num_warmup=0)
    position, empty = {"b": np.ones((4, 2)), "a": np.zeros(4)}, np.zeros((4, 0))
    states = LinkState(position, None, drawn[-1], None, None, Replica(empty, empty))
    latents = {k: {"previous": previous} for k, previous in enumerate(drawn)}
    run = Run(settings, None, states, None, num_done, (), dict(enumerate(drawn)), latents)
    replica = sampler.before_round(job, run).states.replica
    np.testing.assert_array_equal(replica.previous, drawn[-1][:, :size])
    np.testing.assert_array_equal(replica.position, np.tile([0, 1, 1][:size], (4, 1)))
