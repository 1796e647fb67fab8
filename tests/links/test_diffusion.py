"""The preset `diffusion` and the moves that it needs, against enumeration and against its prior."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxmtt
from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.mcmc import LinkState
from jaxmtt.mcmc.links import layout
from jaxmtt.mcmc.links.level_swaps import swap_levels
from tests.cases import PLACES, quick_jit
from tests.links.cases import SCAN, Exact
from tests.links.test_enumeration import last_states
from tests.oracles import association, molecules
from tests.oracles.checks import LEVEL, assert_frequencies, assert_mean
from tests.oracles.posterior import partitions

DATA = Detections.from_arrays(SCAN, PLACES[:6], scan=SCAN, center=False)
RATES = {"birth_rate": 0.5, "clutter_rate": 0.2, "detection_probability": 0.7}
RATES |= {"survival_probability": 0.8, "initial_targets": 1.0, "redetection_probability": 0.4}
VALUES = RATES | {"apparent_increment": [0.1, 0.5], "noise_std": 0.2, "exposure_share": 0.6}
VALUES |= {"state_odds": [1.5], "switching_probability": [0.15], "loss_probability": [0.3]}
PARTITIONS = partitions(6, True)


def model_of(data=DATA, **priors):
    values = {name: np.array(value) for name, value in VALUES.items()}
    return m.diffusion(data, max_gap=3, **values | priors)


def oracle(**values):
    values = VALUES | values
    scans = association.scans(*(values[name] for name in RATES), 3)
    prior = functools.partial(scans, time=SCAN, scan=SCAN, num_scans=5)
    region = PLACES[:6].min(axis=0), PLACES[:6].max(axis=0)
    return molecules.joints(values, SCAN, PLACES[:6], *region, 5, 3, prior, PARTITIONS)


def test_the_density_is_that_of_a_blurred_path_that_switches_and_leaves():
    model, joints = model_of(), oracle()
    levels = np.indices([2] * 6).reshape(6, -1).T

    def total(labels):
        def joint(level):
            return jaxmtt.log_joint(model, {}, DATA, LinkState({}, labels, None, level, None))

        return jax.numpy.exp(jax.vmap(joint)(levels)).sum()

    np.testing.assert_allclose(quick_jit(jax.vmap(total))(PARTITIONS), joints, rtol=2e-3)


@pytest.mark.slow
def test_the_links_have_their_exact_probabilities(monkeypatch):
    monkeypatch.setattr(layout, "_cheapest_width", lambda *_: 2)
    case = Exact(model_of(), DATA, PARTITIONS, oracle())
    state = last_states(jaxmtt.link_gibbs(case.model, DATA))[0]
    assert_frequencies(case.index(state.associations), case.joints / case.joints.sum())


def last_positions(model, data, start, num_steps=50, num_chains=1000):
    kernel = jaxmtt.link_gibbs(model, data, num_warmup=0)

    def chain(rng_key):
        state = kernel.init(start)
        state = state._replace(tuning=state.tuning._replace(factor=8 * state.tuning.factor))
        keys = jax.random.split(rng_key, num_steps)
        return jax.lax.scan(lambda x, key: kernel.step(key, x), state, keys)[0].position

    keys = jax.random.split(jax.random.key(0), num_chains)
    return quick_jit(lambda keys: jax.lax.map(chain, keys), 1)(keys)


def assert_posterior(draws, priors, evidence):
    """Of parameters with log-normal priors, by Gauss–Hermite quadrature of their `evidence`."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    grid = np.indices([len(nodes)] * len(priors)).reshape(len(priors), -1).T
    medians, stds = np.array([(np.ravel(p.median)[0], p.log_std) for p in priors.values()]).T
    mass = weights[grid].prod(axis=1) * [evidence(*x) for x in medians * np.exp(stds * nodes[grid])]
    found = np.log(np.column_stack([draws[name] for name in priors]) / medians) / stds
    moments = np.average(np.hstack([nodes[grid], nodes[grid] ** 2]), axis=0, weights=mass)
    assert np.abs(moments[: len(priors)]).max() > 0.2
    assert_mean(np.hstack([found, found**2]), moments)


@pytest.mark.study
def test_counted_parameters_have_their_exact_posterior():
    priors = {
        "clutter_rate": m.LogNormal(2.0, 0.6),
        "state_odds": m.LogNormal(np.full(1, 0.3), 1.0),
    }
    draws = last_positions(
        model_of(**priors), DATA, {"clutter_rate": 0.3, "state_odds": np.ones(1)}
    )
    assert_posterior(draws, priors, lambda a, b: oracle(clutter_rate=a, state_odds=[b]).sum())


@pytest.mark.study
def test_counted_parameters_have_their_exact_posterior_beside_false_tracks():
    """The tally is then made given the tracks' kinds, which the rest of a step sums out."""
    priors = {"false_track_rate": m.LogNormal(0.1, 1.0), "birth_rate": m.LogNormal(0.1, 1.0)}
    fixed = {name: p.center for name, p in m.linking(DATA, max_gap=3).free.items()}
    fixed |= {"diffusion": 0.3, "clutter_rate": 0.01, "initial_targets": 0.1}
    fixed |= {f"{name}_odds": np.zeros(0) for name in ("outlier", "rest")}
    fixed |= {"manoeuvre_odds": np.ones(1), "false_track_survival": 0.6}
    model = m.linking(DATA, max_gap=3, **fixed | priors)
    states = []
    for labels in partitions(6, False):
        names, previous = np.unique(labels), jaxmtt.analysis.links.links_of(labels)
        if np.all((previous < 0) | (SCAN[previous] < SCAN)):
            for is_false in np.indices([2] * len(names), bool).reshape(len(names), -1).T:
                states.append((np.where(np.isin(labels, names[is_false]), -1, labels), previous))

    @quick_jit
    def evidence(*values):
        def joint(labels, previous, level):
            state = LinkState({}, labels, previous, level, None)
            return jaxmtt.log_joint(model, dict(zip(priors, values, strict=True)), DATA, state)

        each = jax.vmap(jax.vmap(joint, (None, None, 0)), (0, 0, None))
        levels = np.indices([2] * 6).reshape(6, -1).T
        return jax.numpy.exp(20 + each(*np.swapaxes(states, 0, 1), levels)).sum()

    draws = last_positions(model, DATA, dict.fromkeys(priors, 1.0))
    assert_posterior(draws, priors, evidence)


@pytest.mark.study
def test_the_prior_is_recovered_over_scenes_that_are_drawn_from_it():
    """Each chain starts at the truth, which is a draw from its posterior, and must stay one.

    The view is so wide that its edges, which the simulation lacks, play no part.
    """
    priors = {"apparent_increment": m.LogNormal(np.array([0.1, 1.0]), 0.4)}
    priors |= {"birth_rate": m.LogNormal(0.7, 0.5), "state_odds": m.LogNormal(np.ones(1), 0.7)}
    priors |= {
        "switching_probability": m.Beta(np.full(1, 2.0), 4.0),
        "noise_std": m.LogNormal(0.2, 0.4),
    }
    priors |= {"loss_probability": m.Beta(np.full(1, 2.0), 6.0)}
    corners = Detections.from_arrays([0, 1], [[-1e3, -1e3], [1e3, 1e3]], center=False)
    model, rng = model_of(corners, **priors), np.random.default_rng(0)
    truths = jax.vmap(model.draw_prior)(jax.random.split(jax.random.key(0), 600))
    scenes, labels, levels = [], np.full((600, 80), -1), np.zeros((600, 80), int)
    for index in range(600):
        values = VALUES | {name: np.asarray(x[index], float) for name, x in truths.items()}
        frames, places, own, states = molecules.simulate(rng, values, 1e3, 8, 3)
        scenes.append(
            Detections.from_arrays(frames, places, scan=frames, num_scans=8, center=False)
        )
        labels[index, : len(own)], levels[index, : len(own)] = own, states
    data, layouts = jaxmtt.stack(model, scenes)

    def chain(inputs):
        data, layout, position, labels, level, rng_key = inputs
        kernel = jaxmtt.link_gibbs(model, data, layout=layout, num_warmup=0)
        state = kernel.init(position, associations=labels, latents={"level": level})
        state = state._replace(tuning=state.tuning._replace(factor=4 * state.tuning.factor))
        keys = jax.random.split(rng_key, 60)
        return jax.lax.scan(lambda x, key: kernel.step(key, x), state, keys)[0].position

    starts = (x[:, : data.time.shape[1]] for x in (labels, levels))
    inputs = data, layouts, truths, *starts, jax.random.split(jax.random.key(1), 600)
    draws = quick_jit(lambda inputs: jax.lax.map(chain, inputs), 1)(inputs)
    for name, prior in priors.items():
        assert np.mean(draws[name] != truths[name]) > 0.99
        if isinstance(prior, m.Beta):
            ranks = stats.beta.cdf(draws[name], prior.a, prior.b)
        else:
            ranks = stats.norm.cdf(np.log(draws[name] / prior.median) / prior.log_std)
        for column in ranks.reshape(600, -1).T:
            assert stats.kstest(column, "uniform").pvalue > LEVEL / 7, name


def test_swapping_levels_along_tracks_keeps_their_distribution():
    """Places 1 and 3 are one track, and place 2 another."""
    rng, previous = np.random.default_rng(0), np.array([0, 0, 0, 1, 0])
    own, pairs = rng.normal(size=(3, 3)), rng.normal(size=(3, 3))

    def terms(level):
        linked = jax.numpy.asarray(pairs)[level[1], level[3]] * np.array([0, 0, 1])
        return jax.numpy.asarray(own)[np.arange(3), level[1:4]] + linked

    levels = np.pad(np.indices([3] * 3).reshape(3, -1).T, [(0, 0), (1, 1)])
    chances = np.exp(jax.vmap(terms)(levels).sum(axis=1), dtype=float)
    starts = levels[rng.choice(27, 20_000, p=chances / chances.sum())]
    swap = quick_jit(jax.vmap(lambda key, level: swap_levels(key, previous, level, 3, terms)))
    moved = np.asarray(swap(jax.random.split(jax.random.key(0), 20_000), starts))[:, 1:4]
    assert np.mean(moved != starts[:, 1:4]) > 0.1
    assert_frequencies(moved @ [9, 3, 1], chances / chances.sum())
