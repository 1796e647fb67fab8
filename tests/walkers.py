"""The model that is cheapest to compile: random walks on a line, with one unknown parameter."""

import contextlib
import functools

import jax
import numpy as np
from scipy import stats

from jaxmtt import Detections
from jaxmtt import models as m
from tests.oracles import association, tracks
from tests.oracles.posterior import Oracle, num_tracks

TABLE = {
    "time": np.array([0.0, 0.4, 0.9, 1.3, 2.0, 2.2]),
    "value": np.array([[-1.0], [1.6], [-1.5], [2.1], [-0.6], [1.5]]),
}
DATA = Detections.from_arrays(**TABLE)
NOISE_STD, BIRTH_VARIANCE = 0.2, 4.0


def _build(params):
    motion, birth = m.RandomWalk(params["diffusion"], 1), m.GaussianBirth([0.0], [BIRTH_VARIANCE])
    return m.Parts(motion, m.LinearSensor(NOISE_STD), birth, m.LatentNumber())


MODEL = m.Model({"diffusion": m.LogNormal(1.0, 0.7)}, _build)


def oracle(diffusion):
    motion = tracks.random_walk(diffusion, np.zeros(1), BIRTH_VARIANCE)
    return Oracle(TABLE, [(1, motion)], NOISE_STD, association.latent_number())


def log_prior(diffusion):
    return stats.lognorm.logpdf(diffusion, 0.7)


@functools.cache
def posterior_means():
    """Of the log diffusion and of the number of targets."""
    grid = np.linspace(-4, 4, 33)
    oracles = [oracle(np.exp(x)) for x in grid]
    weights = np.array([each.joints for each in oracles]) * stats.norm.pdf(grid, 0, 0.7)[:, None]
    weights /= weights.sum()
    return np.array([weights.sum(1) @ grid, weights.sum(0) @ num_tracks(oracles[0].partitions)])


@contextlib.contextmanager
def quick_compilation():
    """For code that calls `jax.jit` itself and runs only briefly."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", before)
