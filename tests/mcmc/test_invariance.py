"""Every move and every kernel leaves the exact posterior over partitions as it is.

Independent starts are drawn from the enumerated posterior and moved a few times. If the move is
right, the results are again independent draws from that posterior, however slowly it mixes.
"""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxmtt
from jaxmtt import mcmc
from jaxmtt import models as m
from jaxmtt.rbmcda.filter import Path
from tests.cases import ALL_CASES, PRODUCT_CASES, case, quick_jit
from tests.oracles import association
from tests.oracles.checks import assert_frequencies, assert_mean
from tests.oracles.posterior import num_tracks, partitions

NUM_STARTS = 10_000
# A bias builds up over steps, and a tail swap changes little in each.
NUM_STEPS = {"swap_tails": 10}


def of_move(make):
    def step(problem, rng_key, path):
        move, data = make(problem.num_slots), problem.data.on_device()
        return move(rng_key, problem.model.parts({}), data, path)

    return step


def of_gibbs(make):
    def step(problem, rng_key, path):
        kernel = make(problem.model, problem.data, num_slots=problem.num_slots)
        state, info = kernel.step(rng_key, kernel.init({}, **path._asdict()))
        return Path(state.associations, state.lifetimes), info.overflow

    return step


def refreshed_pmmh(problem, rng_key, path, num_particles=3):
    """A step is exact only if the refresh gave the likelihood estimate its stationary law."""
    kernel = jaxmtt.pmmh(problem.model, problem.data, num_particles, num_slots=problem.num_slots)
    refresh_key, step_key = jax.random.split(rng_key)
    template = jax.eval_shape(kernel.init, {}, refresh_key)
    previous = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), template)
    state = kernel.init({}, refresh_key, previous=previous._replace(**path._asdict()))
    state, info = kernel.step(step_key, state)
    return Path(state.associations, state.lifetimes), info.overflow


PRODUCT_STEPS = {
    "reassign": of_move(lambda slots: mcmc.sweep(num_slots=slots, swap_tails=False)),
    "swap_tails": of_move(lambda slots: mcmc.sweep(num_slots=slots, reassign=False)),
    "split_merge": of_move(lambda slots: mcmc.split_merge(4)),
    "collapsed_gibbs": of_gibbs(jaxmtt.collapsed_gibbs),
}
GENERAL_STEPS = {
    "single_detection": of_move(lambda slots: mcmc.single_detection(2)),
    "multinomial": of_move(lambda slots: mcmc.conditional_filter(6, num_slots=slots)),
    "optimal": of_move(
        lambda slots: mcmc.conditional_filter(3, num_slots=slots, resampling="optimal")
    ),
    "particle_gibbs": of_gibbs(functools.partial(jaxmtt.particle_gibbs, num_gibbs_steps=1)),
    "pmmh": refreshed_pmmh,
}
# Every move with and without clutter, and every prior. The rest of the grid is a study.
ALWAYS = {
    "reassign": ["plain", "scans"],
    "swap_tails": ["plain", "scans"],
    "split_merge": ["plain", "fixed_number"],
    "collapsed_gibbs": ["animals", "boxes"],
    "single_detection": ["plain", "timeout"],
    "multinomial": ["fixed_probabilities"],
    "optimal": ["fixed_probabilities"],
    "particle_gibbs": ["lifetimes"],
    "pmmh": ["fixed_number"],
}
GRID = [
    pytest.param(step, name, marks=() if name in ALWAYS[step] else pytest.mark.study)
    for steps, names in [(PRODUCT_STEPS, PRODUCT_CASES), (GENERAL_STEPS, ALL_CASES)]
    for step in steps
    for name in names
]
# With more particles the filter is so good that a wrong refresh goes unnoticed.
STEPS = PRODUCT_STEPS | GENERAL_STEPS
STEPS["noisy_pmmh"] = functools.partial(refreshed_pmmh, num_particles=1)
STEPS["lookahead"] = of_move(
    lambda slots: mcmc.conditional_filter(3, num_slots=slots, resampling="lookahead")
)
GRID += [("noisy_pmmh", "fixed_probabilities"), ("lookahead", "plain")]
# So many pairs that a round of the wide layout often keeps two.
STEPS["many_split_merges"] = of_move(lambda slots: mcmc.split_merge(12))
WIDE_ALWAYS = [
    ("many_split_merges", "plain"),
    ("reassign", "scans"),
    ("optimal", "fixed_probabilities"),
]
WIDE_GRID = [
    pytest.param(*pair, marks=() if pair in WIDE_ALWAYS else pytest.mark.study)
    for pair in [
        *(tuple(getattr(entry, "values", entry)) for entry in GRID),
        *(("many_split_merges", name) for name in PRODUCT_CASES),
    ]
]


def draw_starts(name, rng):
    problem = case(name)
    oracle = problem.oracle
    if name != "lifetimes":
        labels = rng.choice(oracle.partitions, NUM_STARTS, p=oracle.posterior)
        return Path(problem.pad(labels))
    # Lifetimes are part of the state. Draw them with the labels from the prior, and thin.
    birth, clutter, scale = (problem.params[key] for key in ("birth", "clutter", "scale"))
    lifetimes = rng.gamma(2, scale, (30 * NUM_STARTS, len(problem.data)))
    labels = association.simulate_deaths(rng, birth, clutter, oracle.time, lifetimes)
    priors = [oracle.prior(labels, oracle.time, None, None) for labels in oracle.partitions]
    likelihood = (oracle.joints / priors)[oracle.index(labels[:, : problem.size])]
    kept = np.flatnonzero(rng.random(len(labels)) < likelihood / likelihood.max())[:NUM_STARTS]
    return Path(labels[kept].astype(np.int32), lifetimes[kept].astype(np.float32))


@pytest.mark.parametrize(("step", "name"), GRID)
def test_posterior_is_invariant(step, name):
    problem, starts = case(name), draw_starts(name, np.random.default_rng(0))
    oracle, num_steps, step = problem.oracle, NUM_STEPS.get(step, 2), STEPS[step]

    def chain(start):
        rng_key, path = start
        keys = jax.random.split(rng_key, num_steps)
        return jax.lax.scan(lambda path, key: step(problem, key, path), path, keys)

    keys = jax.random.split(jax.random.key(0), len(starts.associations))
    ends, overflow = quick_jit(lambda *x: jax.lax.map(chain, x), level=1)(keys, starts)

    labels = np.asarray(ends.associations)
    assert np.all(labels[:, problem.size :] == -1)
    assert np.max(overflow) == 0
    assert np.mean(np.any(labels != starts.associations, axis=1)) > 0.2
    labels = labels[:, : problem.size]
    assert_frequencies(oracle.index(labels), oracle.posterior)
    # A small bias spread over many cells shows more clearly in the count.
    assert_mean(num_tracks(labels), oracle.posterior @ num_tracks(oracle.partitions))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["wide"], indirect=True)
@pytest.mark.parametrize(("step", "name"), WIDE_GRID)
def test_posterior_is_invariant_in_the_layout_of_a_gpu(step, name):
    test_posterior_is_invariant(step, name)


@pytest.mark.parametrize(
    ("step", "method"),
    [
        ("multinomial", "ekf"),
        ("pmmh", "ukf"),
        *(
            pytest.param(step, method, marks=pytest.mark.study)
            for step, method in [
                ("particle_gibbs", "ekf"),
                ("particle_gibbs", "ukf"),
                ("pmmh", "ekf"),
            ]
        ),
    ],
)
def test_the_posterior_of_a_nonlinear_filter_is_invariant(step, method):
    """The target is enumerated with `log_joint`, which filters each track on its own."""
    data = jaxmtt.Detections.from_arrays(
        0.4 * np.arange(5), [0.3, 2.1, 0.9, 3.0, 0.2], center=False
    )
    parts = m.Parts(
        m.NonlinearDynamics(lambda x, dt: [x[0] + dt * jnp.sin(x[0])], lambda dt: [[dt]], method),
        m.NonlinearSensor(lambda x, _: x[0] + 0.3 * x[0] ** 2, 0.5, method=method),
        m.GaussianBirth([0.8], [1.0]),
        m.LatentNumber(),
    )
    problem = SimpleNamespace(model=m.Model({}, lambda _: parts), data=data, num_slots=5)
    labels = partitions(5, False).astype(np.int32)
    each = functools.partial(jaxmtt.log_joint, problem.model, {}, data)
    posterior = special.softmax(np.asarray(quick_jit(jax.vmap(each))(labels), float))
    starts = np.random.default_rng(0).choice(labels, NUM_STARTS, p=posterior)
    keys = jax.random.split(jax.random.key(0), NUM_STARTS)
    move = jax.vmap(lambda key, start: STEPS[step](problem, key, Path(start))[0].associations)
    ends = np.asarray(quick_jit(move)(keys, starts))
    assert np.mean(np.any(ends != starts, axis=1)) > 0.2
    assert_frequencies(np.argmax(np.all(ends[:, None] == labels, axis=2), axis=1), posterior)
