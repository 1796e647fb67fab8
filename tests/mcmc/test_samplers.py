"""Whole samplers, parameter steps included. The default one is compiled as users compile it."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxmtt
from jaxmtt import models as m
from tests.cases import REFERENCE_PRIORS, full_jit, reference
from tests.oracles import simulate
from tests.oracles.checks import LEVEL, assert_mean
from tests.oracles.posterior import num_tracks

SAMPLERS = {
    "collapsed_gibbs": jaxmtt.collapsed_gibbs,
    "particle_gibbs": functools.partial(jaxmtt.particle_gibbs, num_gibbs_steps=1),
    "pmmh": functools.partial(jaxmtt.pmmh, num_particles=6),
}
_, TINY, ANSWERS = reference("tiny")
CENTER = TINY.value.mean(axis=0), np.cov(TINY.value.T)
CLUTTER_STD = 40.0
NUM_CHAINS, NUM_STEPS = 200, 5


class GaussianClutter(m.Clutter):
    """Targets stray outside any box, and there `UniformClutter` is not a normalised density."""

    def log_density(self, detection):
        return jax.scipy.stats.norm.logpdf(detection.value, 0.0, CLUTTER_STD).sum()

    def draw(self, rng_key, detection):
        return CLUTTER_STD * jax.random.normal(rng_key, detection.value.shape)


def priors(cluttered):
    """For each parameter, its prior in the package and in SciPy."""
    both = {n: (m.Gamma(2, mode=x), stats.gamma(2, scale=x)) for n, x in REFERENCE_PRIORS.items()}
    if cluttered:
        both["clutter_probability"] = m.Beta(2, 6), stats.beta(2, 6)
        both["concentration"] = m.LogNormal(1.0, 0.8), stats.lognorm(0.8)
    return both


def make_model(cluttered):
    """The model of `tiny`, with a birth density that stays put when the data are redrawn."""

    def build(params):
        return m.Parts(
            m.OrnsteinUhlenbeck(params["diffusion"], params["reversion_rate"]),
            m.LinearSensor(params["noise_std"]),
            m.HomeRangeBirth(*CENTER),
            m.LatentNumber(**{n: x for n, x in params.items() if n not in REFERENCE_PRIORS}),
            GaussianClutter(),
        )

    return m.Model({name: pair[0] for name, pair in priors(cluttered).items()}, build)


def draw_truth(rng, count, size, cluttered):
    params = {name: pair[1].rvs(count, rng) for name, pair in priors(cluttered).items()}
    options = {name: x for name, x in params.items() if name not in REFERENCE_PRIORS}
    return params, simulate.draw_labels(rng, count, size, **options)


@functools.cache
def compiled(name, cluttered):
    """Makes a few steps of many chains, each with its own data, from positions and labels.

    The proposal is wide and does not adapt, so every step is exact.
    """
    model = make_model(cluttered)

    def chain(inputs):
        rng_key, value, position, labels = inputs
        kernel = SAMPLERS[name](model, TINY.replace(value=value), num_warmup=0)
        keys = jax.random.split(rng_key, NUM_STEPS + 1)
        if name == "pmmh":
            previous = kernel.init(position, keys[0])._replace(associations=labels)
            state = kernel.init(position, keys[0], previous=previous)
        else:
            state = kernel.init(position, associations=labels)
        state = state._replace(tuning=state.tuning._replace(cov=16 * state.tuning.cov))
        state, _ = jax.lax.scan(lambda state, key: kernel.step(key, state), state, keys[1:])
        return state.position, state.associations

    @(full_jit if name == "collapsed_gibbs" else jax.jit)
    def advance(seed, *inputs):
        return jax.lax.map(chain, (jax.random.split(jax.random.key(seed), NUM_CHAINS), *inputs))

    return lambda *inputs: jax.tree.map(np.asarray, advance(*jax.tree.map(np.asarray, inputs)))


def as_float32(params):
    return {name: value.astype(np.float32) for name, value in params.items()}


@pytest.mark.parametrize("name", SAMPLERS)
def test_posterior_matches_tiny(name):
    params, labels = draw_truth(np.random.default_rng(0), NUM_CHAINS, len(TINY), False)
    params, values, draws = as_float32(params), np.tile(TINY.value, (NUM_CHAINS, 1, 1)), []
    for seed in range(40):
        params, labels = compiled(name, False)(seed, values, params, labels)
        counts = num_tracks(labels)[:, None] == np.arange(2, 8)
        draws.append(np.column_stack([*(params[key] for key in REFERENCE_PRIORS), counts]))
    draws, exact = np.array(draws[20:]), ANSWERS["posterior"]
    mean, std = (
        np.array([exact[what][key] for key in REFERENCE_PRIORS]) for what in ("mean", "sd")
    )
    p_num_targets = [exact["p_num_targets"][str(k)] for k in range(2, 8)]
    assert_mean(draws.mean(axis=0), [*mean, *p_num_targets])
    assert_mean(((draws[..., :3] - mean) ** 2).mean(axis=0), std**2)


@pytest.mark.parametrize("cluttered", [False, pytest.param(True, marks=pytest.mark.study)])
@pytest.mark.parametrize("name", SAMPLERS)
def test_redrawing_the_data_recovers_the_prior(name, cluttered):
    """Geweke (2004). Chains start from the prior, so none of their draws is warm-up."""
    rng = np.random.default_rng(1)
    start, labels = draw_truth(rng, NUM_CHAINS, len(TINY), cluttered)
    params, draws = as_float32(start), []

    def features(params, labels):
        levels = [pair[1].cdf(params[key]) for key, pair in priors(cluttered).items()]
        return np.column_stack([*levels, *np.square(levels), num_tracks(labels)])

    for seed in range(25):
        values = simulate.draw_values(rng, params, labels, TINY.time, CENTER, CLUTTER_STD)
        params, labels = compiled(name, cluttered)(seed, values, params, labels)
        draws.append(features(params, labels))
    prior = features(*draw_truth(rng, 20_000, len(TINY), cluttered))
    assert_mean(np.mean(draws, axis=0), prior.mean(axis=0), stats.sem(prior))
    for key in start:
        assert stats.spearmanr(start[key], params[key]).statistic < 0.5, f"{key} hardly moved"


@pytest.mark.slow
@pytest.mark.parametrize("num_sets", [100, pytest.param(200, marks=pytest.mark.study)])
def test_simulation_based_calibration(num_sets):
    """Talts et al. (2018): the truth's rank among the default sampler's draws is uniform."""
    size, num_draws, thin, num_skipped = num_sets // 10, 19, 10, 10
    rng, model = np.random.default_rng(2), make_model(cluttered=True)
    time = np.sort(rng.uniform(0, 3, size))
    truth, labels = draw_truth(rng, num_sets, size, True)
    values = simulate.draw_values(rng, truth, labels, time, CENTER, CLUTTER_STD)
    data = jaxmtt.Detections.from_arrays(time, values[0], center=False)

    @jax.jit
    def fit(rng_key, value, position):
        kernel = jaxmtt.collapsed_gibbs(
            model, data.replace(value=value), num_warmup=num_skipped * thin
        )

        def step(state, key):
            state, info = kernel.step(key, state)
            return state, state.position | {"num_targets": info.num_targets}

        keys = jax.random.split(rng_key, (num_skipped + num_draws) * thin)
        _, draws = jax.lax.scan(step, kernel.init(position, associations=np.arange(size)), keys)
        return {name: x[thin - 1 :: thin][num_skipped:] for name, x in draws.items()}

    starts, _ = draw_truth(rng, num_sets, size, True)
    fits = [
        fit(jax.random.key(i), values[i], {name: x[i] for name, x in starts.items()})
        for i in range(num_sets)
    ]
    p_values = []
    for name, true in (truth | {"num_targets": num_tracks(labels)}).items():
        draws = np.array([draws[name] for draws in fits])
        below, ties = np.sum(draws < true[:, None], axis=1), np.sum(draws == true[:, None], axis=1)
        counts = np.bincount((below + rng.integers(ties + 1)) // 2, minlength=10)
        p_values.append(stats.chisquare(counts).pvalue)
        print(f"{name}: ranks {counts}, p = {p_values[-1]:.2f}")
    assert min(p_values) > LEVEL


@pytest.mark.study
@pytest.mark.parametrize(
    ("sampler", "num_warmup", "num_draws"),
    [(jaxmtt.collapsed_gibbs, 200, 500), (jaxmtt.particle_gibbs, 1000, 2000)],
)
def test_posterior_matches_paper(sampler, num_warmup, num_draws):
    model, data, answers = reference("paper")
    kernel = sampler(model, data, num_slots=48, num_warmup=num_warmup)
    exact = answers["posterior"]

    @jax.jit
    def chain_means(rng_key):
        def step(state, key):
            state, info = kernel.step(key, state)
            return state, state.position | {"num_targets": info.num_targets}

        keys = jax.random.split(rng_key, num_warmup + num_draws + 1)
        _, draws = jax.lax.scan(step, kernel.init(answers["fixed"]["at"], keys[0]), keys[1:])
        return [draws[name][num_warmup:].mean() for name in exact["mean"]]

    means = np.array([chain_means(jax.random.key(seed)) for seed in range(12)])
    print("standard errors", stats.sem(means))
    assert_mean(means, list(exact["mean"].values()), list(exact["mcse_mean"].values()))
    assert np.all(stats.sem(means) < 0.25 * np.array(list(exact["sd"].values())))
