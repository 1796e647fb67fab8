"""A sampler and a model part written as a user would, from public names alone."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.base import SamplingAlgorithm
from jax.scipy.special import gammaln
from scipy import stats

import jaxmtt
from jaxmtt import InputError, mcmc, models
from jaxmtt.samplers import Gibbs, Sampler, Start
from tests.oracles import association, tracks
from tests.oracles.checks import assert_mean
from tests.oracles.posterior import Oracle, num_tracks

pytestmark = pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")

TABLE = {"time": np.array([0.0, 0.2, 0.4, 0.6]), "value": np.array([[0.0], [1.6], [0.1], [0.3]])}
DATA = jaxmtt.Detections.from_arrays(**TABLE)
NOISE_STD, OUTLIER_STD, OUTLIER_SHARE = 0.1, 1.5, 0.2
OPTIONS = {"num_chains": 20, "num_warmup": 100, "thin": 5, "progress": False}


class Coin(models.Prior):
    def log_density(self, value):
        return jnp.log(jnp.where(value, OUTLIER_SHARE, 1 - OUTLIER_SHARE))

    def draw(self, rng_key):
        return jax.random.bernoulli(rng_key, OUTLIER_SHARE)


class OutlierSensor(models.LinearSensor):
    def latent_priors(self):
        return {"outlier": Coin()}

    def linearize(self, belief, detection):
        extra = OUTLIER_STD * detection.latents["outlier"] * jnp.ones(1)
        return super().linearize(belief, detection.replace(noise_std=extra))


def build(params):
    motion, birth = models.RandomWalk(params["diffusion"], 1), models.GaussianBirth([0.0], [4.0])
    return models.Parts(motion, OutlierSensor(NOISE_STD), birth, models.LatentNumber())


def check_outliers(model, data, draws):
    return models.Findings(
        warnings=[f"Outliers were drawn for {draws.latents['outlier'].shape[2]}."]
    )


MODEL = models.Model({"diffusion": models.LogNormal(0.5, 0.7)}, build, checks=check_outliers)


class State(NamedTuple):
    position: dict
    tags: jax.Array
    latents: dict

    @property
    def associations(self):
        return jnp.argmax(self.tags[:, None] == self.tags, axis=1)


class Info(NamedTuple):
    logdensity: jax.Array
    acceptance_rate: jax.Array


class Metropolis(Sampler):
    """Perhaps retags a detection, perhaps flips an outlier, and moves the diffusion."""

    name = "metropolis"

    def kernel(self, model, data, settings, shared):
        size, rows = len(data), jnp.arange(len(data))

        def logdensity(state):
            seen, diffusion = data.replace(latents=state.latents), state.position["diffusion"]
            joint = jaxmtt.log_joint(model, state.position, seen, state.associations)
            # A partition into k tracks has size! / (size - k)! taggings.
            share = gammaln(size - jnp.sum(state.associations == rows) + 1.0)
            return joint + share + model.log_prior(state.position) + jnp.log(diffusion)

        def init(position, rng_key):
            return State(position, rows, {"outlier": jnp.zeros(size, bool)})

        def step(rng_key, state):
            u = jax.random.uniform(rng_key, (5,))
            retagged, flipped, tag = (u[:3] * jnp.array([2, 2, 1]) * size).astype(int)
            proposal = State(
                {"diffusion": state.position["diffusion"] * jnp.exp(2 * u[3] - 1)},
                jnp.where(rows == retagged, tag, state.tags),
                {"outlier": state.latents["outlier"] ^ (rows == flipped)},
            )
            both = jax.tree.map(lambda *x: jnp.stack(x), state, proposal)
            densities = jax.vmap(logdensity)(both)
            taken = (jnp.log(u[4]) < densities[1] - densities[0]).astype(int)
            return jax.tree.map(lambda x: x[taken], both), Info(densities[taken], 1.0 * taken)

        return SamplingAlgorithm(init, step)


def redraw_an_outlier(rng_key, parts, data, path):
    pick, accept = jax.random.uniform(rng_key, (2,))
    old = path.latents["outlier"]
    both = jnp.stack([old, old ^ (jnp.arange(len(data)) == (pick * len(data)).astype(int))])
    fixed = models.Model({}, lambda _: parts)

    def logdensity(outlier):
        seen = data.replace(latents={"outlier": outlier})
        return jaxmtt.log_joint(fixed, {}, seen, path.associations)

    before, after = jax.vmap(logdensity)(both)
    return path.with_latents(outlier=both[(jnp.log(accept) < after - before).astype(int)]), 0.0


@functools.cache
def exact_means():
    """Of the log diffusion, the number of targets, and each detection's being an outlier."""
    total, sums = 0.0, 0.0
    for x, flags in itertools.product(np.linspace(-4, 3, 15), itertools.product([0, 1], repeat=4)):
        table = TABLE | {"noise_std": OUTLIER_STD * np.array(flags)[:, None]}
        motion = tracks.random_walk(np.exp(x), np.zeros(1), 4.0)
        oracle = Oracle(table, [(1, motion)], NOISE_STD, association.latent_number())
        prior = (
            stats.norm.pdf(x, np.log(0.5), 0.7) * stats.bernoulli.pmf(flags, OUTLIER_SHARE).prod()
        )
        values = [[x, count, *flags] for count in num_tracks(oracle.partitions)]
        total, sums = total + prior * oracle.joints.sum(), sums + prior * oracle.joints @ values
    return sums / total


def assert_is_exact(fit):
    scalars = np.log(fit.posterior["diffusion"]).mean(1), fit.posterior["num_targets"].mean(1)
    assert_mean(np.column_stack([*scalars, fit.latents["outlier"].mean(1)]), exact_means())


def test_a_users_sampler_and_latent_variable_go_through_sample_resume_and_the_report(tmp_path):
    sample = functools.partial(jaxmtt.sample, 0, MODEL, DATA, out=tmp_path, **OPTIONS)
    short = sample(sampler=Metropolis(), num_draws=40)
    fit = sample(sampler=Metropolis(), num_draws=960, resume=True)
    assert_is_exact(fit)
    np.testing.assert_array_equal(fit.posterior["diffusion"][:, :40], short.posterior["diffusion"])
    before = short.latents["outlier"][:, fit.association_draws[fit.association_draws < 40]]
    np.testing.assert_array_equal(fit.latents["outlier"][:, : before.shape[1]], before)
    np.testing.assert_equal(jaxmtt.load(tmp_path).latents, fit.latents)
    assert fit.record["settings"]["sampler"] == "metropolis"
    assert "Outliers were drawn for 4." in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="made by the sampler 'metropolis'"):
        sample(resume=True)
    other = dataclasses.replace(MODEL, priors={"diffusion": models.LogNormal(2.0, 0.7)})
    with pytest.raises(InputError, match="its priors or the precision have changed"):
        jaxmtt.sample(0, other, DATA, sampler=Metropolis(), out=tmp_path, resume=True, **OPTIONS)


def test_a_users_list_of_moves_finds_the_exact_posterior():
    sampler = Gibbs(lambda num_slots: [mcmc.sweep(num_slots=num_slots), redraw_an_outlier])
    start = Start(associations=[7, 7, 7, 7], latents={"outlier": [False, True, False, False]})
    assert_is_exact(
        jaxmtt.sample(0, MODEL, DATA, sampler=sampler, start=start, num_draws=240, **OPTIONS)
    )


@pytest.mark.parametrize("name", [None, "collapsed", "pmmh"])
def test_a_sampler_that_would_never_redraw_the_latent_variable_refuses(name):
    with pytest.raises(InputError, match="does not redraw the latent variable 'outlier'"):
        jaxmtt.sample(0, MODEL, DATA, sampler=name)


def test_draws_are_the_same_when_each_is_a_call_of_its_own():
    class Singly(Metropolis):
        def compiles_in_stages(self, job):
            return True

    options = OPTIONS | {"num_chains": 2, "num_warmup": 20, "thin": 1, "num_draws": 40}
    whole, single = (
        jaxmtt.sample(0, MODEL, DATA, sampler=kind(), **options) for kind in (Metropolis, Singly)
    )
    np.testing.assert_allclose(single.posterior["diffusion"], whole.posterior["diffusion"], 1e-5)
    np.testing.assert_array_equal(single.associations, whole.associations)
    np.testing.assert_array_equal(single.latents["outlier"], whole.latents["outlier"])
