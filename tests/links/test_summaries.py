import itertools

import numpy as np
import pytest

from jaxmtt.analysis import links
from jaxmtt.analysis.partitions import agreement

LEVEL = np.random.default_rng(0).normal(size=(2, 40))


def swapping(rng, chance, shape, pairs=500):
    """Pairs of targets in two scans, of which each pair is crossed with its own chance."""
    crossed = np.repeat(rng.random((*shape, pairs)) < chance, 2, axis=-1)
    return np.concatenate([np.full(crossed.shape, -1), np.arange(2 * pairs) ^ crossed], axis=-1)


def test_monte_carlo_error_does_not_make_links_unstable():
    found = links.stability(swapping(np.random.default_rng(0), 0.5, (2, 40)), LEVEL)
    assert found.is_stable
    assert abs(found.apart) < 0.002


def test_chains_that_are_stuck_apart_are_not_stable():
    chance = np.zeros((2, 1, 500))
    chance[1, :, :20] = 1
    found = links.stability(swapping(np.random.default_rng(0), chance, (2, 40)), LEVEL)
    assert found.apart == pytest.approx(40 / 2000)
    assert not found.is_stable


@pytest.mark.parametrize(
    ("chains", "logdensity"),
    [(2, LEVEL + np.arange(40)), (1, LEVEL[:1]), (2, np.where(LEVEL > 1, -np.inf, LEVEL))],
    ids=["rising", "one chain", "impossible"],
)
def test_agreement_is_not_enough(chains, logdensity):
    previous = swapping(np.random.default_rng(0), 0.0, (chains, 40))
    assert not links.stability(previous, logdensity).is_stable


@pytest.mark.parametrize("seed", range(20))
def test_no_other_links_have_more_right_on_average(seed, monkeypatch):
    monkeypatch.setattr(links, "_ROWS_AT_ONCE", 3)
    rng = np.random.default_rng(seed)
    everything = np.array(
        [
            previous
            for previous in itertools.product(*(range(-1, row) for row in range(6)))
            if len({*previous} - {-1}) == np.sum(np.array(previous) >= 0)
        ]
    )
    draws = rng.choice(everything, (2, 4))
    best = links.best_links(draws)
    assert (everything == best).all(axis=1).any()
    assert np.sum(draws == best) == max(np.sum(draws == other) for other in everything)


@pytest.mark.parametrize("seed", range(5))
def test_links_and_tracks_convert_both_ways(seed):
    labels = np.random.default_rng(seed).integers(-1, 12, 40)
    track = links.tracks_of(links.links_of(labels), labels >= 0)
    np.testing.assert_array_equal(track < 0, labels < 0)
    np.testing.assert_array_equal(track[:, None] == track, labels[:, None] == labels)
    assert np.all(np.diff(np.maximum.accumulate(track)) <= 1)
    np.testing.assert_array_equal(agreement(track, labels), 1)
