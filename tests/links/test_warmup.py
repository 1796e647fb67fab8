"""What warm-up does to bring chains of a model with levels into the best explanation."""

import dataclasses

import jax
import numpy as np

import jaxmtt
from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.inference import chains
from jaxmtt.mcmc.link_gibbs import link_logdensity
from jaxmtt.samplers.link_schedule import with_best_fit
from tests.cases import quick_jit
from tests.jobs import job_of, settings_of
from tests.links.scenes import crowd


def test_two_tracks_that_take_turns_at_one_target_merge_in_warmup_and_not_without():
    frame = np.arange(40)
    jitter = np.random.default_rng(0).normal(0, 0.5, 40)
    data = Detections.from_arrays(frame, 1.2 * (-1.0) ** frame + jitter)
    parts = m.Parts(
        m.DampedVelocity(0.01, 1.0, 0.01, 1),
        m.Levels(m.LinearSensor(1.0), np.array([0.99, 0.01]), np.array([1, 4]), np.ones(2)),
        m.FlatBirth([100.0]),
        m.Scans(1e-20, 1e-20, 0.5, 0.99, 0.0, 0.9, 10),
        m.UniformClutter(-50.0, 50.0),
    )
    model = m.Model({}, lambda _: parts)
    layout = jaxmtt.mcmc.link_layout(model, data)
    layout = jax.tree.map(jax.numpy.asarray, layout)
    kernel = jaxmtt.link_gibbs(model, data, layout=layout)
    apart = kernel.init({}, associations=frame % 2)

    def step(state, rng_key):
        state, info = kernel.step(rng_key, state)
        return state, (info, link_logdensity(model, data.on_device(), layout, state))

    def chain(inputs):
        rng_key, num_warmup = inputs
        start = apart._replace(tuning=apart.tuning._replace(num_warmup=num_warmup))
        return jax.lax.scan(step, start, jax.random.split(rng_key, 120))[1]

    inputs = jax.random.split(jax.random.key(0), 20), np.repeat([0, 120], 10)
    info, logdensity = quick_jit(lambda inputs: jax.lax.map(chain, inputs))(inputs)
    np.testing.assert_array_equal(info.num_targets[:, -1], np.repeat([2, 1], 10))
    assert logdensity[10:, -30:].mean() > logdensity[:10, -30:].mean() + 10
    np.testing.assert_allclose(info.logdensity, logdensity, rtol=1e-5)


def test_chains_take_the_best_fit_and_keep_their_own_links():
    table = crowd(4, 10)
    data = Detections.from_arrays(table.frame, table[["x", "y"]])
    job = job_of("links", m.linking(data), data)
    run = chains.start(job, settings_of(job, num_chains=3), np.zeros(2, np.uint32))
    old = run.states._replace(level=run.states.level + np.arange(3)[:, None])
    # The last chain is the best of late.
    lp = np.repeat([[0.0, np.nan], [9.0, -5.0], [-90.0, -2.0]], run.settings.round_length, axis=1)
    run = dataclasses.replace(run, states=old, rounds=({"sample_stats/lp": lp},))
    new = with_best_fit(dataclasses.replace(run, num_done=lp.shape[1])).states
    np.testing.assert_array_equal(new.level, 2)
    np.testing.assert_array_equal(new.position["noise_std"], old.position["noise_std"][2])
    np.testing.assert_array_equal(new.previous, old.previous)
    assert np.any(old.previous[0] != old.previous[2])
