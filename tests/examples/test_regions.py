import importlib

import jax
import numpy as np
import pytest
from scipy import stats

from examples import regions
from jaxmtt import Detections
from tests.oracles import association, tracks
from tests.oracles.checks import assert_mean
from tests.oracles.posterior import Oracle, num_tracks
from tests.walkers import quick_compilation

pytestmark = pytest.mark.slow
LENGTH, WARMUP, DRAWS, BATCHES = 40, 200, 1200, 20
EXAMPLES = ["regions", pytest.param("regions_numpyro", marks=pytest.mark.study)]


def draw(example, data):
    if "numpyro" in example:
        pytest.importorskip("numpyro")
    with quick_compilation():
        sample = importlib.import_module(f"examples.{example}").sample
        return jax.device_get(sample(jax.random.key(0), data, WARMUP, DRAWS))


@pytest.mark.parametrize("example", EXAMPLES)
def test_recovers_the_simulated_truth(example):
    data, truth = regions.simulate(0, length=LENGTH)
    draws = draw(example, jax.device_get(data))
    for name in ("mean", "spread", "diffusion"):
        assert np.all(abs(draws[name].mean(axis=0) - truth[name]) < 4 * draws[name].std(axis=0))
    assert draws["mean"].std() < regions.HYPER_STD[0] / 3
    np.testing.assert_array_equal(np.median(draws["num_targets"], axis=0), truth["num_targets"])


def enumerated(tables):
    """Posterior means of the mean, the log spread and each region's number of targets."""
    grid, log_spread = np.linspace(-5, 4, 91), np.linspace(-3, 1, 21)
    prior = association.latent_number(1, regions.MAX_TARGETS)
    birth = np.zeros(2), regions.CENTER_VARIANCE * np.eye(2)
    motions = [tracks.home_range(np.exp(x), regions.REVERSION_RATE, *birth) for x in grid]
    # [mean, log spread, log diffusion]
    shared = stats.norm.pdf(grid, grid[:, None, None], np.exp(log_spread)[:, None])
    shared /= shared.sum(axis=-1, keepdims=True)
    hyperprior = stats.norm(regions.HYPER_MEAN, regions.HYPER_STD)
    points = np.stack(np.meshgrid(grid, log_spread, indexing="ij"), axis=-1)
    weights, counts = hyperprior.pdf(points).prod(axis=-1), []
    for table in tables:
        oracles = [Oracle(table, [(1, motion)], regions.NOISE_STD, prior) for motion in motions]
        joints = shared @ np.array([oracle.joints for oracle in oracles])
        weights = weights * joints.sum(axis=-1)
        counts.append(joints @ num_tracks(oracles[0].partitions) / joints.sum(axis=-1))
    return np.average(np.dstack([points, *counts]), axis=(0, 1), weights=weights)


@pytest.mark.parametrize("example", EXAMPLES)
def test_small_regions_match_enumeration(example):
    rng = np.random.default_rng(0)
    tables = [
        {"time": np.sort(rng.uniform(0, 3, size)), "value": rng.normal(0, 2, (size, 2))}
        for size in (2, 3, 3, 4, 4, 4)
    ]
    # Padding to the simulation's length lets one compiled program serve both tests.
    data = regions.stack([Detections.from_arrays(**table) for table in tables], LENGTH)
    draws = draw(example, jax.device_get(data.on_device()))
    columns = np.column_stack([draws["mean"], np.log(draws["spread"]), draws["num_targets"]])
    assert_mean(columns.reshape(BATCHES, -1, columns.shape[1]).mean(axis=1), enumerated(tables))
