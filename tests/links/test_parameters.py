"""The link sampler's parameters: their prior is recovered, and their posterior is the collapsed
sampler's."""

import warnings

import jax
import numpy as np
import pytest
from scipy import stats

import jaxmtt
from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.mcmc.links import scoring_walk
from jaxmtt.mcmc.space import Space
from tests.cases import PLACES, quick_jit
from tests.links.cases import RATES, SCAN
from tests.links.scenes import crowd
from tests.oracles.checks import LEVEL, assert_mean


def test_scoring_finds_a_narrow_mode_and_the_walk_then_keeps_the_posterior():
    """A line through 2,000 points, whose two parameters are strongly correlated."""
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(2000), rng.normal(3.0, 1.0, 2000)])
    y = design @ [4.0, -3.0] + rng.normal(size=2000)
    cov = np.linalg.inv(design.T @ design + np.eye(2) / 100)
    mean = cov @ design.T @ y

    def terms_fn(point, _):
        return -0.5 * (y - design @ point) ** 2, -0.005 * point @ point, point

    def step(state, key):
        moved = scoring_walk.step(key, *state, terms_fn, state[0], 6, {})
        return moved[:2], moved[3]

    def chain(key):
        start = np.zeros(2), scoring_walk.init(2, 60)
        return jax.lax.scan(step, start, jax.random.split(key, 80))[1][-1]

    keys = jax.random.split(jax.random.key(0), 400)
    draws = quick_jit(lambda keys: jax.lax.map(chain, keys), 1)(keys)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws - mean).T).T
    assert_mean(np.column_stack([white, white**2]), [0, 0, 1, 1])


def test_folds_join_a_narrow_peak_to_the_plateau_below_a_floor():
    floor = 0.4

    def log_density(x):
        return -0.5 * (((x - floor) * (x > floor) - 0.08) / 0.03) ** 2 - 0.5 * x**2

    def terms_fn(point, _):
        return log_density(point), np.float32(0), point

    def step(state, key):
        point, tuning, *_ = scoring_walk.step(key, *state, terms_fn, state[0], 3, {0: floor})
        return (point, tuning), point[0]

    def chain(key):
        start = np.full(1, 0.5), scoring_walk.init(1, 0)._replace(factor=0.01 * np.eye(1))
        return jax.lax.scan(step, start, jax.random.split(key, 100))[1][-1]

    keys = jax.random.split(jax.random.key(0), 2000)
    draws = np.asarray(quick_jit(lambda keys: jax.lax.map(chain, keys), 1)(keys))
    grid, edges = np.linspace(-6, 1, 70_001), np.array([-0.7, 0.1, 0.48])
    mass = np.exp(log_density(grid))
    assert_mean(draws[:, None] < edges, mass @ (grid[:, None] < edges) / mass.sum())


def test_a_floor_is_found_among_the_coordinates():
    priors = {"z": m.LogNormal(1, 1), "noise": m.LogNormal(np.ones(2), 1), "a": m.Normal(0, 1)}
    model = m.Model(priors, lambda _: None)
    space = Space(model, model.draw_prior(jax.random.key(0)))
    floors = space.lowest({"noise": 0.3, "z": 0.0})
    moved = space.position(space.point.at[np.array(list(floors))].set(list(floors.values())))
    np.testing.assert_allclose(moved["noise"], [0.3, 0.3], rtol=1e-6)
    assert len(floors) == 2


@pytest.mark.study
def test_the_prior_is_recovered_when_the_data_are_redrawn():
    priors = {"diffusion": m.LogNormal(0.8, 0.5), "noise_std": m.LogNormal(0.4, 0.5)}

    def build(p):
        parts = m.ConstantVelocity(p["diffusion"]), m.LinearSensor(p["noise_std"])
        birth = m.GaussianBirth([0.0] * 4, [1.0, 1.0, 0.6, 0.6])
        return m.Parts(*parts, birth, m.Scans(RATES[0], 0.0, *RATES[2:]))

    model, data = m.Model(priors, build), Detections.from_arrays(SCAN, PLACES[:6], scan=SCAN)
    layout = jaxmtt.mcmc.link_layout(model, data)

    def kernel(data):
        return jaxmtt.link_gibbs(model, data, num_warmup=0, layout=layout)

    def step(state, keys):
        drawn = m.draw_detections(keys[0], model.parts(state.position), data, state.associations)
        return kernel(drawn.data).step(keys[1], state)[0], None

    def chain(key):
        state = kernel(data).init({"diffusion": 2.5, "noise_std": 0.1})
        state = state._replace(tuning=state.tuning._replace(factor=0.4 * np.eye(2)))
        return jax.lax.scan(step, state, jax.random.split(key, (100, 2)))[0].position

    draws = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 2000))
    for name, prior in priors.items():
        assert stats.kstest(np.log(draws[name] / prior.median) / 0.5, "norm").pvalue > LEVEL / 2


@pytest.mark.study
def test_the_posterior_is_that_of_the_collapsed_sampler():
    table = crowd(12, 25)
    data = Detections.from_arrays(table.frame, table[["x", "y"]] % 60)
    model, found = m.tracking(data, max_gap=4), []
    for sampler in "links", "collapsed":
        with warnings.catch_warnings(action="ignore"):
            fit = jaxmtt.sample(0, model, data, sampler=sampler, num_chains=4, num_draws=2000)
        table = fit.summary().table()
        assert table.ess_bulk.min() > 200
        found.append(table)
    z = (found[0]["mean"] - found[1]["mean"]) / np.hypot(found[0].mcse_mean, found[1].mcse_mean)
    print(z)
    assert np.all(abs(z) < stats.norm.isf(LEVEL / 2 / len(z)))


def test_a_shortcut_that_is_given_a_summed_out_variable_keeps_the_posterior():
    """The target is N(0, 1). Given z ~ N(x, 0.5²), the shortcut draws too widely."""

    def chain(rng_key):
        keys = jax.random.split(rng_key, 4)
        x, noise, fresh = (jax.random.normal(key, (1,)) for key in keys[:3])
        z = x + 0.5 * noise
        leap = 0.8 * z + 0.7 * fresh
        gain = -0.5 * (((leap - 0.8 * z) / 0.7) ** 2 - ((x - 0.8 * z) / 0.7) ** 2)
        shortcut = scoring_walk.Shortcut(
            np.ones(1, bool), lambda _: (leap, gain[0]), lambda x, _: -2 * (z - x)[0] ** 2
        )
        terms_fn = lambda x, _: (-0.5 * x**2, np.float32(0), x)  # noqa: E731
        tuning = scoring_walk.init(1, 0)
        return x[0], z[0], scoring_walk.step(keys[3], x, tuning, terms_fn, x, 3, {}, shortcut)[0][0]

    x, z, moved = quick_jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), 20_000))
    assert np.mean(x != moved) > 0.5
    assert_mean(np.column_stack([moved, moved**2, (z - moved) ** 2]), [0, 1, 0.25])
