"""`log_joint` of the link sampler's states, and the parts that a model can add to that sampler."""

import dataclasses
import itertools

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxmtt
from jaxmtt import InputError
from jaxmtt import models as m
from jaxmtt.analysis.links import links_of
from jaxmtt.mcmc import LinkState
from jaxmtt.models.part import LinkFactor
from jaxmtt.models.priors import Categorical
from jaxmtt.models.structure import Recipe, Sampling
from tests.cases import quick_jit
from tests.links.cases import exact
from tests.links.scenes import crowd
from tests.links.test_enumeration import last_states
from tests.oracles.checks import assert_frequencies, assert_mean


def test_over_levels_and_false_tracks_it_sums_to_the_enumerated_density():
    case = exact("robust")
    levels = np.array(list(itertools.product(range(3), repeat=6)))

    @quick_jit
    def total(labels, previous):
        state = lambda level: LinkState({}, labels, previous, level, None)  # noqa: E731
        joints = jax.vmap(lambda x: jaxmtt.log_joint(case.model, {}, case.data, state(x)))(levels)
        return jnp.exp(joints).sum()

    linked = np.array(list(map(links_of, case.partitions)))
    for index in np.argsort(-case.joints)[[0, 3, 10, 30]]:
        labels = case.partitions[index]
        is_real = labels >= 0
        keeps = np.all(linked[:, is_real] == linked[index, is_real], axis=1)
        keeps &= ~np.any(np.append(is_real, False)[linked[:, ~is_real]], axis=1)
        found = sum(total(labels, previous) for previous in np.unique(linked[keeps], axis=0))
        np.testing.assert_allclose(found, case.joints[index], rtol=1e-4)


def test_its_gradient_under_the_default_model_matches_finite_differences(x64):
    table, rng = crowd(3, 9), np.random.default_rng(0)
    data = jaxmtt.read_detections(table, coords="x,y")
    model, track = m.linking(data), table.id.to_numpy()
    labels, level = np.where(track == 0, -1, track), rng.integers(0, 7, len(data))
    state = LinkState({}, labels, links_of(track), level, None)
    params = {name: np.asarray(prior.center, float) for name, prior in model.free.items()}
    point, unravel = ravel_pytree((params, np.asarray(data.value, float)))

    def joint(point):
        params, value = unravel(point)
        return jaxmtt.log_joint(model, params, data.replace(value=value), state)

    both, steps = quick_jit(jax.value_and_grad(joint)), 1e-6 * np.eye(len(point))
    differences = [(both(point + step)[0] - both(point - step)[0]) / 2e-6 for step in steps]
    assert np.mean(np.array(differences) != 0) > 0.9
    np.testing.assert_allclose(both(point)[1], differences, rtol=1e-4, atol=1e-5)


class Likeness(LinkFactor):
    """Successive detections of a track tend to have one colour, which is latent."""

    def latent_priors(self):
        return {"colour": Categorical(np.array([0.3, 0.7]))}

    def remember(self, detection):
        return detection.latents["colour"]

    def log_succession(self, before, after):
        return jnp.where(before == after, 1.0, -1.0)


class Rightwards(LinkFactor):
    def remember(self, detection):
        return detection.value[0]

    def log_succession(self, before, after):
        return 1.5 * (after - before)


def recolour(rng_key, parts, data, path):
    """A Metropolis step on the colour of one detection."""
    row, uniform = jax.random.uniform(rng_key, (2,))
    colours = path.latents["colour"]
    other = jnp.where(jnp.arange(len(data)) == (row * len(data)).astype(int), 1 - colours, colours)

    def joint(colours):
        seen = data.replace(latents={"colour": colours})
        return jaxmtt.log_joint(m.Model({}, lambda _: parts), {}, seen, path.associations)

    is_taken = jnp.log(uniform) < joint(other) - joint(colours)
    return path.with_latents(colour=jnp.where(is_taken, other, colours)), None


@pytest.mark.study
def test_link_factors_multiply_and_a_recipes_move_redraws_its_latent_variable():
    case = exact("scans")
    parts = case.model.parts({})._replace(links=(Likeness(), Rightwards()))
    model = m.Model({}, Recipe(lambda *_: parts, None, None, Sampling(moves=(recolour,) * 4)))
    kernel = jaxmtt.link_gibbs(model, case.data)
    kernel = kernel._replace(init=lambda x, init=kernel.init: init(x, jax.random.key(1)))
    x, weights = np.asarray(case.data.value)[:, 0], []
    colours = np.array(list(itertools.product(range(2), repeat=case.partitions.shape[1])))
    for previous in map(links_of, case.partitions):
        rows = np.flatnonzero(previous >= 0)
        alike = np.where(colours[:, rows] == colours[:, previous[rows]], 1.0, -1.0).sum(axis=1)
        chances = np.where(colours, 0.7, 0.3).prod(axis=1)
        weights.append(chances @ np.exp(alike) * np.exp(1.5 * np.sum(x[rows] - x[previous[rows]])))
    joints = case.joints * weights
    assert_frequencies(case.index(last_states(kernel)[0].associations), joints / joints.sum())


def test_the_collapsed_sampler_refuses_link_factors():
    case = exact("scans")
    model = m.Model({}, lambda _: case.model.parts({})._replace(links=(Rightwards(),)))
    with pytest.raises(InputError, match="link factors"):
        jaxmtt.sample(0, model, case.data, sampler="collapsed", progress=False)


@pytest.mark.study
def test_a_blackjax_step_finds_the_exact_posterior_of_a_parameter():
    case, prior = exact("scans"), m.LogNormal(0.6, 0.6)

    def build(params):
        parts = case.model.parts({})
        return parts._replace(sensor=dataclasses.replace(parts.sensor, noise_std=params["noise"]))

    model, grid = m.Model({"noise": prior}, build), np.linspace(-5, 5, 101)
    joint = lambda noise, x: jaxmtt.log_joint(model, {"noise": noise}, case.data, x)  # noqa: E731
    each = jax.vmap(jax.vmap(joint, (None, 0)), (0, None))
    joints = jax.jit(each)(0.6 * np.exp(0.6 * grid), case.partitions)
    weights = np.exp(-0.5 * grid**2) * np.exp(joints, dtype=float).sum(axis=1)
    step = jaxmtt.mcmc.blackjax_step(blackjax.mala, num_steps=3)
    kernel = jaxmtt.link_gibbs(model, case.data, parameter_step=step, num_warmup=40)

    def chain(rng_key):
        keys, start = jax.random.split(rng_key, 80), kernel.init({"noise": 3.0})
        return jax.lax.scan(lambda x, key: kernel.step(key, x), start, keys)[0].position["noise"]

    noises = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 1000))
    assert_mean(np.log(noises / 0.6) / 0.6, np.average(grid, weights=weights))
