"""Association priors by themselves. `tests/rbmcda` compares them with their oracles."""

import itertools
import math

import jax
import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

from jaxmtt import Detections
from jaxmtt import models as m
from jaxmtt.rbmcda.joint import log_prior
from jaxmtt.rbmcda.partition import runs
from tests.cases import TIMES, quick_jit
from tests.oracles import association
from tests.oracles.checks import assert_frequencies
from tests.oracles.posterior import partitions


def detections(time):
    return Detections.from_arrays(time, np.zeros((len(time), 1)))


@pytest.mark.parametrize(
    "prior",
    [
        m.LatentNumber(2, 9, concentration=50.0, clutter_probability=0.3),
        m.LatentNumber(clutter_probability=0.3, timeout=0.55),
        m.FixedNumber(2, concentration=0.4),
        m.FixedProbabilities(0.3, 0.2, timeout=0.55),
    ],
    ids=["latent", "timeout", "fixed_number", "fixed_probabilities"],
)
def test_probabilities_sum_to_one(x64, prior):
    data, rows = detections(TIMES[:5]).on_device(), np.arange(5, dtype=np.int32)

    def log_probability(labels):
        tracks = runs(labels)
        sizes = ((tracks.labels[:, None] == tracks.labels) & (rows[:, None] >= rows)).sum(axis=1)
        return log_prior(prior, data, tracks, sizes)

    found = quick_jit(jax.vmap(log_probability))(partitions(5, prior.has_clutter).astype(np.int32))
    np.testing.assert_allclose(logsumexp(found), 0, atol=1e-10)


def test_the_oracle_of_scans_sums_to_one_over_all_data_sets():
    """With rare detections, those of up to five hold all but 10⁻⁷ of the probability."""
    prior, total = association.scans(0.004, 0.005, 0.6, 0.5, 0.003, 0.3, max_gap=1), 0.0
    for size in range(6):
        for scan in map(np.array, itertools.combinations_with_replacement(range(3), size)):
            orders = math.prod(math.factorial(np.sum(scan == s)) for s in range(3))
            total += sum(prior(labels, None, scan, 3) for labels in partitions(size, True)) / orders
    np.testing.assert_allclose(total, 1, atol=1e-6)


@pytest.mark.parametrize("concentration", [None, 0.5])
def test_count_ratios_stay_accurate_in_float32_for_many_detections(concentration):
    """The tolerance is two float32 steps of the largest term, n log N."""
    size, K, n = 2000, np.array([1, 5, 40, 60, 60]), np.array([3, 900, 60, 70, 2000])
    prior, data = m.LatentNumber(1, None, concentration, 0.1), detections(np.arange(size))

    def log_v(K, n):
        N = np.arange(K, size + 1)
        if concentration is None:
            return logsumexp(gammaln(N + 1) - gammaln(N - K + 1) - n * np.log(N))
        rising = (
            gammaln(N * concentration + n) - gammaln(N * concentration) - n * np.log(concentration)
        )
        return logsumexp(gammaln(N + 1) - gammaln(N - K + 1) - rising)

    @quick_jit
    def ratios(K, n):
        return jax.vmap(prior.count_ratios(data.on_device(), 64), (None, 0, 0))(0, K, n)

    exact = [
        (log_v(k + 1, j) - log_v(k, j), log_v(k, j - 1) - log_v(k, j))
        for k, j in zip(K, n, strict=True)
    ]
    np.testing.assert_allclose(
        np.transpose(ratios(K, n)), exact, atol=2 * np.spacing(np.float32(size * np.log(size)))
    )


@pytest.mark.parametrize("most", [None, 4])
def test_an_open_ended_prior_matches_its_oracle_in_groups_with_padding(x64, most):
    prior = m.LatentNumber(1, most, concentration=0.7, clutter_probability=0.2, open_ended=True)
    exact = association.latent_number(1, most, 0.7, 0.2, open_ended=True)
    data = Detections.from_arrays(TIMES[:7], np.zeros((7, 1)), group=[0] * 5 + [1] * 2).pad(9)
    labels = np.array([0, -1, 2, 0, 4, 5, 6, -1, -1], np.int32)

    @quick_jit
    def found(data):
        tracks, unseen = runs(labels), prior.count_ratios(data, 5)(1, 1, 2)[0]
        sizes = ((tracks.labels[:, None] == tracks.labels) & np.tri(9, dtype=bool)).sum(axis=1)
        return log_prior(prior, data, tracks, sizes), unseen

    first, apart, together = (exact(x, None, None, None) for x in (labels[:5], [5, 6], [5, 5]))
    expected = np.log([first * apart, apart / together * (1 + 1 / 0.7)])
    np.testing.assert_allclose(found(data.on_device()), expected, atol=1e-8)


def test_an_open_ended_prior_simulates_its_own_partitions():
    prior, rng = m.LatentNumber(open_ended=True), np.random.default_rng(0)
    seen = [len(set(prior.simulate(rng, TIMES[:3])[1])) - 1 for _ in range(2000)]
    exact = association.latent_number(open_ended=True)
    chances = [exact(x, None, None, None) for x in ([0, 0, 0], [0, 0, 2], [0, 1, 2])]
    assert_frequencies(seen, np.array(chances) * [1, 3, 1])


def test_total_is_drawn_from_its_posterior():
    prior, data, labels = (
        m.LatentNumber(2, 9, 0.7),
        detections(TIMES[:5]),
        np.array([0, 0, 2, 3, 0]),
    )

    def draw(rng_key):
        return prior.draw_total(rng_key, data.on_device(), np.array([3]), np.array([5]))[0]

    draws = quick_jit(jax.vmap(draw))(jax.random.split(jax.random.key(0), 10_000))
    exact = [association.latent_number(N, N, 0.7)(labels, None, None, None) for N in range(2, 10)]
    assert_frequencies(np.asarray(draws) - 2, np.array(exact))
